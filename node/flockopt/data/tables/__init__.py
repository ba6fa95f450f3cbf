"""Data tables as people save them: read exactly, or refused with the row, the column and the cause."""

from flockopt.data.tables.classes import positive_class
from flockopt.data.tables.dataset import Dataset, TableOptions
from flockopt.data.tables.in_memory import InMemory
from flockopt.data.tables.load import load_dataset
from flockopt.data.tables.partition import deal
from flockopt.data.tables.text import read_text

__all__ = ["Dataset", "InMemory", "TableOptions", "deal", "load_dataset", "positive_class", "read_text"]

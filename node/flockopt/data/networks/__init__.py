"""Networks from files: edge lists, adjacency tables, GraphML, weight tables and contact traces."""

from flockopt.data.networks.contacts import read_contacts
from flockopt.data.networks.graph import read_graph
from flockopt.data.networks.square import read_weights

__all__ = ["read_contacts", "read_graph", "read_weights"]

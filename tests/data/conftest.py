import pytest

from flockopt.data.tables import TableOptions, load_dataset


@pytest.fixture
def load_text(tmp_path):
    """Loads a table whose lines are parted by |."""

    def save_and_load(text, saved_as="utf-8", **options):
        path = tmp_path / "table.csv"
        path.write_bytes(text.replace("|", "\n").encode(saved_as))
        return load_dataset(path, TableOptions(**options))

    return save_and_load

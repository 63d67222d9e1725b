import pyarrow as pa
import pytest

from roster_impute import files
from roster_impute.events import Log


class Heard(Log):
    def counts(self):
        """The total count of each event's code."""
        return {e.code: sum(f.count for f in self if f.code == e.code) for e in self}


@pytest.fixture
def log():
    return Heard()


@pytest.fixture
def read(tmp_path, log):
    """Write text or bytes to a file, and read that as a table."""

    def read(content, name="in.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return files.read_table(path, "input", log, files.ReadOptions(**options))

    return read


@pytest.fixture(scope="session")
def table_of():
    """A table in memory with these columns."""

    def table_of(decimal=None, **columns):
        options = files.ReadOptions(decimal=decimal)
        return files.read_table(pa.table(columns), "input", Log(), options)

    return table_of

import pytest

from services.formats import read_record
from services.formats.options import ReadOptions


@pytest.fixture
def read_bytes(tmp_path):
    """Reads content as a file with no extension, unless it is given a name."""

    def read(content, name="recording", **options):
        (tmp_path / name).write_bytes(content)
        return read_record(tmp_path / name, ReadOptions(**options))

    return read

import pytest

from services.library.store import Library


@pytest.fixture
def library(tmp_path):
    return Library(tmp_path / "library")

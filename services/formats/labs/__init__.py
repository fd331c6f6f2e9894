"""Text exports of teaching labs' and wearables' software, each known by how it begins."""

from collections.abc import Callable
from pathlib import Path

from services.formats.options import ReadOptions
from services.formats.source import Source

# Each format's name, its test of a file's first bytes, and its reader.
LAB_FORMATS: list[tuple[str, Callable[[bytes], bool], Callable[[Path, ReadOptions], Source]]] = []

"""HDF5 files, which MATLAB's of version 7.3 are too. Nothing outside the file is read: no link is followed.

A damaged file can send the HDF5 library round an endless loop that nothing interrupts, so it works in a process of
its own, which ends itself when its time is up.
"""

import math
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from services.errors import UnreadableFileError
from services.execution.isolation import call_isolated
from services.formats.arrays.facts import (
    LONGEST_TEXT,
    MAX_DEPTH,
    MAX_VARIABLES,
    Place,
    Variable,
    gather_cells,
    join_letters,
)
from services.formats.arrays.variables import read_variables
from services.formats.limits import check_expansion, check_extent
from services.formats.options import ReadOptions
from services.formats.source import Source
from services.messages import Message
from services.record import MAX_LEADS

SIGNATURE = b"\x89HDF\r\n\x1a\n"
PATIENCE_S = 30.0  # a small file takes a hundredth of a second
SLOWEST_BYTES_PER_S = 2e6  # a tenth of what unpacking from a network drive gives
_STARTS = (0, 512, 1024, 2048, 4096, 8192)  # a program's own block may come first, as MATLAB's does
_MATLAB_KINDS = re.compile(r"|double|single|u?int\d+|char|cell|struct")  # the rest are truth values and objects
_NAMELESS = re.compile(r"data|values?|signals?|samples", re.IGNORECASE)  # such an array goes by its group's name
_NO_SAMPLES = Message(
    "hdf5_no_samples",
    "The HDF5 file holds no array of samples. Latido follows no links to other files: save the samples in this one.",
)
_DAMAGED = Message(
    "hdf5_damaged",
    "The HDF5 or MATLAB file is damaged, or packed by a method that Latido lacks. Copy or save it again.",
)


def is_hdf5(head: bytes) -> bool:
    return any(head.startswith(SIGNATURE, start) for start in _STARTS)


def read_hdf5(path: Path, options: ReadOptions) -> Source:
    return read_variables(list_variables(path), options, _NO_SAMPLES)


def list_variables(path: Path) -> list[Variable]:
    """Every array and attribute of numbers or text."""
    limit_s = PATIENCE_S + path.stat().st_size / SLOWEST_BYTES_PER_S
    try:
        return call_isolated(_read_all, path.absolute(), limit_s)
    except ChildProcessError:
        raise UnreadableFileError(_DAMAGED) from None


def _read_all(path: Path) -> list[Variable]:
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        return list(_Reader(file, path.stat().st_size).read(file, ()))


class _Reader:
    def __init__(self, file: Any, size_bytes: int) -> None:
        self.file, self.size_bytes = file, size_bytes
        self.unpacked_bytes = self.value_count = self.item_count = 0

    def read(self, item: Any, path: Place) -> Iterator[Variable]:
        import h5py

        self._count_item()
        kind = _decode(item.attrs.get("MATLAB_class", ""))
        if len(path) > 2 * MAX_DEPTH or not _MATLAB_KINDS.fullmatch(kind) or "MATLAB_empty" in item.attrs:
            return
        if not kind:
            yield from self._read_attributes(item, path)
        if isinstance(item, h5py.Group):
            for name in item:
                self._count_item()
                if not name.startswith("#") and item.id.links.get_info(name.encode()).type == h5py.h5l.TYPE_HARD:
                    yield from self.read(item[name], (*path, name))
        elif isinstance(item, h5py.Dataset) and item.size and not (item.external or item.is_virtual):
            if h5py.check_ref_dtype(item.dtype) is h5py.Reference:
                yield from self._read_cells(item, path, kind)
            elif _is_readable(item.dtype, item.size):
                yield from self._read_array(item, path, kind)

    def _read_attributes(self, item: Any, path: Place) -> Iterator[Variable]:
        for name in item.attrs:
            self._count_item()
            stored = item.attrs.get_id(name)
            size = 0 if stored.shape is None else math.prod(stored.shape)
            if 0 < size <= MAX_LEADS and _is_readable(stored.dtype, size) and not stored.dtype.names:
                yield Variable(name, _as_plain(item.attrs[name]), path)

    def _read_cells(self, item: Any, path: Place, kind: str) -> list[Variable]:
        """MATLAB's cells, and the fields of its arrays of structures, refer to other objects in the file."""
        if item.size > MAX_VARIABLES:
            return []
        references = [x for x in np.ravel(self._load(item)) if x]
        own = kind == "cell" or len(references) == 1
        paths = (path if own else (*path[:-1], str(k), path[-1]) for k in range(len(references)))
        cells = list(chain.from_iterable(self.read(self.file[x], at) for x, at in zip(references, paths, strict=True)))
        return gather_cells(cells) if own else cells

    def _read_array(self, item: Any, path: Place, kind: str) -> Iterator[Variable]:
        if kind == "char":
            if item.size <= LONGEST_TEXT:
                yield Variable(path[-1], join_letters(np.atleast_2d(self._load(item).T)), path[:-1])
        elif kind:
            if not item.dtype.names:  # else it is complex
                yield Variable(path[-1], self._load(item).T, path[:-1])
        elif item.dtype.names:
            table = self._load(item)
            yield from (Variable(field, table[field], path) for field in item.dtype.names)
        else:
            name = path[-2] if len(path) > 1 and _NAMELESS.fullmatch(path[-1]) else path[-1]
            yield Variable(name, _as_plain(self._load(item)), path, has_attributes=True)

    def _load(self, item: Any) -> np.ndarray:
        self.value_count += item.size
        self.unpacked_bytes += item.nbytes
        chunk_bytes = math.prod(item.chunks or (0,)) * item.dtype.itemsize  # a chunk is unpacked whole
        check_expansion(self.size_bytes, self.unpacked_bytes + chunk_bytes)
        check_extent(1, self.value_count)
        return np.asarray(item[()])

    def _count_item(self) -> None:
        self.item_count += 1
        if self.item_count > MAX_VARIABLES:
            raise UnreadableFileError(
                "hdf5_too_many_variables", "The file holds thousands of values apart. Save the ECG on its own."
            )


def _is_readable(dtype: np.dtype, size: int) -> bool:
    """Numbers, a table of them, or a few texts."""
    import h5py

    if h5py.check_string_dtype(dtype):
        return size <= MAX_LEADS
    return not dtype.hasobject and (dtype.kind in "iuf" or bool(dtype.names))


def _as_plain(value: Any) -> np.ndarray:
    array = np.asarray(value)
    return np.array([_decode(x) for x in array.ravel()], dtype=str) if array.dtype.kind in "OSU" else array


def _decode(text: Any) -> str:
    return (text.decode("utf-8", "replace") if isinstance(text, bytes) else str(text))[:LONGEST_TEXT]

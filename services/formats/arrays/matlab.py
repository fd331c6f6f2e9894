"""MATLAB files: numbers, text, cells and structures. From version 7.3 on they are HDF5.

SciPy's reader trusts the sizes and type codes in a file, and a damaged one can crash the whole process.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from services.errors import MissingRateError, UnreadableFileError
from services.formats.arrays import hdf5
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
from services.formats.limits import check_expansion
from services.formats.options import ReadOptions
from services.formats.preview import Preview
from services.formats.source import Source
from services.leads import number_channels
from services.messages import Message

HEADER_BYTES = 128
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
_V4_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_SIGNED, _UNSIGNED = {1: "i1", 3: "i2", 5: "i4", 12: "i8"}, {2: "u1", 4: "u2", 6: "u4", 13: "u8"}
_TYPES = _SIGNED | _UNSIGNED | {7: "f4", 9: "f8", 17: "u2", 18: "u4"}  # the last two are UTF-16 and UTF-32
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_CELL, _STRUCTURE, _TEXT, _NUMBERS = 1, 2, 4, range(6, 16)
_COMPLEX_OR_LOGICAL = 0x0A00
_NO_SAMPLES = Message(
    "matlab_no_samples",
    "The MATLAB file holds no array of samples. Latido cannot look into tables, timetables or other objects: "
    "save the numbers themselves, as in save('ecg.mat', 'ecg', 'fs').",
)


def is_matlab(head: bytes) -> bool:
    return (head.startswith((b"MATLAB", b"Octave")) and head[126:128] in _BYTE_ORDERS) or bool(_find_v4_order(head))


def read_matlab(path: Path, options: ReadOptions) -> Source:
    with path.open("rb") as file:
        head = file.read(HEADER_BYTES)
    if head.startswith(b"MATLAB 7.3"):
        return read_variables(hdf5.list_variables(path), options, _NO_SAMPLES)
    content = memoryview(np.fromfile(path, np.uint8).data)
    try:
        order = _find_v4_order(head)
        found = _read_v4(content, order) if order else _Reader(_BYTE_ORDERS[head[126:128]], len(content)).read(content)
        variables = list(islice(found, MAX_VARIABLES))
    except (ValueError, LookupError, OverflowError, struct.error, zlib.error) as error:
        raise UnreadableFileError(
            "matlab_damaged", "The MATLAB file is damaged, or claims more values than it holds. Copy or save it again."
        ) from error
    source = read_variables(variables, options, _NO_SAMPLES)
    if [x.name for x in variables] == ["val"] and not (options.rate_hz or source.rate_hz):
        question = Message(
            "mat_without_header",
            "This is a WFDB signal file, and it needs its .hea header for the rate, the gain and the lead names. {ask}",
            ask=Message("give_header_or_rate", "Give the two files together or, failing that, give the rate in Hz."),
        )
        raise MissingRateError(question, Preview.of(source.values, number_channels(len(source.values))))
    return source


def _find_v4_order(head: bytes) -> str | None:
    """The byte order of a version 4 file, which has no signature, only a header that makes sense in one order."""
    for order, machine in ("<", 0), (">", 1000):
        kind, rows, columns, imaginary, length = struct.unpack(f"{order}5i", head[:20].ljust(20, b"\xff"))
        sensible = 0 <= kind - machine <= 52 and kind % 10 < 3 and min(rows, columns) > 0 and imaginary in (0, 1)
        if sensible and 1 < length <= 64 and head[20 : 19 + length].isascii() and head[20:21].isalpha():
            return order
    return None


def _read_v4(content: memoryview, order: str) -> Iterator[Variable]:
    for _ in range(MAX_VARIABLES):
        if len(content) < 20:
            return
        kind, rows, columns, imaginary, length = struct.unpack_from(f"{order}5I", content)
        dtype = np.dtype(order + _V4_TYPES[kind % 100 // 10])
        name = _read_name(content[20 : 20 + length])
        values = np.frombuffer(content, dtype, rows * columns, 20 + length).reshape(rows, columns, order="F")
        content = content[20 + length + values.nbytes * (1 + bool(imaginary)) :]
        if kind % 10 == 1:
            yield Variable(name, join_letters(values))
        elif kind % 10 == 0 and not imaginary:
            yield Variable(name, values)


class _Reader:
    """Versions 5 to 7: tagged elements, which nest, and which may be compressed."""

    def __init__(self, order: str, size_bytes: int) -> None:
        self.order, self.size_bytes = order, size_bytes
        self.unpacked_bytes = self.element_count = 0

    def read(self, content: memoryview) -> Iterator[Variable]:
        for kind, data in self._split(content[HEADER_BYTES:]):
            for inner_kind, inner in self._split(self._unpack(data)) if kind == _COMPRESSED else [(kind, data)]:
                if inner_kind == _MATRIX:
                    yield from self._read_matrix(inner, "", (), 0)

    def _split(self, content: memoryview) -> Iterator[tuple[int, memoryview]]:
        while len(content) >= 8:
            self.element_count += 1
            if self.element_count > 10 * MAX_VARIABLES:
                raise UnreadableFileError(
                    "matlab_too_many_variables",
                    "The MATLAB file holds thousands of values apart. Save the ECG on its own.",
                )
            kind, size = struct.unpack_from(f"{self.order}2I", content)
            if kind >> 16:  # up to four bytes share the tag's eight
                yield kind & 0xFFFF, content[4 : 4 + min(kind >> 16, 4)]
                content = content[8:]
                continue
            if size > len(content) - 8:
                raise ValueError("an element runs past the end")
            yield kind, content[8 : 8 + size]
            content = content[8 + size + (0 if kind == _COMPRESSED else -size % 8) :]

    def _unpack(self, data: memoryview) -> memoryview:
        size = 8 + struct.unpack(f"{self.order}2I", zlib.decompressobj().decompress(data[:4096], 8))[1]
        self.unpacked_bytes += size
        check_expansion(self.size_bytes, self.unpacked_bytes)
        return memoryview(zlib.decompressobj().decompress(data, size))

    def _read_matrix(self, content: memoryview, name: str, place: Place, depth: int) -> Iterator[Variable]:
        if not content or depth > MAX_DEPTH:
            return
        elements = self._split(content)
        flags = int(self._read_numbers(*next(elements, (0, content)))[0])
        kind = flags & 0xFF
        if kind not in (_CELL, _STRUCTURE, _TEXT, *_NUMBERS) or flags & _COMPLEX_OR_LOGICAL:
            return
        (_, sizes), (_, own_name) = islice(elements, 2)
        shape = np.frombuffer(sizes, f"{self.order}u4")[:32].tolist()
        name = _read_name(own_name) or name
        if kind == _STRUCTURE:
            length, (_, names) = islice(elements, 2)
            step = max(1, int(self._read_numbers(*length)[0]))
            fields = [_read_name(names[k : k + step]) for k in range(0, len(names), step)[:MAX_VARIABLES]]
            for k, (_, data) in enumerate(elements):
                element, field = divmod(k, len(fields) or 1)
                inner = (*place, name, str(element)) if math.prod(shape) > 1 else (*place, name)
                yield from self._read_matrix(data, fields[field] if fields else name, inner, depth + 1)
        elif kind == _CELL:
            yield from gather_cells(
                [x for _, data in elements for x in self._read_matrix(data, name, place, depth + 1)]
            )
        elif math.prod(shape) and (kind != _TEXT or math.prod(shape) <= LONGEST_TEXT):
            ((data_kind, data),) = islice(elements, 1)
            values = self._read_numbers(data_kind, data).reshape(shape, order="F")
            yield Variable(name, join_letters(values) if kind == _TEXT else values, place)

    def _read_numbers(self, kind: int, data: memoryview) -> np.ndarray:
        if kind == _UTF8:
            return np.array([ord(letter) for letter in bytes(data[: 4 * LONGEST_TEXT]).decode(errors="replace")])
        return np.frombuffer(data, self.order + _TYPES[kind])


def _read_name(data: memoryview) -> str:
    return bytes(data[:64]).split(b"\0")[0].decode("latin-1")

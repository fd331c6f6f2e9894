"""NumPy's .npy and .npz files. Pickled objects can run code, so they are never loaded."""

import math
import warnings
import zlib
from pathlib import Path
from tokenize import TokenError
from typing import IO
from zipfile import BadZipFile, ZipFile

import numpy as np

from services.errors import UnreadableFileError
from services.formats.archive import list_members
from services.formats.arrays.facts import MAX_VARIABLES, Variable
from services.formats.arrays.variables import read_variables
from services.formats.limits import check_expansion, check_extent
from services.formats.options import ReadOptions
from services.formats.source import Source
from services.messages import Message

SIGNATURE = b"\x93NUMPY"
_NO_SAMPLES = Message(
    "numpy_no_samples",
    "The NumPy file holds no array of samples. Latido does not load pickled objects, "
    "such as a dict or a DataFrame: save the numbers themselves, as in np.savez(file, ecg=samples, fs=500).",
)
_DAMAGE = (OSError, ValueError, EOFError, SyntaxError, TypeError, RuntimeError, TokenError, BadZipFile, zlib.error)


def is_numpy(head: bytes) -> bool:
    return head.startswith(SIGNATURE)


def is_numpy_archive(path: Path) -> bool:
    """Whether a zip is one recording's arrays. A zip of .npy files that is not named .npz is a folder of recordings."""
    names = list_members(path)
    return bool(names) and path.suffix.lower() != ".zip" and all(name.endswith(".npy") for name in names)


def read_numpy(path: Path, options: ReadOptions) -> Source:
    try:
        with path.open("rb") as file:
            single = is_numpy(file.read(len(SIGNATURE)))
            file.seek(0)
            variables = _read_array(file, "", path.stat().st_size) if single else _read_archive(file, path)
    except PermissionError:
        raise
    except _DAMAGE as error:
        raise UnreadableFileError("numpy_damaged", "The NumPy file is damaged. Save the array again.") from error
    return read_variables(variables, options, _NO_SAMPLES)


def _read_archive(file: IO[bytes], path: Path) -> list[Variable]:
    variables = []
    with ZipFile(file) as archive:
        members = archive.infolist()[:MAX_VARIABLES]
        check_expansion(path.stat().st_size, sum(member.file_size for member in members))
        for member in members:
            with archive.open(member) as stream:
                variables += _read_array(stream, member.filename.removesuffix(".npy"), member.file_size)
    return variables


def _read_array(stream: IO[bytes], name: str, size_bytes: int) -> list[Variable]:
    """An array as one variable, or as one for each of its named fields."""
    npy = np.lib.format
    with warnings.catch_warnings(action="ignore"):  # about headers that Python 2 wrote
        read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
        if dtype.hasobject or not dtype.itemsize:
            return []
        count = math.prod(shape)
        if not 0 <= count * dtype.itemsize <= size_bytes or max(shape, default=0) > size_bytes:
            raise UnreadableFileError(
                "numpy_truncated", "The NumPy file claims more values than it holds. Copy or save it again."
            )
        check_extent(1, count)
        stream.seek(0)
        array = npy.read_array(stream, allow_pickle=False)
    return [Variable(field, array[field]) for field in dtype.names] if dtype.names else [Variable(name, array)]

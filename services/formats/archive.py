"""Unpacks zips within the limits, and never outside the folder that they are given.

What is not unpacked leaves a note in its place. Reading a note raises its reason, so it is listed among the other
unreadable files, under its own name, wherever recordings are read.
"""

import errno
import json
import lzma
import re
import shutil
import stat
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from tempfile import mkdtemp
from typing import NoReturn

from services.errors import UnreadableFileError
from services.formats.limits import GB, MAX_ARCHIVE_FILES, check_expansion, check_file_size
from services.messages import Message

MAX_FOLDER_DEPTH = 32
_NOTE = b"Left out by Latido\0"
_PLAIN_TEMPLATE = r"([^{}]|\{[a-z_]+(:,?(\.\df)?)?\})*"
_ENTRY, _ENTRY_BYTES = b"PK\1\2", 46  # how each line of a zip's listing begins, and its least size
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, ValueError, OverflowError)
_TOO_MANY = Message(
    "zip_too_many_files",
    "The zip holds over {limit:,} files, the limit. Unpack it yourself and give the folder.",
    limit=MAX_ARCHIVE_FILES,
)


@dataclass
class Budget:
    """What one zip has taken so far, together with the zips inside it."""

    packed_bytes: int
    unpacked_bytes: int = 0
    file_count: int = 0


def is_zip(head: bytes) -> bool:
    return head[:4] in {b"PK\3\4", b"PK\5\6"}


def is_hidden(name: str) -> bool:
    return name.startswith((".", "__MACOSX"))


def list_members(path: Path) -> list[str]:
    """The names in a zip; none if the file is no sound zip."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.namelist()
    except (*_DAMAGE, RuntimeError):
        return []


def check_listing(path: Path) -> None:
    """Count a zip's entries without building its listing, which takes ten times their size in memory."""
    check_file_size(size_bytes := path.stat().st_size)
    if size_bytes > MAX_ARCHIVE_FILES * _ENTRY_BYTES:
        with path.open("rb") as file:
            if sum(chunk.count(_ENTRY) for chunk in iter(lambda: file.read(2**22), b"")) > MAX_ARCHIVE_FILES:
                raise UnreadableFileError(_TOO_MANY)


def unpack(path: Path, scratch: Path, budget: Budget) -> Path:
    """A new folder under `scratch` with the zip's files. Raises UnreadableFileError if the zip is refused whole."""
    check_listing(path)
    try:
        with zipfile.ZipFile(path) as archive:
            members = [(x, _split_name(x.filename)) for x in archive.infolist() if not x.filename.endswith(("/", "\\"))]
            _charge_budget(budget, members, shutil.disk_usage(scratch).free)
            folder = Path(mkdtemp(dir=scratch))
            for member, parts in members:
                if not parts or not any(map(is_hidden, parts)):
                    _unpack_member(archive, member, parts, folder)
    except (*_DAMAGE, NotImplementedError) as error:
        if isinstance(error, OSError) and error.errno in {errno.ENOSPC, errno.EDQUOT, errno.EACCES}:
            raise UnreadableFileError(
                "zip_not_unpacked", "The zip cannot be unpacked: {reason}. Check the disk.", reason=error.strerror
            ) from None
        raise UnreadableFileError(
            "zip_damaged", "The zip is damaged or incomplete. Copy or download it again."
        ) from None
    return folder


def leave_note(folder: Path, name: str, reason: Message) -> Path:
    safe = PurePosixPath(re.sub(r'[\x00-\x1f<>:"|?*]', "_", name).lstrip(".") or "unnamed")
    path = Path(mkdtemp(dir=folder), safe.stem[:50] + safe.suffix[:10])
    path.write_bytes(_NOTE + json.dumps([reason.code, reason.template, reason.values]).encode())
    return path


def is_note(head: bytes) -> bool:
    return head.startswith(_NOTE)


def read_note(path: Path, _options: object) -> NoReturn:
    """Raise the note's reason. Any file can claim to be a note, so its template may only fill in plain values."""
    with path.open("rb") as file:
        match json.loads(file.read(500).removeprefix(_NOTE)):
            case [str(code), str(template), dict(values)] if re.fullmatch(_PLAIN_TEMPLATE, template):
                if all(isinstance(value, str | int | float) for value in values.values()):
                    raise UnreadableFileError(code, template, **values)
    raise ValueError("no note")


def _split_name(name: str) -> tuple[str, ...]:
    """A member's folders and name, or nothing if they could lead outside, on any system."""
    path = PurePosixPath(name.replace("\\", "/"))
    outside = path.is_absolute() or any(part.strip() == ".." or re.match(r".:", part) for part in path.parts)
    return () if outside or len(path.parts) > MAX_FOLDER_DEPTH else path.parts


def _charge_budget(budget: Budget, members: list[tuple[zipfile.ZipInfo, tuple[str, ...]]], free_bytes: int) -> None:
    """Count the members against the limits, by the sizes that the zip claims. No member is read past its claim."""
    folders: set[tuple[str, ...]] = set()
    for member, parts in members:
        folders.update(parts[:k] for k in range(1, len(parts)))
        if budget.file_count + max(len(members), len(folders)) > MAX_ARCHIVE_FILES:
            raise UnreadableFileError(_TOO_MANY)
        check_expansion(member.compress_size, member.file_size)
    size_bytes = sum(member.file_size for member, _ in members)
    check_expansion(budget.packed_bytes, budget.unpacked_bytes + size_bytes)
    if members and all(member.flag_bits & 1 for member, _ in members):
        raise UnreadableFileError(
            "zip_locked", "The zip is locked with a password. Unpack it yourself and give the folder."
        )
    if size_bytes > free_bytes:
        raise UnreadableFileError(
            "zip_exceeds_disk",
            "The zip unpacks to {size_gb:.1f} GB, and the disk has {free_gb:.1f} GB free. Make room.",
            size_gb=size_bytes / GB,
            free_gb=free_bytes / GB,
        )
    budget.unpacked_bytes += size_bytes
    budget.file_count += len(members)


def _unpack_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, parts: tuple[str, ...], folder: Path) -> None:
    if not parts:
        reason = Message(
            "zip_member_outside",
            "Its path leads outside the zip, or too deep into it. Pack it again under a plain name.",
        )
    elif stat.S_ISLNK(member.external_attr >> 16):
        reason = Message(
            "zip_member_link", "In the zip this is a link, which Latido does not follow. Pack the file itself."
        )
    elif member.flag_bits & 1:
        reason = Message(
            "zip_member_locked", "In the zip this is locked with a password. Unpack it yourself and give the file."
        )
    else:
        try:
            return _copy_out(archive, member, parts, folder)
        except NotImplementedError:
            reason = Message(
                "zip_member_method",
                "It is packed by a method that Latido lacks. Unpack the zip yourself and give the folder.",
            )
        except _DAMAGE as error:
            if isinstance(error, OSError) and error.errno in {errno.ENOSPC, errno.EDQUOT}:
                raise
            reason = Message(
                "zip_member_damaged",
                "In the zip this is damaged, or has a name that no file can have. Copy or pack the zip again.",
            )
    leave_note(folder, re.split(r"[/\\]", member.filename)[-1], reason)
    return None


def _copy_out(archive: zipfile.ZipFile, member: zipfile.ZipInfo, parts: tuple[str, ...], folder: Path) -> None:
    target = folder.joinpath(*parts)
    if target.exists():  # a zip may hold one name twice
        target = Path(mkdtemp(dir=folder), parts[-1])
    target.parent.mkdir(parents=True, exist_ok=True)
    # zipfile bounds what one read gives only for deflate: 4 kB of bzip2 could give gigabytes.
    chunk_bytes = 2**20 if member.compress_type in {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED} else 64
    try:
        with archive.open(member) as packed, target.open("xb") as file:
            packed.MIN_READ_SIZE = chunk_bytes  # type: ignore[attr-defined]
            while chunk := packed.read1(chunk_bytes):  # type: ignore[attr-defined]
                file.write(chunk)
    except BaseException:
        target.unlink(missing_ok=True)
        raise

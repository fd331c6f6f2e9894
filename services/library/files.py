"""The library's folders: private to their user, and written so that a kill at any moment leaves no half file."""

import hashlib
import os
import shutil
import sys
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout

from services.errors import LatidoError
from services.messages import N_, Message

MAKE_ROOM = N_("Make room on its disk and try again. What it already holds is unharmed.")
LOCKED = Message("workspace_locked", "Another Latido is at this work already. Wait for it to finish.")
_OWN_NAMES = ("library.sqlite", "library.sqlite-journal", "records", "cache", "incoming", "latido.log")


def default_data_dir() -> Path:
    """LATIDO_DATA_DIR, or else the place where this system keeps an application's data."""
    if chosen := os.environ.get("LATIDO_DATA_DIR"):
        return Path(chosen)
    usual = {"win32": os.environ.get("LOCALAPPDATA"), "darwin": Path.home() / "Library" / "Application Support"}
    return Path(usual.get(sys.platform, os.environ.get("XDG_DATA_HOME")) or Path.home() / ".local" / "share") / "latido"


def keep_private(folder: Path) -> None:
    """Close the library to other users. A folder that also holds other things, such as a home, keeps its own mode."""
    inside = list(folder.iterdir())
    ours = [path for path in inside if path.name in _OWN_NAMES]
    for path in (*ours, folder) if ours == inside else ours:
        with suppress(OSError):  # some drives have no modes
            path.chmod(path.stat().st_mode & 0o700)


def identify(digests: Iterable[tuple[str, bytes]]) -> str:
    """A record's id, from the name and SHA-256 of each of its files."""
    return hashlib.sha256(b"".join(os.fsencode(name) + digest for name, digest in digests)).hexdigest()[:16]


def digest_file(path: Path) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


def copy_durably(files: Sequence[Path], folder: Path) -> None:
    """Copy files into a new folder, and return once they are on the disk itself."""
    folder.mkdir(mode=0o700)
    for source in files:
        with source.open("rb") as original, (folder / source.name).open("xb") as copy:
            shutil.copyfileobj(original, copy)
            copy.flush()
            os.fsync(copy.fileno())
    sync_folder(folder)


def move_into_place(staged: Path, folder: Path) -> None:
    """Rename a staged folder, which is atomic. If the target exists, its files are replaced one by one."""
    if folder.exists():
        for file in list(staged.iterdir()):
            file.replace(folder / file.name)
        sync_folder(folder)
    else:
        staged.rename(folder)


def sync_folder(folder: Path) -> None:
    """Make the names in a folder survive a power cut. Windows has no such call, and needs none."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


class DiskError(LatidoError):
    """The library's disk takes no more, so there is no use in trying the next record."""


@contextmanager
def as_disk_error() -> Iterator[None]:
    """Turn an `OSError` from writing to the library into a `DiskError`."""
    try:
        yield
    except OSError as error:
        values = {"reason": error.strerror, "remedy": MAKE_ROOM}
        message = Message("library_unwritable", "The library cannot be written to: {reason}. {remedy}", **values)
        raise DiskError(message) from error


class Workspace(AbstractContextManager["Workspace"]):
    """A locked temporary folder for an import. The system frees the lock when its process dies, however it does."""

    @as_disk_error()
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._lock = FileLock(folder.with_name(f"{folder.name}.lock"), timeout=0, thread_local=False)
        folder.parent.mkdir(mode=0o700, exist_ok=True)
        try:
            self._lock.acquire()
        except Timeout:
            raise LatidoError(LOCKED) from None
        folder.mkdir(mode=0o700, exist_ok=True)

    @classmethod
    def create(cls, parent: Path) -> Self:
        return cls(parent / uuid.uuid4().hex)

    @classmethod
    def find_abandoned(cls, parent: Path) -> Iterator[Self]:
        """The workspaces from `create` whose process has gone. No other folder is touched."""
        for folder in sorted(parent.glob("[0-9a-f]" * 32)):
            with suppress(LatidoError):
                yield cls(folder)

    def release(self) -> None:
        """Unlock the folder and keep its files, so that another process can resume the work."""
        self._lock.release()

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
        self._lock.release()
        with suppress(OSError):
            Path(self._lock.lock_file).unlink()

    def __exit__(self, *_: object) -> None:
        self.remove()

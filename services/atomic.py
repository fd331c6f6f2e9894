"""Writing a file so that it is either whole or not there, whatever interrupts the writing."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO


@contextmanager
def replace_whole(path: Path) -> Iterator[IO[bytes]]:
    """A stream whose bytes take the path's place, and its permissions, once the block has ended without an error."""
    target = path.resolve()
    unfinished = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with unfinished.open("xb") as stream:
            with suppress(OSError):
                shutil.copymode(target, unfinished)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        unfinished.replace(target)
    finally:
        unfinished.unlink(missing_ok=True)

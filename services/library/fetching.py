"""Fetches files over HTTP with retries, from where an earlier try stopped, and checks each against its checksum."""

import threading
from http import HTTPStatus
from pathlib import Path
from urllib.parse import urlsplit

import requests

from services.errors import LatidoError
from services.execution.tasks import CancelledError, Progress
from services.library.files import digest_file, explain_disk
from services.messages import Message, join

PAUSES_S = (0.5, 1, 2, 4, 8)  # before each further try
TRIES_WHEN_OFFLINE = 2  # a server that has never answered is not waited for
TIMEOUT_S = 15
CHUNK_BYTES = 2**14
MOST_FILE_BYTES = 256 * 2**20  # the largest file of these databases is a list of about 10 MB
_TRANSIENT = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)
_RESUME = Message("download_resumable", "What has arrived is kept: start the download again to resume it.")
_BAD_MIRROR = Message("download_bad_mirror", "A mirror's address must begin with http:// or https:// and a host name.")


class BadFileError(LatidoError):
    """The server answers, but not with this file."""


class Fetcher:
    """Copies files from below one address to the same paths below a folder. Threads may share it."""

    def __init__(self, address: str, folder: Path, progress: Progress) -> None:
        try:
            parts = urlsplit(address)
            self._host = parts.hostname if parts.scheme in ("http", "https") else None
        except ValueError:
            self._host = None
        if not self._host:
            raise LatidoError(_BAD_MIRROR)
        self.folder = folder
        self._address = address
        self._progress = progress
        self._session = requests.Session()
        self._stopped = threading.Event()
        self._has_answered = False

    def fetch(self, name: str, checksum: bytes | None = None) -> Path:
        """The file, whole. One without a checksum is always fetched anew, since no part of it could be trusted."""
        path = self.folder / name
        failure: LatidoError | None = None
        for tried, pause_s in enumerate((0, *PAUSES_S)):
            if not self._has_answered and tried >= TRIES_WHEN_OFFLINE:
                break
            self._stopped.wait(pause_s)
            try:
                if checksum and path.exists() and digest_file(path) == checksum:
                    return path
                self._transfer(name, path, resume=checksum is not None)
                if checksum in (None, digest_file(path)):
                    return path
                path.unlink()
                if isinstance(failure, BadFileError):
                    break
                failure = BadFileError(
                    Message(
                        "download_checksum",
                        "{file} does not match its checksum. Start the download again later.",
                        file=path.name,
                    )
                )
            except requests.HTTPError as error:
                busy = Message(
                    "download_busy",
                    "{host} is busy or failing (status {status}).",
                    host=self._host,
                    status=error.args[0],
                )
                failure = LatidoError(join([busy, _RESUME]))
            except requests.RequestException:
                failure = self._explain_silence()
            except OSError as error:
                raise explain_disk(error) from error
        raise failure or self._explain_silence()

    def close(self) -> None:
        """End the transfers under way, and close the connections."""
        self._stopped.set()
        self._session.close()

    def _transfer(self, name: str, path: Path, *, resume: bool) -> None:
        self._check()
        path.parent.mkdir(parents=True, exist_ok=True)
        size = path.stat().st_size if resume and path.exists() else 0
        headers = {"Range": f"bytes={size}-", "Accept-Encoding": "identity"} if size else {}
        with self._session.get(f"{self._address}/{name}", headers=headers, stream=True, timeout=TIMEOUT_S) as response:
            self._has_answered = True
            status = response.status_code
            if status == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                return  # what is here is as long as the file and yet wrong, as its checksum will show
            if status >= HTTPStatus.INTERNAL_SERVER_ERROR or status in _TRANSIENT:
                raise requests.HTTPError(status)
            if not response.ok:
                raise BadFileError(
                    Message(
                        "download_refused",
                        "{host} does not give {file} (status {status}). Check the address.",
                        host=self._host,
                        file=path.name,
                        status=status,
                    )
                )
            with path.open("ab" if status == HTTPStatus.PARTIAL_CONTENT else "wb") as file:
                for chunk in response.iter_content(CHUNK_BYTES):
                    self._check()
                    file.write(chunk)
                    if file.tell() > MOST_FILE_BYTES:
                        raise BadFileError(
                            Message(
                                "download_too_large",
                                "{file} is far larger than it should be. Check the address.",
                                file=path.name,
                            )
                        )

    def _check(self) -> None:
        self._progress.check()
        if self._stopped.is_set():
            raise CancelledError

    def _explain_silence(self) -> LatidoError:
        if self._has_answered:
            lost = Message("download_lost", "The connection to {host} was lost.", host=self._host)
            return LatidoError(join([lost, _RESUME]))
        return LatidoError(
            "download_offline",
            "{host} cannot be reached: this computer seems to be offline. Check the connection and try again, "
            "or fetch the database elsewhere and import its folder or zip.",
            host=self._host,
        )

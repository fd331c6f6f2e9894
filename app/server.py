"""Serves the dashboard with waitress."""

import logging
import secrets
import signal
import socket
import sys
import threading
import webbrowser
from contextlib import suppress
from functools import partial
from pathlib import Path

import waitress

from app.dashboard import create_dashboard
from app.guard import MAX_UPLOAD_BYTES, FaultFormatter, is_loopback
from app.guard.doorway import GuardedChannel
from app.pages import hilbert
from components.language import _
from services.analysis import Analysis
from services.diagnosis.reading import diagnose
from services.errors import LatidoError
from services.execution.outcome import keep_freed_memory
from services.library.examples import load_resting
from services.library.importing import resume_imports
from services.library.store import Library

THREADS = 16  # enough that a few slow requests leave room for the quick ones
CONNECTIONS = 400  # a browser keeps six open, so this is a class of sixty
EVERY_ADDRESS = {"0.0.0.0": "127.0.0.1", "::": "::1"}  # and the one of them that is sure to work here


def serve(host: str, port: int, data_dir: Path, token: str | None = None) -> None:
    """On any address but loopback a token is required, and one is made if none is given."""
    made = None if token or is_loopback(host) else secrets.token_urlsafe(24)
    keep_freed_memory()
    dashboard = create_dashboard(data_dir, token=token or made)
    listener = _listen(host, port)
    _log_faults_to(data_dir / "latido.log")
    server = waitress.create_server(
        dashboard.server,
        sockets=[listener],
        threads=THREADS,
        connection_limit=CONNECTIONS,
        asyncore_use_poll=True,
        max_request_body_size=MAX_UPLOAD_BYTES,
        clear_untrusted_proxy_headers=False,  # only X-Forwarded-Proto is read, and it only makes the cookie stricter
    )
    server.channel_class = partial(GuardedChannel, dashboard.server.extensions["admits"])
    name = EVERY_ADDRESS.get(host, host)
    address = f"http://{f'[{name}]' if ':' in name else name}:{listener.getsockname()[1]}/"
    # A token that was given is not printed: it outlives this run, and output ends up in logs.
    address += f"?token={made}" if made else ""
    print(_("Latido is running at {address}", address=address), flush=True)
    print(_("Records are kept in {folder}. Press Ctrl+C to stop.", folder=data_dir), file=sys.stderr)
    if token or made:
        print(_("Everyone with the token shares this library. On an open network, put TLS in front."), file=sys.stderr)
    if sys.stdin and sys.stdin.isatty() and sys.stdout.isatty():
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
    library = dashboard.server.extensions["library"]
    threading.Thread(target=_prepare, args=(library,), daemon=True).start()
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit())  # so that temporary files are removed
    try:
        server.run()
    finally:
        library.tasks.stop()
        hilbert.jobs.stop()


def _prepare(library: Library) -> None:
    """What the first visitor should not wait for: unfinished imports, the library's index, and the models."""
    try:
        resume_imports(library)
        diagnose(Analysis(load_resting()))
        library.index()
    except Exception:  # the page that needs it will say what is wrong
        logging.getLogger("latido").exception("Preparing failed")


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise LatidoError(
            "cannot_listen",
            "Cannot listen on {host}, port {port}: {why}. Stop what is using it, or choose another --port or --host.",
            host=host,
            port=port,
            why=str(error.strerror).split(" (")[0],
        ) from error


def _log_faults_to(path: Path) -> None:
    """Tracebacks are for a bug report, so they go to a file and not to the terminal."""
    with suppress(OSError):  # on a full disk the library must still open
        path.touch(mode=0o600)
    handler = logging.FileHandler(path, encoding="utf-8", delay=True)
    handler.setFormatter(FaultFormatter("%(asctime)s %(message)s"))
    logging.getLogger("latido").addHandler(handler)
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)

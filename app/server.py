"""Serves the dashboard with waitress."""

import logging
import signal
import socket
import sys
import threading
import webbrowser
from pathlib import Path

import waitress

from app.dashboard import create_dashboard
from app.guard import LOOPBACK_NAMES, MAX_UPLOAD_BYTES
from services.errors import LatidoError

THREADS = 6  # a browser sends up to six requests at once


def serve(host: str, port: int, data_dir: Path) -> None:
    local_only = host in LOOPBACK_NAMES
    dashboard = create_dashboard(data_dir, local_only=local_only)
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise LatidoError(
            f"Cannot listen on {host}, port {port}: {str(error.strerror).split(' (')[0]}. "
            "Stop what is using it, or choose another --port or --host."
        ) from error
    _log_faults_to(data_dir / "latido.log")
    server = waitress.create_server(
        dashboard.server, sockets=[listener], threads=THREADS, max_request_body_size=2 * MAX_UPLOAD_BYTES
    )
    name = {"0.0.0.0": "127.0.0.1", "::": "[::1]"}.get(host, f"[{host}]" if ":" in host else host)
    address = f"http://{name}:{listener.getsockname()[1]}/"
    print(f"Latido is running at {address}", flush=True)
    print(f"Records are kept in {data_dir}. Press Ctrl+C to stop.", file=sys.stderr)
    if not local_only:
        print("Latido has no login: anyone who can reach this address can see and delete its records.", file=sys.stderr)
    if sys.stdin and sys.stdin.isatty() and sys.stdout.isatty():
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # a plain exit, so that temporary files are removed
    server.run()


def _log_faults_to(path: Path) -> None:
    """Tracebacks are for a bug report, so they go to a file and not to the terminal."""
    handler = logging.FileHandler(path, encoding="utf-8", delay=True)
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    logging.getLogger("latido").addHandler(handler)
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)

"""One call in a process of its own, for a library that bad input can crash or send round an endless loop."""

import faulthandler
import pickle
import subprocess
import sys
from collections.abc import Callable
from tempfile import TemporaryFile
from typing import TypeVar

from services.errors import LatidoError

Item = TypeVar("Item")
T = TypeVar("T")

_WORKER = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import _answer; _answer()"


def call_isolated(work: Callable[[Item], T], item: Item, limit_s: float) -> T:
    """`work(item)`, with its `LatidoError` or `MemoryError`. Any other failure or overrun is a `ChildProcessError`."""
    command, request = [sys.executable, "-c", _WORKER, *map(str, sys.path)], pickle.dumps((work, item, limit_s))
    with TemporaryFile() as answer:
        if subprocess.run(command, input=request, stdout=answer, stderr=subprocess.DEVNULL, check=False).returncode:
            raise ChildProcessError
        answer.seek(0)
        result, error = pickle.load(answer)
    if error:
        raise error
    return result


def _answer() -> None:
    work, item, limit_s = pickle.load(sys.stdin.buffer)
    faulthandler.dump_traceback_later(limit_s, exit=True)  # its watchdog runs even while a C library holds the GIL
    try:
        outcome = work(item), None
    except (LatidoError, MemoryError) as error:
        pickle.dump((None, error), sys.stdout.buffer)
    else:
        pickle.dump(outcome, sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)

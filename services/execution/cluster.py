"""An existing Dask cluster as a pool of workers."""

import logging
import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from functools import cache
from typing import Any

from services.errors import LatidoError
from services.execution.outcome import Outcome
from services.execution.processes import attempt_each
from services.execution.version import find_method_version
from services.messages import Message

CONNECT_TIMEOUT_S = 10
PATIENCE_S = 30.0  # without any worker; long enough for one that died to be started again
POLL_S = 1.0
CHUNKS_AHEAD = 4  # for each of the workers' threads
MOST_BYTES_AHEAD = 1 << 30
OTHER_VERSION = Message(
    "cluster_other_version",
    "The cluster does not run the same Latido as this machine, so its results could differ. Install the same version, "
    "with the same NumPy and SciPy, for the scheduler and every worker.",
)
_NO_DASK = Message("cluster_no_dask", 'A scheduler needs Dask. In the Latido folder, run: pip install ".[cluster]"')


class ClusterLostError(LatidoError):
    """The scheduler, or all of its workers, went away."""


class ClusterPool:
    """A `Pool`. Each task carries its own samples, so Dask can repeat it elsewhere, and workers need no shared disk."""

    def __init__(self, address: str, weigh: Callable[[Any], int]) -> None:
        """`weigh` gives the bytes that an item takes."""
        try:
            from distributed import Client
        except ImportError as error:
            raise LatidoError(_NO_DASK) from error
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # its faults come back as exceptions
        try:
            self._client = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise LatidoError(
                "cluster_not_found", "No Dask scheduler answers at {url}. Start it, or check the address.", url=address
            ) from error
        self._address, self._weigh = address, weigh
        self._threads, self._counted_at = 0, -POLL_S

    def close(self) -> None:
        self._client.close()

    def has_room(self, waiting: Sequence[Sequence[Any]]) -> bool:
        held = sum(self._weigh(item) for chunk in waiting for item in chunk)
        return len(waiting) < CHUNKS_AHEAD * self._count_threads() and held < MOST_BYTES_AHEAD

    def submit(self, work: Callable[[Any], Any], chunk: Sequence[Any]) -> Any:
        with warnings.catch_warnings(action="ignore"):  # Dask warns of large tasks, and a day's samples are large
            return self._ask(self._client.submit, _work_here, find_method_version(), work, chunk, pure=False)

    def collect(self, future: Any) -> list[Outcome[Any]] | None:
        from distributed import KilledWorker

        last_worker_s = time.monotonic()
        while time.monotonic() - last_worker_s < PATIENCE_S:
            try:
                return future.result(timeout=POLL_S)
            except TimeoutError:
                last_worker_s = time.monotonic() if self._count_threads() else last_worker_s
            except KilledWorker:
                return None
            except (CancelledError, OSError) as error:
                raise self._describe_loss() from error
            except LatidoError:
                raise
            except Exception as error:  # the work catches its own faults, so this one could not be unpacked
                raise LatidoError(OTHER_VERSION) from error
        raise ClusterLostError(
            Message(
                "cluster_no_worker",
                "The scheduler at {url} has had no worker for {time_s:.0f} s.",
                url=self._address,
                time_s=PATIENCE_S,
            )
        )

    def _count_threads(self) -> int:
        if time.monotonic() - self._counted_at >= POLL_S:
            self._threads, self._counted_at = sum(self._ask(self._client.nthreads).values()), time.monotonic()
        return self._threads

    def _ask(self, request: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        try:
            return request(*arguments, **options)
        except Exception as error:  # a closed client raises several kinds, one of them a bare Exception
            raise self._describe_loss() from error

    def _describe_loss(self) -> ClusterLostError:
        return ClusterLostError(Message("cluster_lost", "The scheduler at {url} no longer answers.", url=self._address))


def _work_here(method_version: str, work: Callable[[Any], Any], chunk: Sequence[Any]) -> list[Outcome[Any]]:
    if method_version != find_method_version():
        raise LatidoError(OTHER_VERSION)
    _limit_threads()
    return attempt_each(work, chunk)


@cache
def _limit_threads() -> None:
    """Several threads would add up a matrix product in another order, and so round it differently."""
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)

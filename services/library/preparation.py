"""Reading a long record in the background, for as long as somebody is waiting for it."""

import gc
import logging
import time
from threading import Lock, Thread
from weakref import ref

from services.analysis import Analysis
from services.diagnosis.reading import diagnose_gradually

PATIENCE_S = 10.0  # with nobody asking for this long, the work stops. The parts that were read are kept.


class Preparation:
    """One for each analysis: `analysis.recall(Preparation)`. `share` is the progress from 0 to 1."""

    def __init__(self, analysis: Analysis) -> None:
        self.share, self.done = 0.0, False
        self.left_s: float | None = None
        self._analysis = ref(analysis)
        self._asked_at = 0.0
        self._lock = Lock()
        self._thread: Thread | None = None

    def wait(self, timeout_s: float) -> bool:
        """Start the work or keep it going, and say whether it is done by the end of this time."""
        with self._lock:
            self._asked_at = time.monotonic()
            if self._thread is None or not (self.done or self._thread.is_alive()):
                self._thread = Thread(target=self._work, args=(self._analysis(),), daemon=True)
                self._thread.start()
        self._thread.join(timeout_s)
        return self.done

    def _work(self, analysis: Analysis) -> None:
        try:
            self.done = self._read(analysis)
        except Exception:  # the panels will run into the same fault, and say so
            logging.getLogger("latido").exception("A long record could not be read")
            self.done = True

    def _read(self, analysis: Analysis) -> bool:
        started_at, known = time.monotonic(), self.share
        if not known:
            gc.collect()  # a day that was closed may still hold its gigabyte, in a cycle of references
        for share in diagnose_gradually(analysis):
            if share > known:
                self.share, self.left_s = share, (time.monotonic() - started_at) * (1 - share) / (share - known)
            if time.monotonic() - self._asked_at > PATIENCE_S:
                return False
        return True

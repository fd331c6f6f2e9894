"""Reading a long record in the background, for as long as somebody is waiting for it."""

import gc
import time
from itertools import chain
from weakref import ref

from services.analysis import Analysis
from services.diagnosis.reading import diagnose_gradually
from services.execution.tasks import CancelledError, Progress, Tasks

PATIENCE_S = 10.0  # with nobody asking for this long, the work stops. The parts that were read are kept.
_TASK = "preparation"


class Preparation:
    """One for each analysis: `analysis.recall(Preparation)`. `share` is the progress from 0 to 1."""

    def __init__(self, analysis: Analysis) -> None:
        self.share = 0.0
        self.left_s: float | None = None
        self._analysis = ref(analysis)
        self._asked_at = 0.0
        self._tasks = Tasks()  # of its own, so that no reading waits behind an import or another reading

    def wait(self, timeout_s: float) -> bool:
        """Start the work or keep it going, and say whether it is done by the end of this time.

        A failure counts as done: the panels will run into the same fault, and say so.
        """
        self._asked_at = time.monotonic()
        if (state := self._tasks.states().get(_TASK)) is None or state.stage == "cancelled":
            self._tasks.start(_TASK, "", self._read)
        return self._tasks.wait(_TASK, timeout_s).stage in ("done", "failed")

    def _read(self, progress: Progress) -> None:
        if (analysis := self._analysis()) is None:
            return
        progress.update(total=1)
        if not self.share:
            gc.collect()  # a day that was closed may still hold its gigabyte, in a cycle of references
        for share in chain([0.0], diagnose_gradually(analysis)):
            if share > self.share:
                progress.reach(share)
                self.share, self.left_s = share, progress.state.left_s
            if time.monotonic() - self._asked_at > PATIENCE_S:
                raise CancelledError

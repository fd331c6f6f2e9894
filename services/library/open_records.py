"""The records that are open in memory with their results, and reading a long one while somebody waits for it."""

import gc
import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import chain
from weakref import ref

from services.analysis import Analysis
from services.diagnosis.reading import diagnose_gradually
from services.execution.tasks import CancelledError, Progress, Tasks
from services.library.entry import Entry
from services.record import Record

# Room for one day-long record, or for 64 short ones. An analysis takes some times the size of its samples.
MOST_SAMPLE_BYTES = 512 * 2**20
LEAST_RECORD_BYTES = 8 * 2**20


@dataclass
class _Slot:
    """One open record. `read_as` holds the corrections, age and sex that it was read with."""

    lock: threading.Lock = field(default_factory=threading.Lock)
    read_as: object = None
    analysis: Analysis | None = None

    @property
    def bytes(self) -> int:
        analysis = self.analysis
        return max(LEAST_RECORD_BYTES, analysis.source.samples_mv.nbytes if analysis else 0)


class OpenRecords:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._slots: OrderedDict[str, _Slot] = OrderedDict()

    def analyse(self, entry: Entry, read: Callable[[], Record]) -> Analysis:
        """Threads that ask at once share one reading of the file and one Analysis, and delay no other record."""
        with self._lock:
            slot = self._slots.setdefault(entry.id, _Slot())
            self._slots.move_to_end(entry.id)
        read_as = (entry.corrections, entry.facts.age_years, entry.facts.sex)
        with slot.lock:
            if slot.analysis is None or slot.read_as != read_as:
                slot.analysis = None  # frees the old samples before the new ones arrive
                slot.analysis, slot.read_as = Analysis(read(), entry.edits), read_as
            analysis = slot.analysis
            if analysis.source.name != entry.name:
                analysis = Analysis(replace(analysis.source, name=entry.name), entry.edits)
            elif analysis.edits != entry.edits:
                analysis = Analysis(analysis.source, entry.edits, earlier=analysis)
            slot.analysis = analysis
        self._make_room(entry.id)
        return analysis

    def close(self, record_id: str) -> None:
        with self._lock:
            self._slots.pop(record_id, None)

    def _make_room(self, kept_id: str) -> None:
        """Close the records used longest ago. The one in use stays, however large it is."""
        with self._lock:
            excess = sum(slot.bytes for slot in self._slots.values()) - MOST_SAMPLE_BYTES
            for record_id, slot in list(self._slots.items()):
                if excess > 0 and record_id != kept_id and not slot.lock.locked():
                    excess -= self._slots.pop(record_id).bytes


PATIENCE_S = 10.0  # with nobody asking for this long, the work stops. The parts that were read are kept.
_TASK = "preparation"


class Preparation:
    """Reads a long record in the background; get it by `analysis.recall(Preparation)`. `share` goes from 0 to 1."""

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

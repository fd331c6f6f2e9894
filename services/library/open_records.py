"""The records that are open in memory with their results, so that moving between views computes nothing again."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from services.analysis import Analysis
from services.library.entry import Entry
from services.record import Record

# Room for one day-long record, or for 64 short ones. An analysis takes some times the size of its samples.
MOST_SAMPLE_BYTES = 512 * 2**20
LEAST_RECORD_BYTES = 8 * 2**20


@dataclass
class _Slot:
    """`read_as` is what the record depends on beside its file."""

    lock: threading.Lock = field(default_factory=threading.Lock)
    read_as: object = None
    analysis: Analysis | None = None

    @property
    def bytes(self) -> int:
        analysis = self.analysis
        return max(LEAST_RECORD_BYTES, analysis.source.samples_mv.nbytes if analysis else 0)


class OpenRecords:
    def __init__(self, most_bytes: int = MOST_SAMPLE_BYTES) -> None:
        self._most_bytes = most_bytes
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
            excess = sum(slot.bytes for slot in self._slots.values()) - self._most_bytes
            for record_id, slot in list(self._slots.items()):
                if excess > 0 and record_id != kept_id and not slot.lock.locked():
                    excess -= self._slots.pop(record_id).bytes

"""One recording, whatever file it came from."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from services.arrays import FloatArray
from services.errors import CannotAnswerError
from services.leads import KNOWN_LEADS, LIMB_WEIGHTS
from services.messages import Message

Sex = Literal["female", "male"]
LONG_S = 299.5  # from five minutes on, nobody reads every beat: the record is taken in parts, and gets an overview

# With the arm cables exchanged, what each lead should have shown: (the recorded lead, its sign).
_ARM_SWAP = {"I": ("I", -1), "II": ("III", 1), "III": ("II", 1), "aVR": ("aVL", 1), "aVL": ("aVR", 1)}


@dataclass(frozen=True, eq=False)
class Record:
    """Samples in mV as (leads, time), with NaN where the recording has a gap.

    Where `calibrated` is false the file gave converter counts: the samples are scaled to a plausible size, and no
    amplitude may be reported. `warnings` say what was assumed on reading; `derived` leads were computed, not recorded.
    """

    name: str
    samples_mv: FloatArray
    rate_hz: float
    leads: tuple[str, ...]
    age_years: float | None = None
    sex: Sex | None = None
    calibrated: bool = True
    derived: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def sample_count(self) -> int:
        return self.samples_mv.shape[1]

    @property
    def duration_s(self) -> float:
        return self.sample_count / self.rate_hz

    @property
    def is_long(self) -> bool:
        return self.duration_s >= LONG_S

    @property
    def unit(self) -> str:
        return "mV" if self.calibrated else "a.u."

    @property
    def times_s(self) -> FloatArray:
        return np.arange(self.sample_count) / self.rate_hz

    @property
    def default_lead(self) -> str:
        """The lead that one-lead analyses use: II, else the first."""
        return next((lead for lead in ("II", "MLII") if lead in self.leads), self.leads[0])

    def trace(self, lead: str) -> FloatArray:
        if lead not in self.leads:
            raise CannotAnswerError(
                Message(
                    "no_such_lead", "This record has no lead {lead}. Choose from {leads}.", lead=lead, leads=self.leads
                )
            )
        return self.samples_mv[self.leads.index(lead)]

    def keep_leads(self, leads: Iterable[str]) -> Self:
        """Only these leads, in the order given."""
        kept = tuple(leads)
        samples = np.array([self.trace(lead) for lead in kept])
        return replace(self, samples_mv=samples, leads=kept, derived=tuple(x for x in self.derived if x in kept))

    def window(self, start_s: float, end_s: float) -> Self:
        """The part between two times, with its clock restarted at zero."""
        start, end = (max(0, round(time * self.rate_hz)) for time in (start_s, end_s))
        return replace(self, samples_mv=self.samples_mv[:, start:end])

    def with_limb_leads(self) -> Self:
        """The record with its missing limb leads derived, where it has two of them, and leads in standard order."""
        traces = dict(zip(self.leads, self.samples_mv, strict=True))
        basis = [lead for lead in LIMB_WEIGHTS if lead in traces][:2]
        missing = [lead for lead in LIMB_WEIGHTS if lead not in traces] if len(basis) == 2 else []
        limb_first = sorted(KNOWN_LEADS, key=lambda lead: not lead.startswith("ML") and lead not in LIMB_WEIGHTS)
        order = (*(x for x in limb_first if x in traces or x in missing), *(x for x in traces if x not in KNOWN_LEADS))
        if order == self.leads:
            return self  # a day's samples are too many to copy for nothing
        samples = np.empty((len(order), self.sample_count), np.result_type(self.samples_mv, np.float32))
        for row, lead in zip(samples, order, strict=True):
            if lead in traces:
                row[:] = traces[lead]
            else:
                first, second = (LIMB_WEIGHTS[lead] @ np.linalg.inv([LIMB_WEIGHTS[x] for x in basis])).tolist()
                row[:] = first * traces[basis[0]] + second * traces[basis[1]]
        return replace(self, samples_mv=samples, leads=order, derived=(*self.derived, *missing))

    def with_arms_swapped(self) -> Self:
        """What would have been recorded with the left and right arm electrodes exchanged."""
        sources = [_ARM_SWAP.get(lead, (lead, 1)) for lead in self.leads]
        full = self.with_limb_leads()
        return replace(self, samples_mv=np.array([sign * full.trace(lead) for lead, sign in sources]))

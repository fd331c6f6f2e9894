"""What is wrong with each lead, in plain words, and which stretches of the record cannot be trusted."""

from dataclasses import dataclass

import numpy as np

from services.arrays import BoolArray, FloatArray
from services.record import Record
from services.signal.bands import find_runs, split_blocks, take_quantile
from services.signal.beats import Span
from services.signal.diagnostic import Cleaning

FLAT_MV = 0.02
ARTEFACT_WINDOW_S = 0.5
ARTEFACT_SD = 4.5


@dataclass(frozen=True)
class LeadQuality:
    lead: str
    problems: tuple[str, ...]
    usable: bool


@dataclass(frozen=True)
class Quality:
    """`gaps` are spans in which no lead has a signal; `artefacts` are spans to shade and to leave out of features."""

    leads: dict[str, LeadQuality]
    gaps: tuple[Span, ...] = ()
    artefacts: tuple[Span, ...] = ()
    poor: bool = False

    @property
    def good_leads(self) -> tuple[str, ...]:
        return tuple(lead for lead, quality in self.leads.items() if quality.usable)


def assess_quality(record: Record, cleaning: Cleaning) -> Quality:
    clean = np.nan_to_num(cleaning.samples_mv)
    flat = np.ptp(clean, axis=1) < FLAT_MV
    leads = {
        lead: LeadQuality(lead, ("flat or detached",) if bad else (), not bad)
        for lead, bad in zip(record.leads, flat, strict=True)
    }
    return Quality(leads, _to_spans(np.isnan(record.samples_mv).all(axis=0), record.rate_hz))


def _to_spans(mask: BoolArray, rate_hz: float) -> tuple[Span, ...]:
    return tuple((start / rate_hz, stop / rate_hz) for start, stop in find_runs(mask).tolist())

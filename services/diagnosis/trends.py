"""The overview over time, in as many steps as a figure can show. Each step keeps its extremes."""

from dataclasses import dataclass

import numpy as np

from services.arrays import FloatArray, IntArray
from services.diagnosis.episodes import ATRIAL, Rhythm
from services.diagnosis.overview import Overview
from services.inference.findings.model import STRIP_S
from services.signal.beats import Span
from services.signal.numerics import find_runs


@dataclass(frozen=True, eq=False)
class RateTrend:
    """The rates over ten seconds that fall in each step; NaN in a step without any."""

    times_s: FloatArray
    low_bpm: FloatArray
    mean_bpm: FloatArray
    high_bpm: FloatArray


@dataclass(frozen=True, eq=False)
class Tally:
    """The steps that hold any event: their middles, their counts, and the time of the first event in each."""

    times_s: FloatArray
    counts: IntArray
    first_s: FloatArray


def follow_rate(overview: Overview, span: Span, most_steps: int) -> RateTrend:
    """A step is never so short that it could fall between two beats."""
    step_s = max((span[1] - span[0]) / most_steps, STRIP_S / 4)
    edges_s = np.arange(span[0] - step_s, span[1] + 2 * step_s, step_s)
    starts_s, rates_bpm = overview.rates
    places = np.searchsorted(starts_s + STRIP_S / 2, edges_s)
    filled, rates_bpm = np.diff(places) > 0, rates_bpm[: places[-1]]
    low_bpm, mean_bpm, high_bpm = columns = np.full((3, len(filled)), np.nan)
    for column, combine in zip(columns, (np.minimum, np.add, np.maximum), strict=True):
        column[filled] = combine.reduceat(rates_bpm, places[:-1][filled])
    return RateTrend(edges_s[:-1] + step_s / 2, low_bpm, mean_bpm / np.maximum(np.diff(places), 1), high_bpm)


def tally(times_s: FloatArray, edges_s: FloatArray) -> Tally:
    places = np.searchsorted(times_s, edges_s)
    filled = np.diff(places) > 0
    return Tally(((edges_s[:-1] + edges_s[1:]) / 2)[filled], np.diff(places)[filled], times_s[places[:-1][filled]])


def list_stretches(overview: Overview) -> dict[Rhythm, list[Span]]:
    """Where each rhythm holds, with the episodes last, so that they are drawn on top."""
    plain = (Rhythm.SINUS, Rhythm.PACED, Rhythm.OTHER)
    stretches = {x: [(a, b) for a, b in (STRIP_S * find_runs(overview.rhythms == x)).tolist()] for x in plain}
    return stretches | {x: [(e.start_s, e.end_s) for e in overview.episodes if e.rhythm == x] for x in ATRIAL}

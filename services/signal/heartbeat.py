"""Whether what the detector found is a heartbeat at all. Noise has peaks too, but they neither stand out nor repeat."""

from dataclasses import dataclass

import numpy as np

from services.arrays import BoolArray, FloatArray
from services.signal.bands import find_runs
from services.signal.beats import Span, measure_irregularity
from services.signal.numerics import slide_percentile
from services.signal.qrs import Detections

NEIGHBOURS = 13  # each detection is judged by the medians over this many
# (likeness, prominence): either may make up for the other. Random noise stays below 0.72 and 4, muscle noise below 0.6.
ENOUGH = ((0.78, 2.0), (0.62, 5.0), (0.0, 18.0))
BEYOND_DOUBT = (0.95, 12.0)
LONE_PROMINENCE = 8.0
SMOOTHEST_QRS = 0.04  # sharpness: even ventricular flutter has twice this, and a sine wave has none
# Electrode motion gives blunt bumps that are roughly alike. Wide beats are as blunt, but more alike or more prominent.
MOTION_SHARPNESS, MOTION_LIKENESS, MOTION_PROMINENCE = 0.36, 0.92, 16.0
STEADY_RHYTHM = 0.06  # and motion keeps no time
PLAIN_NOISE = (0.65, 4.5)
SMALLEST_CREDIBLE_SHARE = 0.4
MARGIN_S = 0.1


@dataclass(frozen=True, eq=False)
class Heartbeat:
    """The detections that count as beats, the spans that hold only noise, and those whose beats are in doubt."""

    times_s: FloatArray
    noise: tuple[Span, ...] = ()
    doubtful: tuple[Span, ...] = ()


def confirm_heartbeat(found: Detections) -> Heartbeat | None:
    """None if the detections are noise. One or two cannot repeat, so they are judged by their prominence alone."""
    if len(found.times_s) < 3:
        clear = found.prominence >= LONE_PROMINENCE
        return Heartbeat(found.times_s[clear]) if clear.any() else None
    likeness, prominence, sharpness = (
        slide_percentile(values, NEIGHBOURS) for values in (found.likeness, found.prominence, found.sharpness)
    )
    motion = (sharpness < MOTION_SHARPNESS) & (likeness < MOTION_LIKENESS) & (prominence < MOTION_PROMINENCE)
    motion &= measure_irregularity(found.times_s) > STEADY_RHYTHM
    credible = np.any([(likeness >= alike) & (prominence >= tall) for alike, tall in ENOUGH], axis=0)
    credible &= ~motion & (sharpness >= SMOOTHEST_QRS)
    certain = credible & (likeness >= BEYOND_DOUBT[0]) & (prominence >= BEYOND_DOUBT[1])
    if credible.mean() < SMALLEST_CREDIBLE_SHARE and certain.sum() < NEIGHBOURS / 2:
        return None
    noise = (likeness < PLAIN_NOISE[0]) & (prominence < PLAIN_NOISE[1])
    return Heartbeat(found.times_s[~noise], _cover(found.times_s, noise), _cover(found.times_s, ~credible & ~noise))


def _cover(times_s: FloatArray, marked: BoolArray) -> tuple[Span, ...]:
    return tuple(
        (max(0.0, float(times_s[first]) - MARGIN_S), float(times_s[stop - 1]) + MARGIN_S)
        for first, stop in find_runs(marked)
    )

"""One lead as the rhythm model sees it: at a fixed rate, upright, and in units of its own QRS.

The model therefore gives the same answer whatever the gain and the polarity, which handheld recorders do not fix.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from services.arrays import BoolArray, FloatArray, IntArray
from services.features.rhythm_traces import band_pass, resample, standardise
from services.signal.numerics import bridge_gaps, cut_around, take_quantile

RATE_HZ = 200
BAND_HZ = (0.7, 40.0)  # Within reach of a 100 Hz record.
BEFORE, AFTER = 80, 100  # A beat runs from 400 ms before its mark to 500 ms after.
QRS_HALF = 16
MIN_BEATS = 4  # Second differences of RR need three intervals.
TEMPLATE_SHARE = 0.6  # The template is of this share of the beats, those most like the rest.


def between(start_s: float, end_s: float) -> slice:
    """The samples of a beat between two times from its mark."""
    return slice(BEFORE + round(start_s * RATE_HZ), BEFORE + round(end_s * RATE_HZ) + 1)


QRS = between(-QRS_HALF / RATE_HZ, QRS_HALF / RATE_HZ)
P_WAVE = between(-0.28, -0.07)
T_WAVE = between(0.1, 0.38)


@dataclass(frozen=True, eq=False)
class RhythmLead:
    """`marks` index the beats in `trace`; `rr_ms` is NaN across a gap; `typical` beats make the template."""

    trace: FloatArray
    marks: IntArray
    rr_ms: FloatArray
    typical: BoolArray

    @cached_property
    def usual_rr_ms(self) -> float:
        return float(take_quantile(self.rr_ms[~np.isnan(self.rr_ms)]))

    @cached_property
    def smooth_beats(self) -> FloatArray:
        """The template and then every beat, as means over 25 ms."""
        return ndimage.uniform_filter1d(np.concatenate([self.template[None], self.beats]), 5)

    @cached_property
    def beats(self) -> FloatArray:
        return _level(cut_around(self.trace, self.marks, BEFORE, AFTER))

    @cached_property
    def template(self) -> FloatArray:
        return take_quantile(self.beats[self.typical], axis=0)

    @cached_property
    def residual(self) -> FloatArray:
        """The trace less the template at every beat: atrial waves not tied to the QRS, odd beats and noise."""
        cycle = self.usual_rr_ms / 1000 * RATE_HZ
        before, after = min(BEFORE, round(0.35 * cycle)), min(AFTER, round(0.65 * cycle))
        wave = self.template[BEFORE - before : BEFORE + after + 1]
        wave = wave - np.linspace(wave[0], wave[-1], len(wave))
        places = self.marks[:, None] + np.arange(len(wave))
        fitted = np.bincount(places.ravel(), wave[None].repeat(len(places), 0).ravel(), len(self.trace) + before)
        return self.trace - fitted[before : before + len(self.trace)]

    @cached_property
    def fast_residual(self) -> FloatArray:
        """The residual in the band of a QRS, where noise can pass for a beat or hide one."""
        return band_pass(self.residual, RATE_HZ, 8.0, 35.0)


def prepare_strip(trace: FloatArray, rate_hz: float, beat_times_s: FloatArray, rr_s: FloatArray) -> RhythmLead | None:
    """From a raw trace and its beats; None if there are too few of them, or the trace is flat."""
    if len(beat_times_s) < MIN_BEATS or np.isfinite(rr_s).sum() < MIN_BEATS - 1:
        return None
    samples = band_pass(resample(bridge_gaps(trace[None]), rate_hz, RATE_HZ)[0], RATE_HZ, *BAND_HZ)
    marks = np.rint(beat_times_s * RATE_HZ).clip(0, len(samples) - 1).astype(int)
    complexes = cut_around(samples, marks, QRS_HALF, QRS_HALF)
    shapes = standardise(complexes)
    likeness = shapes @ standardise(take_quantile(shapes, axis=0))
    typical = likeness >= take_quantile(likeness, 1 - TEMPLATE_SHARE)
    qrs = take_quantile(complexes[typical], axis=0)
    qrs = qrs - (qrs[0] + qrs[-1]) / 2
    if np.ptp(qrs) < 1e-6:
        return None
    peak = int(np.abs(qrs).argmax())
    marks = np.minimum(np.maximum(marks + peak - QRS_HALF, 0), len(samples) - 1)
    return RhythmLead(samples / np.copysign(np.ptp(qrs), qrs[peak]), marks, 1000 * rr_s, typical)


def _level(beats: FloatArray) -> FloatArray:
    return beats - take_quantile(beats[:, between(-0.3, 0.3)])[:, None]

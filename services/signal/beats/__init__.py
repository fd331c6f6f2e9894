"""The beat list: when each beat falls, its class, and how it is matched against the record's dominant shape."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import ndimage

from services.arrays import BoolArray, FloatArray, IntArray
from services.signal.filters.cosine import Bands
from services.signal.numerics import cut_around, cut_windows, pick_evenly, split_blocks, take_quantile

DOMINANT_CORRELATION = 0.75
DOMINANT_SIZE_RATIO = 2.0  # breathing does not double or halve a QRS; another origin does
EARLY_SHARE = 0.85  # a beat this early, against the mean of the intervals around it, is held to a stricter likeness:
EARLY_CORRELATION, EARLY_MISFIT = 0.95, 3.0  # this correlation, or within this many times the usual shortfall from 1
SHAPE_HALF_WIDTH_S = 0.1
SHAPE_BAND_HZ = (2.0, 35.0)  # what is left of a QRS at 100 Hz, so that shapes compare alike at any rate
SHAPE_RATE_HZ = 200.0
ALIGNMENT_REACH_S = 0.05
SAME_FAMILY_CORRELATION = 0.9
TEMPLATE_BEATS = 200
FAINTEST_SHARE = 0.2  # of the usual size: anything smaller that has the usual shape has it by chance
SHORTEST_HIDING_GAP_S = 0.025  # a few dropped samples cannot hide a QRS
SAME_BEAT_S = 0.1  # two marks closer than this are the same beat, wherever in the QRS each was put

Span = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Beats:
    """Beat times in order. `edited` marks those a reader placed; `gaps` are the spans in which no lead had a signal."""

    times_s: FloatArray
    dominant: BoolArray
    edited: BoolArray
    gaps: tuple[Span, ...] = ()
    correlation: FloatArray = field(default_factory=lambda: np.empty(0))  # of each beat with the dominant shape
    classify: Callable[[], np.ndarray] = lambda: np.empty(0, "U1")  # set by `classify_beats`

    def __len__(self) -> int:
        return len(self.times_s)

    @cached_property
    def classes(self) -> np.ndarray:
        """AAMI's letters: N, S (supraventricular), V (ventricular) and Q (unclassified)."""
        return self.classify()

    @property
    def ventricular(self) -> BoolArray:
        return self.classes == "V"

    @property
    def premature(self) -> BoolArray:
        """The early beats of the usual shape."""
        return self.classes == "S"

    @cached_property
    def rr_s(self) -> FloatArray:
        """The interval from each beat to the next; NaN across a gap, which may have hidden a beat."""
        intervals = np.diff(self.times_s)
        for start_s, end_s in self.gaps:
            if end_s - start_s >= SHORTEST_HIDING_GAP_S:
                first, last = np.searchsorted(self.times_s, [start_s, end_s])
                intervals[max(first - 1, 0) : last] = np.nan
        return intervals

    @cached_property
    def normal(self) -> BoolArray:
        """Which of `rr_s` run from one dominant beat to another."""
        return self.dominant[:-1] & self.dominant[1:] & np.isfinite(self.rr_s)

    @property
    def nn_s(self) -> FloatArray:
        return self.rr_s[self.normal]


def measure_irregularity(times_s: FloatArray) -> float:
    """The usual change from one interval to the next, as a share of the usual interval: about 0.2 in fibrillation."""
    intervals_s = np.diff(times_s)
    if len(intervals_s) < 2:
        return 0.0
    return float(take_quantile(np.abs(np.diff(intervals_s))) / max(float(take_quantile(intervals_s)), 1e-3))


def merge_spans(spans: Iterable[Span]) -> tuple[Span, ...]:
    """The spans in order, with those that touch joined into one."""
    merged: list[Span] = []
    for start_s, end_s in sorted(spans):
        if merged and start_s <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(merged[-1][1], end_s))
        else:
            merged.append((start_s, end_s))
    return tuple(merged)


def list_no_beats(gaps: tuple[Span, ...] = ()) -> Beats:
    return Beats(np.empty(0), np.empty(0, dtype=bool), np.empty(0, dtype=bool), gaps)


@dataclass(frozen=True, eq=False)
class Shapes:
    """The leads in the band in which QRS shapes are compared."""

    samples: FloatArray
    rate_hz: float
    start_s: float

    def cut(self, times_s: FloatArray, half_width_s: float = SHAPE_HALF_WIDTH_S) -> FloatArray:
        """The mean-free (beats, leads, time) windows around the samples nearest to these times."""
        half = round(half_width_s * self.rate_hz)
        windows = cut_around(self.samples, self.index(times_s), half, half)
        return windows - np.einsum("blt->bl", windows)[..., None] / windows.shape[-1]

    def index(self, times_s: FloatArray) -> IntArray:
        return np.rint((times_s - self.start_s) * self.rate_hz).astype(int)


def filter_shapes(bands: Bands) -> Shapes:
    band, rate_hz = bands.filter(*SHAPE_BAND_HZ, near_hz=SHAPE_RATE_HZ)
    samples = band * _weigh_leads(band, rate_hz)[:, None] if len(band) > 1 else band.copy()
    return Shapes(samples, rate_hz, 0.5 / rate_hz - 0.5 / bands.rate_hz)


def _weigh_leads(samples: FloatArray, rate_hz: float) -> FloatArray:
    """1 for an ordinary lead; less for one whose peaks barely clear its noise, or that would drown the others."""
    magnitude = np.abs(samples[:, ::2])
    size = take_quantile(split_blocks(magnitude, round(rate_hz)).max(axis=-1)) + 1e-9
    clarity = size / (take_quantile(magnitude) + 0.04 * size)
    clear = np.minimum(1, clarity / (0.6 * clarity.max())) ** 3
    return clear * np.minimum(1, 2 * take_quantile(size[clear == 1]) / size)


def align_beats(shapes: Shapes, times_s: FloatArray, gaps: tuple[Span, ...], placed_s: Sequence[float] = ()) -> Beats:
    """Align detections on the dominant shape and flag those that differ from it. Beats in `placed_s` stay put."""
    all_s = np.concatenate([times_s, placed_s])
    if not len(all_s):
        return list_no_beats(gaps)
    order = np.argsort(all_s)
    times_s, edited = all_s[order], order >= len(times_s)
    template = _find_template(shapes, times_s)
    aligned_s, correlation, size = match_template(shapes, times_s, template)
    dominant = (correlation >= DOMINANT_CORRELATION) & (size < DOMINANT_SIZE_RATIO) & (size > 1 / DOMINANT_SIZE_RATIO)
    dominant &= ~_find_early_misfits(times_s, correlation, dominant)
    aligned_s += _locate_peak(np.square(template).sum(axis=0)[None])[0] / shapes.rate_hz
    if not dominant.all():
        aligned_s[~dominant] = find_extrema(shapes, times_s[~dominant])
    return Beats(np.where(edited, times_s, aligned_s).clip(0), dominant, edited, gaps, correlation)


def find_fiducial(shapes: Shapes, near_s: float, usual_s: FloatArray) -> float | None:
    """The point of the QRS near this time at which the beats in `usual_s` are timed; None if it is not like them."""
    if not len(usual_s):
        return None
    template = take_quantile(shapes.cut(usual_s), axis=0)
    # One lead's peak can lie further from the fiducial point than a single match reaches.
    aligned_s, correlation, size = match_template(shapes, near_s + ALIGNMENT_REACH_S * np.arange(-1, 2), template)
    best = correlation.argmax()
    if correlation[best] < DOMINANT_CORRELATION or size[best] < FAINTEST_SHARE:
        return None
    # The template is cut at whole samples, so it is off by a fraction of one.
    offsets_s = usual_s - match_template(shapes, usual_s, template)[0]
    fiducial_s = float(match_template(shapes, aligned_s[[best]], template)[0][0] + take_quantile(offsets_s))
    return fiducial_s if abs(fiducial_s - near_s) < SAME_BEAT_S else None


def _find_early_misfits(times_s: FloatArray, correlation: FloatArray, dominant: BoolArray) -> BoolArray:
    """In one lead a ventricular beat can pass for the usual shape, but it comes early and fits worse than the rest."""
    if dominant.sum() < 3:
        return np.zeros_like(dominant)
    misfit = 1 - correlation
    poor = misfit > max(1 - EARLY_CORRELATION, EARLY_MISFIT * float(take_quantile(misfit[dominant])))
    if not poor.any():
        return poor
    intervals_s = np.diff(times_s)
    return poor & np.append(False, intervals_s < EARLY_SHARE * ndimage.uniform_filter1d(intervals_s, 9))


def find_extrema(shapes: Shapes, times_s: FloatArray) -> FloatArray:
    """Near each time, the moment at which the leads together lie furthest from their baseline."""
    half = round(ALIGNMENT_REACH_S * shapes.rate_hz)
    centres = shapes.index(times_s)
    windows = cut_around(shapes.samples, centres, half, half)
    return shapes.start_s + (centres + _locate_peak(np.einsum("blt,blt->bt", windows, windows))) / shapes.rate_hz


def _find_template(shapes: Shapes, times_s: FloatArray) -> FloatArray:
    """The (leads, time) shape of the largest family of beats.

    A beat counts for the interval before it, so that in bigeminy the early beats lose.
    """
    intervals_s = np.diff(times_s)
    before_s = np.concatenate([[intervals_s.min(initial=1.0)], intervals_s])
    sample = pick_evenly(len(times_s), TEMPLATE_BEATS)
    windows = shapes.cut(times_s[sample])
    flat = windows.reshape(len(sample), -1)
    flat = flat / (np.sqrt(np.vecdot(flat, flat))[:, None] + 1e-12)
    similarity = np.clip((flat @ flat.T - 0.5) / (SAME_FAMILY_CORRELATION - 0.5), 0, 1) ** 2
    seed = windows[(similarity @ np.minimum(before_s[sample], 1.5)).argmax()]
    aligned_s, correlation, _ = match_template(shapes, times_s[sample], seed)
    family = correlation >= min(DOMINANT_CORRELATION, correlation.max())
    return take_quantile(shapes.cut(aligned_s[family]), axis=0)


def match_template(
    shapes: Shapes, times_s: FloatArray, template: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Where near each time the template fits best, the correlation there, and the beat's size relative to it."""
    reach, length = round(ALIGNMENT_REACH_S * shapes.rate_hz), template.shape[-1]
    centres = shapes.index(times_s)
    wide = cut_windows(shapes.samples, centres - length // 2 - reach, length + 2 * reach)
    padded = np.zeros((len(template), length + 4 * reach), wide.dtype)
    padded[:, 2 * reach : 2 * reach + length] = template
    shifted = cut_windows(padded, np.arange(2 * reach, -1, -1), wide.shape[-1])
    fit = wide.reshape(len(wide), -1) @ shifted.reshape(len(shifted), -1).T
    aligned_s = shapes.start_s + (centres + _locate_peak(fit)) / shapes.rate_hz
    aligned = shapes.cut(aligned_s)
    norms = np.sqrt(np.einsum("blt,blt->b", aligned, aligned)) + 1e-12
    template_norm = np.linalg.norm(template) + 1e-12
    return aligned_s, fit.max(axis=1) / (norms * template_norm), norms / template_norm


def _locate_peak(rows: FloatArray) -> FloatArray:
    """Each row's maximum, between samples by a parabola, in samples from the row's middle."""
    top = np.minimum(np.maximum(rows.argmax(axis=1), 1), rows.shape[1] - 2)
    left, middle, right = rows.take(np.arange(0, rows.size, rows.shape[1]) + top + [[-1], [0], [1]])
    curvature = np.minimum(left - 2 * middle + right, -1e-20)
    return top + (0.5 * (left - right) / curvature).clip(-1, 1) - rows.shape[1] // 2

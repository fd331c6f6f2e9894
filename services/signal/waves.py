"""Where the waves of the median beat begin and end: one onset and one offset across all leads."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy import ndimage

from services.signal.median import MedianBeat


@dataclass(frozen=True)
class Boundaries:
    """Seconds from the median beat's fiducial point; None where the wave cannot be made out."""

    p_onset_s: float | None = None
    p_offset_s: float | None = None
    qrs_onset_s: float | None = None
    qrs_offset_s: float | None = None
    t_offset_s: float | None = None


BOUNDARY_NAMES = tuple(field.name for field in fields(Boundaries))


def find_boundaries(median: MedianBeat, leads: Sequence[str]) -> Boundaries:
    rows = [median.leads.index(lead) for lead in leads]
    x = median.samples_mv[rows]
    speed = np.abs(ndimage.gaussian_filter1d(x, 2, order=1)).sum(axis=0)
    quiet = ndimage.maximum_filter1d(speed, 7) < 0.07 * speed[200:300].max() + np.quantile(speed, 0.3)
    before, after = np.flatnonzero(quiet[:245]), np.flatnonzero(quiet[255:])
    if not len(before) or not len(after):
        return Boundaries()
    onset, offset = before[-1] + 3, 255 + after[0] - 3
    slow = np.linalg.norm(ndimage.gaussian_filter1d(x, 6, order=1), axis=0)
    stop = min(599, onset + int(500 * min(0.75 * median.rr_s, 0.62)))
    if stop < offset + 50 or onset < 130:
        return Boundaries(None, None, median.time_s(onset), median.time_s(offset))
    top = offset + 30 + np.linalg.norm(x - x[:, [onset]], axis=0)[offset + 30 : stop - 10].argmax()
    fall = top + slow[top:stop].argmax()
    end = fall + np.argmax(slow[fall:] < 0.35 * slow[fall])
    first = max(onset - 130, end - int(500 * median.rr_s))
    p = [None, None]
    if first < onset - 30:
        part = median.beats_mv[:, rows, first : onset - 5]
        part = part - part.mean(axis=-1, keepdims=True)
        if np.square(part.mean(axis=0)).sum() > 0.45 * np.square(part).sum(axis=(1, 2)).mean():
            active = first + np.flatnonzero(slow[first : onset - 15] > 0.45 * slow[first : onset - 15].max())
            p = [median.time_s(active[0]), median.time_s(active[-1])]
    return Boundaries(p[0], p[1], median.time_s(onset), median.time_s(offset), median.time_s(end))

"""How far beats and intervals agree with a reference."""

from dataclasses import dataclass

import numpy as np

from services.arrays import FloatArray
from services.signal.beats.third_party import AGREEMENT_S

TRIMMED_SHARE = 0.08  # IEC 60601-2-25 sets aside the 8 largest deviations in its 100 records
GROSS_ERROR_MS = {"pr_ms": 40, "qrs_ms": 30, "qt_ms": 60}


@dataclass(frozen=True)
class BeatCount:
    """Prints as sensitivity / positive predictive value."""

    matched: int = 0
    true: int = 0
    reported: int = 0

    def __add__(self, other: "BeatCount") -> "BeatCount":
        return BeatCount(self.matched + other.matched, self.true + other.true, self.reported + other.reported)

    def __str__(self) -> str:
        return f"{self.matched / max(self.true, 1):.4f} / {self.matched / max(self.reported, 1):.4f}"


def count_beats(true_s: FloatArray, found_s: FloatArray) -> BeatCount:
    """Each true beat takes the earliest free mark within 150 ms."""
    marks = iter(np.sort(found_s).tolist())
    mark, matched = next(marks, np.inf), 0
    for time_s in true_s.tolist():
        while mark < time_s - AGREEMENT_S:
            mark = next(marks, np.inf)
        if mark <= time_s + AGREEMENT_S:
            mark, matched = next(marks, np.inf), matched + 1
    return BeatCount(matched, len(true_s), len(found_s))


@dataclass(frozen=True)
class IntervalError:
    """The bias and the first standard deviation leave out the largest TRIMMED_SHARE of the errors."""

    bias_ms: float
    sd_ms: float
    untrimmed_sd_ms: float
    correlation: float
    measured_share: float

    def __str__(self) -> str:
        spread = f"{self.bias_ms:+.1f} ± {self.sd_ms:.1f} ({self.untrimmed_sd_ms:.1f})".replace("-", "−")
        return f"{spread}; r {self.correlation:.2f}; {self.measured_share:.1%}"


def compare_intervals(true_ms: FloatArray, found_ms: FloatArray) -> IntervalError | None:
    """Over the records with a reference; NaN is a value that is missing. None if fewer than three have both."""
    both = np.isfinite(true_ms + found_ms)
    if both.sum() < 3:
        return None
    errors = (found_ms - true_ms)[both]
    central = np.array(sorted(errors, key=lambda error: abs(error - errors.mean())))
    central = central[: round((1 - TRIMMED_SHARE) * len(errors))]
    correlation = np.corrcoef(true_ms[both], found_ms[both])[0, 1]
    return IntervalError(
        central.mean(), central.std(), errors.std(), correlation, both.sum() / np.isfinite(true_ms).sum()
    )


def median_angle_error(true_deg: FloatArray, found_deg: FloatArray) -> float:
    """The shorter way round the circle; an axis that is missing counts as opposite."""
    apart = np.degrees(np.arccos(np.cos(np.radians(found_deg - true_deg))))
    return float(np.median(np.where(np.isnan(found_deg), 180, apart)[np.isfinite(true_deg)]))

"""From a column of times to a sampling rate, and to the gaps where rows are missing."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from services.arrays import FloatArray, IntArray
from services.errors import UnreadableFileError
from services.formats.options import MAX_RATE_HZ, MIN_RATE_HZ

SECONDS_PER_UNIT = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
JITTER_S = 0.1  # wireless sensors stamp each packet on arrival, so smaller jumps in an uneven clock are not gaps
MAX_GAP_RATIO = 10  # more gap than this for each sample means several recordings, or a broken clock
_TIME_NAME = re.compile(r"time|tiempo|tempo|temps|zeit|elapsed|second|^(t|s|ms|secs?|msec|date)$|^t[ _(\[]")
_COUNTER_NAME = re.compile(r"sample|muestra|index|^unnamed|^(n|nr|no|idx|row|#|nseq)$")
_UNIT_NAMES = {"ms": r"ms|msec|milli\w*", "us": r"[uµμ]s|micro\w*", "ns": r"ns|nano\w*", "s": r"s|secs?|seconds?"}


@dataclass(frozen=True)
class Timing:
    """The rate, where the column gives one, and each row's place among the samples."""

    rate_hz: float | None
    positions: IntArray
    warnings: tuple[str, ...] = ()


def names_time(label: str) -> bool:
    return _TIME_NAME.search(label.lower()) is not None


def names_counter(label: str) -> bool:
    return _COUNTER_NAME.search(label.lower()) is not None and not names_time(label)


def looks_like_time(values: FloatArray) -> bool:
    """Whether an unnamed column climbs steadily, as no ECG does."""
    steps = np.diff(values[np.isfinite(values)])
    return steps.size > 2 and bool((steps >= 0).mean() > 0.98 and (steps > 0).mean() > 0.4)


def time_unit(label: str) -> str | None:
    words = re.findall(r"[^\W\d_]+", label.lower())
    return next((unit for unit, name in _UNIT_NAMES.items() if any(re.fullmatch(name, x) for x in words)), None)


def parse_clock(cells: Sequence[str], lines: Sequence[int]) -> FloatArray:
    """Seconds, from times of day or elapsed times such as 0:01.250; a date before them is passed over."""
    seconds = np.empty(len(cells))
    for k, cell in enumerate(cells):
        match = re.search(r"(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)", cell)
        if not match:
            raise UnreadableFileError(f"Line {lines[k]}: {cell[:30]!r} is not a time. Correct it or remove the line.")
        seconds[k] = 3600 * int(match[1] or 0) + 60 * int(match[2]) + float(match[3].replace(",", "."))
    return np.unwrap(seconds, period=86_400)


def read_timing(times: FloatArray, unit: str | None, lines: Sequence[int], *, counter: bool = False) -> Timing:
    """Read a column of times, or of sample numbers, which give gaps but no rate."""
    rows = np.arange(len(times))
    known = np.isfinite(times)
    if known.sum() < 2:
        return Timing(None, rows)
    times = np.interp(rows, rows[known], times[known] - times[known][0])
    steps = np.diff(times)
    low, typical, high = np.percentile(steps, [2, 50, 98])
    step = float(steps[(steps >= low) & (steps <= high)].mean())
    if step <= 0:
        if step < 0 and not counter:
            raise UnreadableFileError("The times run backwards. Sort the rows by time, earliest first.")
        return Timing(None, rows)

    warnings: tuple[str, ...] = ()
    if unit is None and not counter and not np.isclose(typical, 1):  # steps of 1 may as well be sample numbers
        unit = next((x for x, s in SECONDS_PER_UNIT.items() if MIN_RATE_HZ <= 1.001 / (step * s) <= MAX_RATE_HZ), "s")
        if unit != "s":
            warnings = (f"The time column has no unit: assumed {unit}, from the size of its steps.",)
    scale_s = SECONDS_PER_UNIT[unit] if unit and not counter else None

    even = high - low < 0.1 * step and steps.min() > 0
    jump = 1.5 * step if even or not scale_s else max(JITTER_S / scale_s, 2.5 * high)
    if scale_s and steps.min() < -max(jump, 1 / scale_s):
        raise UnreadableFileError(
            f"Line {lines[int(steps.argmin()) + 1]}: the time goes back. Keep one recording in a file, sorted by time."
        )
    gaps = steps > jump
    if not even:  # a late packet is made up for by the next: only a lasting delay is a gap
        gaps &= np.diff(np.minimum.accumulate((times - rows * step)[::-1])[::-1]) > jump / 2
    step = float(steps[~gaps].mean())
    positions = np.r_[0, np.cumsum(np.where(gaps, np.round(steps / step), 1))]
    if positions[-1] > MAX_GAP_RATIO * len(times):
        if counter:
            return Timing(None, rows)
        raise UnreadableFileError(
            f"Line {lines[int(steps.argmax()) + 1]}: the time jumps by far more than the recording's length. "
            "Correct it, or split the file there."
        )
    if not scale_s:
        return Timing(None, positions.astype(int))
    return Timing(_tidy(1 / (np.polyfit(positions, times, 1)[0] * scale_s)), positions.astype(int), warnings)


def _tidy(rate_hz: float) -> float:
    """Rounded time stamps turn 360 Hz into 359.9997: give back the whole number where it is that close."""
    return float(round(rate_hz)) if abs(rate_hz - round(rate_hz)) < 1e-4 * rate_hz else round(float(rate_hz), 3)

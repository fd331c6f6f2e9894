"""From a column of times to a sampling rate, and to the gaps where rows are missing."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from services.arrays import FloatArray, IntArray
from services.errors import UnreadableFileError
from services.formats.channel_names import split_words
from services.formats.limits import MAX_GAP_SAMPLES, check_extent
from services.messages import N_, Message
from services.record import MAX_RATE_HZ, MIN_RATE_HZ

SECONDS_PER_UNIT = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "days": 86_400.0}
JITTER_S = 0.1  # wireless sensors stamp each packet on arrival, so smaller jumps in such a clock are not gaps
CATCH_UP_ROWS = 1000  # within so many rows a link has delivered what it held back
MAX_GAP_RATIO = 10  # more gap than this for each sample means several recordings, or a broken clock
FITTED_ROWS = 200_000  # more would not change a rate in its sixth digit
MAX_MISFIT = 0.2  # between the usual step and the whole column's slope: beyond it the column is no clock
LEAST_ROUNDED_SHARE = 0.19  # of steps that are doubled: with fewer, the usual step is within that misfit
CLOCK_PERIODS_S = (3600, 43_200, 86_400)  # a clock starts again each hour, at one o'clock, or at midnight
EPOCH_MS = (1e12, 4e12)  # milliseconds since 1970, in this century
SPREADSHEET_DAYS = (30_000, 80_000)  # days since 1900, likewise
_TIME_WORD = re.compile(
    r"\w*(time|zeit)\w*|tiempo|tempo|temps|tijd|tid|czas|aika|время|时间|時間|시간|elapsed|millis|micros|epoch|\w*seconds?"
)
_TIME_LABEL = re.compile(r"(t|ts|s|ms|secs?|msec|date|minutes|hours)( ?[_(\[/].*)?|h*:?mm:ss.*")
_COUNTER_WORD = re.compile(r"samples?|muestras?|index|idx|unnamed|nseq|seq|counter|frame|packet|n|nr|no|row")
_UNIT_WORDS = {
    "ms": r"ms|msecs?|milli\w*|мс",
    "us": r"[uµμ]s|[uµμ]secs?|micros\w*",
    "ns": r"ns|nanos\w*",
    "s": r"s|secs?|seconds?|seg|sek|с|秒",
    "min": r"min|minutes",
    "h": r"hours",
}


@dataclass(frozen=True)
class Timing:
    """The rate, where the column gives one. Each gap is (the row after it, the number of samples that it lacks)."""

    rate_hz: float | None = None
    gaps: tuple[tuple[int, int], ...] = ()
    warnings: tuple[Message, ...] = ()

    def open_gaps(self, values: FloatArray) -> FloatArray:
        """The (channels, rows) values with NaN where rows are missing."""
        if not self.gaps:
            return values
        count = values.shape[1] + sum(length for _, length in self.gaps)
        check_extent(len(values), count)
        samples = np.full((len(values), count), np.nan)
        start = shift = 0
        for row, length in (*self.gaps, (values.shape[1], 0)):
            samples[:, start + shift : row + shift] = values[:, start:row]
            start, shift = row, shift + length
        return samples


def names_time(label: str) -> bool:
    return bool(_TIME_LABEL.fullmatch(label.lower()[:80]) or any(map(_TIME_WORD.fullmatch, split_words(label))))


def names_counter(label: str) -> bool:
    return (label == "#" or any(map(_COUNTER_WORD.fullmatch, split_words(label)))) and not names_time(label)


def looks_like_time(values: FloatArray) -> bool:
    """Whether a column climbs steadily, as no ECG does. Rows may share a stamp, and a counter may start again."""
    steps = np.diff(values[np.isfinite(values)])
    rising, falling = int((steps > 0).sum()), int((steps < 0).sum())
    return steps.size > 2 and falling < 0.02 * steps.size and rising > max(2, 12 * falling)


def time_unit(label: str) -> str | None:
    words = split_words(label)
    return next((unit for unit, name in _UNIT_WORDS.items() if any(re.fullmatch(name, x) for x in words)), None)


def unwrap_clock(times_s: FloatArray) -> None:
    """Let times of day run on, in place, where the clock starts again."""
    falls = np.flatnonzero(times_s[1:] < times_s[:-1])
    falls_s = times_s[falls] - times_s[falls + 1]
    shift_s = 0
    wraps = [
        (k + 1, x) for k, fall_s in zip(falls, falls_s, strict=True) for x in CLOCK_PERIODS_S if 0.9 < fall_s / x <= 1
    ]
    for (start, period_s), (stop, _) in zip(wraps, [*wraps[1:], (len(times_s), 0)], strict=False):
        shift_s += period_s
        times_s[start:stop] += shift_s


def read_timing(times: FloatArray, unit: str | None, place: Callable[[int], str], *, counter: bool = False) -> Timing:
    """The rate and gaps in a column of times. Sample numbers give only gaps. `place` names a row for a message."""
    if not _fill_unknown(times):
        return Timing()
    steps = np.subtract(times[1:], times[:-1], out=np.empty(len(times) - 1, np.float32), casting="unsafe")
    step = _estimate_step(times[:FITTED_ROWS])
    if not 0 < step < math.inf:
        if step < 0 and not counter:
            raise UnreadableFileError(
                "times_reversed", "The times run backwards. Sort the rows by time, earliest first."
            )
        return Timing()

    warnings: tuple[Message, ...] = ()
    if counter and step > 0.9:
        unit = None
    elif unit is None and (unit := _guess_unit(step, times[0])) not in {None, "s"}:
        warnings = (
            Message(
                "time_unit_assumed",
                "The time column has no unit: assumed {unit}, from the size of its steps.",
                unit=N_("days") if unit == "days" else unit,
            ),
        )
    scale_s = SECONDS_PER_UNIT[unit] if unit else None
    if scale_s and steps.min() < -max(2.5 * step, 1 / scale_s):
        raise UnreadableFileError(
            "time_goes_back",
            "{place}: the time goes back. Keep one recording in a file, sorted by time.",
            place=place(int(steps.argmin()) + 1),
        )
    rows, lengths = _find_gaps(times, steps, step, scale_s)
    if lengths.sum() > min(MAX_GAP_RATIO * len(times), max(len(times), MAX_GAP_SAMPLES)):
        if not scale_s:
            return Timing()
        raise UnreadableFileError(
            "time_jumps",
            "{place}: the time jumps by far more than the recording's length. Correct it, or split the file there.",
            place=place(int(steps.argmax()) + 1),
        )
    gaps = tuple(zip(rows.tolist(), lengths.astype(int).tolist(), strict=True))
    if not scale_s:
        return Timing(None, gaps)
    fitted, error = _fit_step(times, steps, rows)
    if not abs(fitted / step - 1) < MAX_MISFIT:
        return Timing()
    # A logger that stamps each packet on arrival spaces the samples in it by the sensor's own, steadier, clock.
    in_packet = np.abs(steps[:FITTED_ROWS] / step - 1) < 1e-3
    if steps.min() < 0.1 * step and in_packet.mean() > 0.9 and abs(fitted / step - 1) < 0.01:
        fitted, error = step, 0.0
    return Timing(_round_rate(1 / (fitted * scale_s), error), gaps, warnings)


def _fill_unknown(times: FloatArray) -> bool:
    """Give rows without a time one between their neighbours', in place. False if there are not two times."""
    known = (times < 1e30) & (times > -1e30)
    if np.count_nonzero(known) < 2:
        return False
    if not known.all():
        unknown = np.flatnonzero(~known)
        beside = np.union1d(unknown - 1, unknown + 1).clip(0, len(times) - 1)
        beside = beside[known[beside]]
        times[unknown] = np.interp(unknown, beside, times[beside])
    return True


def _estimate_step(times: FloatArray) -> float:
    """The time from one row to the next, whatever the gaps, the jitter, and the stamps that rows share."""
    steps = np.diff(times)
    typical = float(np.median(steps))
    steady = np.abs(steps - typical) <= 0.1 * abs(typical)
    if typical and steady.mean() > 0.98:
        return typical if np.std(steps[steady]) < 0.02 * abs(typical) else float(steps[steady].mean())
    if typical > 0 > steps.min() and np.mean(np.abs(steps / typical - 1) < 1e-3) > 0.9:
        return typical
    changes = np.flatnonzero(steps) + 1
    if len(changes) < 3:
        return typical
    reach = min(max(1, len(changes) // 8), 500)
    over_spans = float(
        np.median((times[changes[reach:]] - times[changes[:-reach]]) / (changes[reach:] - changes[:-reach]))
    )
    # Stamps rounded to 1 ms step by 1 or 2 at 720 Hz. Rows lost as often would leave longer steps too.
    if typical > 0 and np.mean(np.abs(steps / typical - 2) < 0.1) > LEAST_ROUNDED_SHARE:
        short = steps < 2.1 * typical
        if short.mean() > 0.99 and steps.min() > 0.9 * typical:
            return float(steps[short].mean())
    # With no step shorter than the usual one, the longer ones are lost rows and not jitter.
    exact = typical > 0 and steady.mean() > 0.5 and steps[~steady].min() > 1.9 * typical
    return typical if exact or over_spans <= 0 < typical else over_spans


def _guess_unit(step: float, start: float) -> str | None:
    if abs(step - 1) < 0.1 and not EPOCH_MS[0] < start < EPOCH_MS[1] and start == round(start):
        return None  # these may as well be sample numbers
    units = ["s", "ms", "us", "ns", *["days"] * bool(SPREADSHEET_DAYS[0] < start < SPREADSHEET_DAYS[1])]
    return next((x for x in units if MIN_RATE_HZ <= 1.001 / (step * SECONDS_PER_UNIT[x]) <= MAX_RATE_HZ), "s")


def _find_gaps(times: FloatArray, steps: FloatArray, step: float, scale_s: float | None) -> tuple[IntArray, FloatArray]:
    """The rows that come after a gap, and how many samples each gap lacks."""
    sample = steps[:FITTED_ROWS]
    early = float(steps.min()) if scale_s else step
    if early > 0.9 * step:
        rows = np.flatnonzero(steps > 1.5 * step)
        lengths = np.rint(steps[rows] / step).astype(float) - 1
        # Stamps in whole milliseconds step by 2 now and then when the rate is just under 1000 Hz.
        rounded = scale_s and abs(math.log10(step) - round(math.log10(step))) < 1e-3 and (lengths == 1).sum() > 2
        kept = lengths > bool(rounded)
        return rows[kept] + 1, lengths[kept]
    late = float(np.percentile(sample[sample > 0], 90)) if sample.max() > 0 else step
    jump = max(2.5 * late, JITTER_S / scale_s if scale_s and early < 0.1 * step else 0)
    gaps, since = [], 0
    for row in (np.flatnonzero(steps > jump) + 1).tolist():
        # A late packet is made up for by the next ones: only a lasting delay is a gap.
        start = max(since, row - CATCH_UP_ROWS)
        near = times[start : row + CATCH_UP_ROWS]
        delays = near - near[0] - step * np.arange(len(near))
        lasting = min(delays[row - start :].min() - delays[: row - start].min(), steps[row - 1])
        if lasting > jump / 2:
            gaps.append((row, round(lasting / step)))
            since = row
    found = np.array(gaps, dtype=float).reshape(-1, 2)
    return found[:, 0].astype(int), found[:, 1]


def _fit_step(times: FloatArray, steps: FloatArray, gap_rows: IntArray) -> tuple[float, float]:
    """The slope of time over the rows and its relative error. Gaps play no part: each stretch has its own level."""
    stride = len(steps) // FITTED_ROWS | 1
    rows = np.flatnonzero(steps[::stride]) * stride + 1  # of the rows that share a stamp, only the first is on time
    stretch = np.searchsorted(gap_rows, rows, side="right")
    sizes = np.maximum(np.bincount(stretch), 1)
    x, y = (v - (np.bincount(stretch, v) / sizes)[stretch] for v in (rows.astype(float), times[rows] - times[0]))
    if not x @ y > 0:
        return float(steps.mean()), 0.0
    slope = float(x @ y / (x @ x))
    return slope, float(np.std(y - slope * x) / np.sqrt(x @ x) / slope)


def _round_rate(rate_hz: float, error: float) -> float:
    """Rounded or jittery stamps turn 360 Hz into 359.997: give back the whole number where the fit allows it."""
    whole = rate_hz >= 1 and abs(rate_hz - round(rate_hz)) < min(max(4 * error, 1e-4), 2e-3) * rate_hz
    return float(round(rate_hz)) if whole else round(rate_hz, 3)

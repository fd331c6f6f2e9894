"""One recording, whatever file it came from."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from numbers import Real
from typing import Any, Literal, Self, get_args

import numpy as np
from numpy.typing import ArrayLike

from services.arrays import FloatArray
from services.errors import CannotAnswerError, LatidoError
from services.leads import KNOWN_LEADS, LIMB_WEIGHTS, TWELVE_LEADS, is_inverted, number_channels, standard_name
from services.messages import Message

Sex = Literal["female", "male"]
LONG_S = 299.5  # from five minutes on, nobody reads every beat: the record is taken in parts, and gets an overview
MIN_RATE_HZ, MAX_RATE_HZ = 50.0, 20_000.0  # below 50 Hz a QRS falls between samples
MIN_DURATION_S = 0.5
MAX_LEADS = 40  # more unnamed columns than this are samples or features
MAX_AGE_YEARS = 125
BEYOND_ANY_AMPLIFIER_MV = 70.0  # up to this, a tall trace may be a loose electrode's swings, truly recorded
SCANNED_SAMPLES = 2**16  # at a time, in search of a lead's first or last one

# With the arm cables exchanged, what each lead should have shown: (the recorded lead, its sign).
_ARM_SWAP = {"I": ("I", -1), "II": ("III", 1), "III": ("II", 1), "aVR": ("aVL", 1), "aVL": ("aVR", 1)}


@dataclass(frozen=True, eq=False)
class Record:
    """Samples in mV as (leads, time), with NaN where the recording has a gap.

    Where `calibrated` is false the file gave converter counts: the samples are scaled to a plausible size, and no
    amplitude may be reported. `warnings` say what was assumed on reading; `derived` leads were computed, not recorded.
    `recorded_at` is when the first sample was taken, by the recorder's clock and without a zone. It could identify the
    patient, so it is left out of exports and of the repr.
    """

    name: str
    samples_mv: FloatArray
    rate_hz: float
    leads: tuple[str, ...]
    age_years: float | None = None
    sex: Sex | None = None
    calibrated: bool = True
    derived: tuple[str, ...] = ()
    warnings: tuple[Message, ...] = ()
    recorded_at: datetime | None = None

    @classmethod
    def from_array(
        cls,
        samples_mv: ArrayLike,
        rate_hz: float,
        leads: Sequence[str] | None = None,
        *,
        name: str = "ECG",
        age_years: float | None = None,
        sex: Sex | None = None,
    ) -> Self:
        """Make a record from samples in memory. Missing limb leads are derived, and leads put in standard order.

        Parameters
        ----------
        samples_mv : array_like or DataFrame
            Millivolts, with NaN for a gap: one trace, (leads, time) or (time, leads). They are copied. A DataFrame
            gives its columns that are named as leads, or else all but a column of times.
        rate_hz : float
            The sampling rate, from 50 to 20,000 Hz.
        leads : sequence of str, optional
            A name for each lead, in any usual spelling, or the columns to take from a DataFrame. Twelve leads without
            names are taken to be in standard order; any other number gets only its rhythm read.
        name : str, optional
            What reports call the record.
        age_years : float, optional
        sex : {"female", "male"}, optional

        Raises
        ------
        LatidoError
            If an argument cannot be right, such as samples in microvolts. The message names it.

        Examples
        --------
        >>> import numpy as np
        >>> from latido import Record
        >>> record = Record.from_array(np.zeros((5000, 2)), rate_hz=500, leads=["Lead I", "ii"])
        >>> record
        <Record 'ECG': 10 s at 500 Hz, I II III aVR aVL aVF>
        >>> record.derived
        ('III', 'aVR', 'aVL', 'aVF')
        """
        _check_number("rate_hz", rate_hz, MIN_RATE_HZ, MAX_RATE_HZ)
        _check_number("age_years", 0 if age_years is None else age_years, 0, MAX_AGE_YEARS)
        if sex not in (None, *get_args(Sex)):
            raise LatidoError("sex_invalid", "sex must be 'female', 'male' or None, not {given!r}.", given=sex)
        labels = None if leads is None else leads.split(",") if isinstance(leads, str) else list(map(str, leads))
        if hasattr(samples_mv, "columns"):
            samples_mv, labels = _pick_columns(samples_mv, labels)
        samples = _copy_samples(samples_mv, rate_hz)
        names, warnings = _name_rows(samples, labels)
        return cls(name, samples, float(rate_hz), names, age_years, sex, warnings=warnings).with_limb_leads()

    def __repr__(self) -> str:
        return f"<Record {self.name!r}: {self.duration_s:g} s at {self.rate_hz:g} Hz, {' '.join(self.leads)}>"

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

    @property
    def lead_spans_s(self) -> dict[str, tuple[float, float] | None]:
        """For each lead, the start and end of the time in which it was recorded; None if it has no sample.

        They differ where leads were recorded in turn, as in a 3×4 layout. A span may have gaps within it.
        """
        spans: dict[str, tuple[float, float] | None] = dict.fromkeys(self.leads)
        for lead, trace in zip(self.leads, self.samples_mv, strict=True):
            if (start := _count_leading_gap(trace)) < len(trace):
                spans[lead] = start / self.rate_hz, (len(trace) - _count_leading_gap(trace[::-1])) / self.rate_hz
        return spans

    def trace(self, lead: str) -> FloatArray:
        if lead not in self.leads:
            raise CannotAnswerError(
                "no_such_lead", "This record has no lead {lead}. Choose from {leads}.", lead=lead, leads=self.leads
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
        recorded_at = self.recorded_at and self.recorded_at + timedelta(
            seconds=min(start / self.rate_hz, self.duration_s)
        )
        return replace(self, samples_mv=self.samples_mv[:, start:end], recorded_at=recorded_at)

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


def measure_height(values: FloatArray, rate_hz: float) -> float:
    """The typical range within two seconds, over the stretches that are not flat; 0 if all are."""
    starts = np.arange(0, values.shape[1], round(2 * rate_hz))
    ranges = np.fmax.reduceat(values, starts, axis=1) - np.fmin.reduceat(values, starts, axis=1)
    moving = ranges[ranges > 0]
    return float(np.median(moving)) if moving.size else 0.0


def _count_leading_gap(trace: FloatArray) -> int:
    for start in range(0, len(trace), SCANNED_SAMPLES):
        if (known := np.isfinite(trace[start : start + SCANNED_SAMPLES])).any():
            return start + int(known.argmax())
    return len(trace)


def _check_number(argument: str, given: object, low: float, high: float) -> None:
    if not (isinstance(given, Real) and low <= float(given) <= high):
        facts = {"argument": argument, "low": low, "high": high, "given": given}
        raise LatidoError("argument_out_of_range", "{argument} must be {low:g} to {high:g}, not {given!r}.", **facts)


def _pick_columns(frame: Any, asked: list[str] | None) -> tuple[ArrayLike, list[str] | None]:
    """A DataFrame's signals and their labels. `asked` picks among named columns, and names the others."""
    by_name = {standard_name(str(column)) or str(column): column for column in frame.columns}
    columns = [column for column in frame.columns if standard_name(str(column))]
    missing = [name for name in asked or () if (standard_name(name) or name) not in by_name]
    if missing and columns:
        raise LatidoError("leads_not_columns", "leads has {missing}, which samples_mv lacks.", missing=missing)
    if asked and not missing:
        columns = [by_name[standard_name(name) or name] for name in asked]
    elif not columns:
        columns = [column for column, x in frame.items() if not (x.is_monotonic_increasing and x.iloc[:100].is_unique)]
    labelled = not missing and all(isinstance(column, str) for column in columns)
    return frame[columns], columns if labelled else asked


def _copy_samples(given: ArrayLike, rate_hz: float) -> FloatArray:
    """The samples as (leads, time), where time is the longer side."""
    try:
        values = np.atleast_2d(np.asarray(given, dtype=float).squeeze())
    except (TypeError, ValueError):
        raise LatidoError("samples_not_numbers", "samples_mv must be numbers, as many for each lead.") from None
    if values.ndim > 2 or not 0 < min(values.shape) <= MAX_LEADS or max(values.shape) < MIN_DURATION_S * rate_hz:
        raise LatidoError(
            "samples_misshapen",
            "samples_mv must be 1 to {limit} leads of {least_s:g} s or more, not {shape: × } values.",
            limit=MAX_LEADS,
            least_s=MIN_DURATION_S,
            shape=values.shape,
        )
    samples = (values.T if len(values) > values.shape[1] else values).copy()
    samples[np.isinf(samples)] = np.nan
    if np.isnan(samples).all():
        raise LatidoError("samples_all_missing", "samples_mv must hold samples, not only NaN.")
    if (height := measure_height(samples, rate_hz)) > BEYOND_ANY_AMPLIFIER_MV:
        raise LatidoError(
            "samples_not_millivolts",
            "samples_mv must be in millivolts, but the trace is {height:.0f} high. Divide microvolts by 1000.",
            height=height,
        )
    return samples


def _name_rows(samples: FloatArray, labels: Sequence[str] | None) -> tuple[tuple[str, ...], tuple[Message, ...]]:
    """The leads' standard names, and what was assumed. A row labelled as the Cabrera order's -aVR is turned back."""
    count = len(samples)
    if labels is None and count == len(TWELVE_LEADS):
        return TWELVE_LEADS, (
            Message("array_order_assumed", "No leads given: assumed I, II, III, aVR, aVL, aVF, V1 to V6."),
        )
    if labels is None:
        labels = number_channels(count) if count > 1 else ["ECG"]
    names = tuple(standard_name(label) or label.strip() for label in labels)
    if not len(set(names)) == len(names) == count:
        raise LatidoError(
            "leads_miscounted",
            "leads must name each of the {count} in samples_mv once, unlike {given!r}.",
            count=count,
            given=labels,
        )
    samples[[is_inverted(label) for label in labels]] *= -1
    unnamed = Message(
        "array_leads_unnamed", "The leads are not known: name them with leads= to get more than the rhythm."
    )
    return names, () if set(names) & set(KNOWN_LEADS) else (unnamed,)

"""What is wrong with each lead, and which stretches of the record cannot be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from services.arrays import BoolArray, FloatArray, IntArray
from services.leads import LIMB_WEIGHTS
from services.messages import Message
from services.record import Record
from services.signal.beats import Beats, Span, merge_spans
from services.signal.filters.diagnostic import Cleaning
from services.signal.numerics import correlate_with_others, cut_windows, find_runs, split_blocks, take_quantile

FLAT = Message("lead_flat", "flat or detached")
FLAT_AT_TIMES = Message("lead_flat_at_times", "flat or detached at times")
NO_HEARTBEAT = Message("lead_no_heartbeat", "noise without a heartbeat")
TOO_NOISY = Message("lead_too_noisy", "swamped by noise")
CLIPPED = Message("lead_clipped", "clipped")
MAINS = Message("lead_mains", "mains hum")
WANDER = Message("lead_wander", "baseline wander")
MUSCLE = Message("lead_muscle", "muscle noise")
GAPS = Message("lead_gaps", "gaps")

FLAT_MV = 0.02  # peak to peak: a fifth of a small box
STUCK_S = 1.0  # a live electrode never gives the very same value for this long, not even in asystole...
COARSE_STUCK_S = 3.0  # ...unless the converter is so coarse that most samples repeat the one before
NEARLY_ALL = 0.9  # of a length of time
LEAST_LIVE_SHARE = 0.5  # of the best lead's live time: with less, a lead's median beat is mostly its gaps
CLIPPED_S = 0.012  # held at the lead's very highest or lowest value
CLIPPED_TIMES = 3
MAINS_MV = 0.03  # amplitude: over half a millimetre from peak to peak
WANDER_MV = 1.0  # peak to peak in 10 s
MUSCLE_MV = 0.035  # root mean square above some 35 Hz: a trace one to two millimetres thick
MUSCLE_SMOOTHING_S = 0.014
SEVERE_MUSCLE_SHARE = 0.1  # of the QRS's height
LEAST_AGREEMENT = 0.5  # median correlation of a lead's beats with the mean of its other beats
POOR_AGREEMENT = 0.8
SWAMPED = 6.0  # times the scatter of the quieter leads' beats
HUM_RESIDUE = 0.05  # a lead that is this small beside the hum taken out of it held nothing else
AGREEMENT_BEATS = 40
AGREEMENT_REACH_S = 0.15
ARTEFACT_WINDOW_S = 0.5
ARTEFACT_SD = 4.5
ARTEFACT_QRS_HEIGHTS = 2.0  # an ectopic beat is an outlier too, but seldom this large
PAUSE_S = 2.0
AFTER_BEAT_S, BEFORE_BEAT_S = 0.45, 0.1  # clear of the T wave before a pause and of the QRS after it
OVERLOAD_MV = 2.0  # far more than breathing, P waves or a late T wave can move the trace
POOR_SHARE = 0.3  # of the record's length in gaps and artefacts


@dataclass(frozen=True)
class LeadQuality:
    """A lead that is not `usable` takes no part in any measurement."""

    lead: str
    problems: tuple[Message, ...]
    usable: bool


@dataclass(frozen=True)
class Quality:
    """`gaps` are spans in which no lead can be read; `artefacts` are spans to shade and to leave out of features.

    `poor` means that the record as a whole should be taken again.
    """

    leads: dict[str, LeadQuality]
    gaps: tuple[Span, ...] = ()
    artefacts: tuple[Span, ...] = ()
    poor: bool = False

    @cached_property
    def good_leads(self) -> tuple[str, ...]:
        return tuple(lead for lead, quality in self.leads.items() if quality.usable)


@dataclass(frozen=True, eq=False)
class Contact:
    """Where the electrodes gave a signal at all: what can be known before the beats are found."""

    silent: BoolArray  # (leads, time): missing, or stuck at one value
    flat: BoolArray
    live: BoolArray
    gaps: tuple[Span, ...]


def check_contact(record: Record, cleaning: Cleaning) -> Contact:
    silent = ~np.isfinite(record.samples_mv)
    repeats = record.samples_mv[:, 1:] == record.samples_mv[:, :-1]
    for row in _find_still_leads(repeats, STUCK_S * record.rate_hz):
        runs = find_runs(repeats[row])
        least_s = COARSE_STUCK_S if repeats[row].mean() > 0.5 else STUCK_S
        for start, stop in runs[runs[:, 1] - runs[:, 0] >= least_s * record.rate_hz]:
            silent[row, start : stop + 1] = True
    if not silent.any() and (cleaning.bands.measure_spread() > FLAT_MV).all():  # the range is twice that at least
        return Contact(silent, np.zeros(len(silent), bool), np.ones(len(silent), bool), ())
    heard = np.where(silent, 0, cleaning.samples_mv)
    flat = heard.max(axis=1, initial=0) - heard.min(axis=1, initial=0) < FLAT_MV
    live_count = np.where(flat, 0, (~silent).sum(axis=1))
    live = ~flat & (live_count >= LEAST_LIVE_SHARE * live_count.max())
    if live_count.max() < NEARLY_ALL * record.sample_count:
        # Leads recorded in turn, as in a printed ECG, share no beats: only those that go with the best one count.
        best = np.argmax(live_count >= NEARLY_ALL * live_count.max())
        live &= np.count_nonzero(~silent & ~silent[best], axis=1) >= LEAST_LIVE_SHARE * live_count[best]
    all_silent = np.all(silent[live] if live.any() else silent, axis=0)
    return Contact(silent, flat, live, _to_spans(all_silent, record.rate_hz))


def _find_still_leads(repeats: BoolArray, least: float) -> IntArray:
    """The leads that may hold a run of `least` repeats: such a run covers a whole block of half that length."""
    return np.flatnonzero(split_blocks(repeats, int(least / 2)).all(axis=-1).any(axis=-1))


def assess_quality(
    record: Record, cleaning: Cleaning, contact: Contact, beats: Beats, doubtful: Sequence[Span] = ()
) -> Quality:
    """Judge each lead, given the beats that the leads found together and the spans in which those are in doubt."""
    if not contact.live.any():
        problems = [(MAINS,) if size_mv > MAINS_MV else (FLAT,) for size_mv in cleaning.mains_mv]
        dead = {lead: LeadQuality(lead, own, False) for lead, own in zip(record.leads, problems, strict=True)}
        return Quality(dead, contact.gaps, poor=True)
    clean = cleaning.samples_mv.astype(np.float32)
    clean[contact.silent] = 0
    height_mv = take_quantile(np.ptp(split_blocks(clean, round(2 * record.rate_hz)), axis=-1))
    muscle_mv = _measure_muscle_noise(clean, record.rate_hz)
    agreement, scatter_mv = _compare_beats(clean, record.rate_hz, beats)
    swamped = (agreement < POOR_AGREEMENT) & (scatter_mv > SWAMPED * take_quantile(scatter_mv[contact.live], 0.3))
    empty = (agreement < LEAST_AGREEMENT) | (height_mv < HUM_RESIDUE * cleaning.mains_mv) | _find_square_waves(record)
    missing = ~np.isfinite(record.samples_mv)
    signs: dict[Message, Any] = {
        NO_HEARTBEAT: contact.live & empty,
        TOO_NOISY: contact.live & swamped & ~empty,
        FLAT_AT_TIMES: (contact.silent & ~missing).any(axis=1),
        GAPS: missing.any(axis=1),
        CLIPPED: _find_clipping(record, contact),
        MAINS: cleaning.mains_mv > MAINS_MV,
        WANDER: cleaning.wander_mv > WANDER_MV,
        MUSCLE: muscle_mv > MUSCLE_MV,
    }
    usable = contact.live & ~empty & ~swamped
    leads = {}
    for row, lead in enumerate(record.leads):
        found = (FLAT,) if contact.flat[row] else tuple(problem for problem, shown in signs.items() if shown[row])
        leads[lead] = LeadQuality(lead, found, bool(usable[row]))
    artefacts = merge_spans([*_find_artefacts(clean[usable], record.rate_hz, height_mv[usable]), *doubtful])
    lost_s = sum(end - start for start, end in merge_spans([*beats.gaps, *artefacts]))
    sound = usable & (agreement >= POOR_AGREEMENT) & (muscle_mv < SEVERE_MUSCLE_SHARE * height_mv)
    return Quality(leads, beats.gaps, artefacts, bool(sound.mean() < 0.5 or lost_s > POOR_SHARE * record.duration_s))


def find_overloads(record: Record, contact: Contact, times_s: FloatArray) -> list[Span]:
    """Pauses in which the baseline of every live lead swings widely: an overloaded amplifier, and not a still heart."""
    spans = []
    for before in np.flatnonzero(np.diff(times_s) > PAUSE_S):
        span = (float(times_s[before]) + AFTER_BEAT_S, float(times_s[before + 1]) - BEFORE_BEAT_S)
        samples = record.window(*span).samples_mv[contact.live]
        if np.isfinite(samples).all() and np.ptp(samples, axis=1).min() > OVERLOAD_MV:
            spans.append(span)
    return spans


def drop_redundant(leads: Sequence[str]) -> tuple[str, ...]:
    """At most three limb leads: the others repeat them, and would let one loose limb electrode outvote the chest."""
    spare = [lead for lead in LIMB_WEIGHTS if lead in leads][3:]
    return tuple(lead for lead in leads if lead not in spare)


def _measure_muscle_noise(clean: FloatArray, rate_hz: float) -> FloatArray:
    """The usual size of what a short moving average removes. The median over time passes over the QRS complexes."""
    step = max(1, round(MUSCLE_SMOOTHING_S / 2 * rate_hz))
    if clean.shape[1] <= 2 * step:
        return np.zeros(len(clean))
    bend = clean[:, step:-step] - (clean[:, : -2 * step] + clean[:, 2 * step :]) / 2
    blocks = split_blocks(bend, round(0.1 * rate_hz))
    return np.sqrt(take_quantile(np.vecdot(blocks, blocks)) / blocks.shape[-1] / 1.5)


def _compare_beats(clean: FloatArray, rate_hz: float, beats: Beats) -> tuple[FloatArray, FloatArray]:
    """For each lead, how well its dominant beats correlate (0 without any, 1 with too few) and how far they scatter."""
    times_s = beats.times_s[beats.dominant]
    if len(times_s) < 3:
        return np.full(len(clean), float(len(beats) > 0)), np.zeros(len(clean))
    times_s = times_s[:: 1 + len(times_s) // AGREEMENT_BEATS]
    reach = round(AGREEMENT_REACH_S * rate_hz)
    windows = cut_windows(clean, np.rint(times_s * rate_hz).astype(int) - reach, 2 * reach)
    # Means of 10 ms leave out the noise that only a faster recorder would see.
    windows = split_blocks(windows, round(0.01 * rate_hz)).mean(axis=-1)
    windows -= windows.mean(axis=-1, keepdims=True)
    scatter_mv = take_quantile(np.abs(windows - take_quantile(windows, axis=0)).mean(axis=-1), axis=0)
    return take_quantile(correlate_with_others(windows), 0.6, axis=0), scatter_mv


def _find_square_waves(record: Record) -> BoolArray:
    """Leads that only jump between two levels, as a calibration signal or an amplifier with an open input does."""
    samples = record.samples_mv[:, ::3].copy()
    high, low = np.fmax.reduce(samples, axis=1, keepdims=True), np.fmin.reduce(samples, axis=1, keepdims=True)
    at_high = (samples >= 0.95 * high + 0.05 * low).mean(axis=1)
    at_low = (samples <= 0.95 * low + 0.05 * high).mean(axis=1)
    return (np.minimum(at_high, at_low) > 0.1) & (at_high + at_low > 0.9)


def _find_clipping(record: Record, contact: Contact) -> BoolArray:
    """Leads that time and again rest at their extreme value, having run into it too steeply for a rounded peak."""
    clipped = np.zeros(len(record.leads), dtype=bool)
    shortest = max(2, round(CLIPPED_S * record.rate_hz))
    samples = np.where(contact.silent, np.nan, record.samples_mv) if contact.silent.any() else record.samples_mv
    for extreme in (np.fmax, np.fmin):
        rails = extreme.reduce(samples, axis=1)
        touches = samples == rails[:, None]
        for row in np.flatnonzero(contact.live).tolist():
            if np.count_nonzero(touches[row]) < CLIPPED_TIMES * shortest:
                continue
            rail, trace = rails[row], samples[row][~contact.silent[row]]
            runs = find_runs(trace == rail)
            approach_mv = np.abs(trace[np.maximum(runs[:, 0] - shortest, 0)] - rail)
            held = np.diff(runs[approach_mv > 0.05 * np.ptp(trace)])[:, 0]
            clipped[row] |= held[held >= shortest].sum() >= CLIPPED_TIMES * shortest
    return clipped


def _find_artefacts(clean: FloatArray, rate_hz: float, height_mv: FloatArray) -> tuple[Span, ...]:
    """Windows in which some lead's maximum or minimum lies far from those of its other windows."""
    if not len(clean):
        return ()
    windows = split_blocks(clean, round(ARTEFACT_WINDOW_S * rate_hz))
    least_mv = ARTEFACT_QRS_HEIGHTS * np.maximum(height_mv, take_quantile(height_mv, 0.75))[:, None]
    outlying = np.zeros(windows.shape[1], dtype=bool)
    for extremes in (windows.max(axis=-1), windows.min(axis=-1)):
        distance = np.abs(extremes - take_quantile(extremes)[:, None])
        # The artefacts must not set their own yardstick, so the spread is taken without the largest fifth.
        spread = np.minimum(distance, take_quantile(distance, 0.8)[:, None])
        limit = ARTEFACT_SD * np.sqrt(np.square(spread).mean(axis=1, keepdims=True))
        outlying |= ((distance > limit) & (np.abs(extremes) > least_mv)).any(axis=0)
    return _to_spans(outlying, rate_hz / windows.shape[-1])


def _to_spans(mask: BoolArray, rate_hz: float) -> tuple[Span, ...]:
    return tuple((start / rate_hz, stop / rate_hz) for start, stop in find_runs(mask).tolist())

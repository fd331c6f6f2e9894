"""Measurements that need a look at once, whatever the models find."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from services.clock import format_duration
from services.diagnosis.criteria import WIDE_QRS_MS
from services.diagnosis.overview import measure_rates
from services.diagnosis.statements import CRITICAL_VALUES, Case, Level, StatementKind
from services.inference.findings.model import STRIP_S
from services.leads import CHEST_LEADS
from services.messages import N_, Message, counted

CRITICAL_SLOW_BPM, CRITICAL_FAST_BPM = 40, 150
CRITICAL_PAUSE_S = 3.0
CRITICAL_QTC_MS = 500
# Above the usual criteria for infarction, which many healthy people meet. V2 and V3 are normally the highest.
CRITICAL_ST_MV, CRITICAL_ANTERIOR_ST_MV = 0.15, 0.3
CONTIGUOUS_LEADS = (("II", "III"), ("II", "aVF"), ("III", "aVF"), ("I", "aVL"), *pairwise(CHEST_LEADS))


def _find_extreme_rates(case: Case) -> Iterator[Message]:
    """The whole record's rate, or failing that its slowest and fastest ten seconds, which an average would hide."""
    rate_bpm = case.analysis.measurements.heart_rate_bpm
    if rate_bpm and (extreme := _judge_rate(rate_bpm)):
        yield extreme
    elif rate_bpm and case.analysis.record.duration_s >= 2 * STRIP_S:
        starts_s, rates_bpm = measure_rates(case.analysis.beats)
        for i in dict.fromkeys((rates_bpm.argmin(), rates_bpm.argmax()) if len(starts_s) else ()):
            if extreme := _judge_rate(float(rates_bpm[i])):
                start = case.format_time(starts_s[i])
                yield Message("passing_rate", "{rate}, for ten seconds from {start}", rate=extreme, start=start)


def _judge_rate(bpm: float) -> Message | None:
    if round(bpm) < CRITICAL_SLOW_BPM:
        return Message(
            "rate_slow", "Ventricular rate {bpm:.0f} a minute, under {limit}", bpm=bpm, limit=CRITICAL_SLOW_BPM
        )
    if round(bpm) > CRITICAL_FAST_BPM:
        return Message(
            "rate_fast", "Ventricular rate {bpm:.0f} a minute, over {limit}", bpm=bpm, limit=CRITICAL_FAST_BPM
        )
    return None


def _find_pause(case: Case) -> Iterator[Message]:
    """The longest stretch that has a signal but no beat; in a long record, of those that the overview confirmed."""
    if case.overview is None:
        yield from _find_pause_in_strip(case)
    elif pauses := [pause for pause in case.overview.pauses if round(pause.value, 2) > CRITICAL_PAUSE_S]:
        longest = max(pauses, key=lambda pause: pause.value)
        pause = _describe_pause(longest.value, case.format_time(longest.start_s))
        more = counted(
            "more_pauses",
            "{pause}, and {count} more over {limit_s:g} s",
            "{pause}, and {count} more over {limit_s:g} s",
            count=len(pauses) - 1,
            pause=pause,
            limit_s=CRITICAL_PAUSE_S,
        )
        yield more if len(pauses) > 1 else pause


def _find_pause_in_strip(case: Case) -> Iterator[Message]:
    """One that an end of the record cuts short counts too."""
    analysis = case.analysis
    edges_s = np.concatenate([[0], analysis.beats.times_s, [analysis.record.duration_s]])
    lengths_s = np.diff(edges_s).round(2)
    for start_s, end_s in analysis.quality.gaps:
        lengths_s[(edges_s[:-1] < end_s) & (edges_s[1:] > start_s)] = 0
    longest = int(lengths_s.argmax())
    if lengths_s[longest] > CRITICAL_PAUSE_S:
        start_s, end_s = edges_s[longest : longest + 2]
        cut_short = longest in (0, len(lengths_s) - 1)
        pause = _describe_pause(float(lengths_s[longest]), case.format_time(start_s), cut_short=cut_short)
        disturbed = any(first < end_s and last > start_s for first, last in analysis.quality.artefacts)
        yield Message("pause_or_artefact", "{pause}, or beats lost in an artefact", pause=pause) if disturbed else pause


def _describe_pause(length_s: float, start: str, *, cut_short: bool = False) -> Message:
    if cut_short:
        return Message("open_pause", "Pause of at least {length_s:.1f} s from {start}", length_s=length_s, start=start)
    return Message("pause", "Pause of {length_s:.1f} s from {start}", length_s=length_s, start=start)


def _find_silence(case: Case) -> Iterator[Message]:
    if case.overview and case.overview.silences:
        start_s, end_s = max(case.overview.silences, key=lambda span: span[1] - span[0])
        yield Message(
            "no_beat",
            "No beat for {length} from {start}: a lost electrode, or asystole",
            length=format_duration(end_s - start_s),
            start=case.format_time(start_s),
        )


def _find_st_elevation(case: Case) -> Iterator[Message]:
    """Marked elevation in contiguous leads, at J and 60 ms later. After a wide QRS it is to be expected."""
    raised_mv = {
        lead: x.st_j_mv
        for lead, x in case.analysis.measurements.per_lead.items()
        if min(x.st_j_mv, x.st_j60_mv) >= (CRITICAL_ANTERIOR_ST_MV if lead in ("V2", "V3") else CRITICAL_ST_MV)
    }
    paired = {lead for pair in CONTIGUOUS_LEADS if set(pair) <= raised_mv.keys() for lead in pair}
    if paired and (case.facts.qrs_ms or WIDE_QRS_MS) < WIDE_QRS_MS:
        leads, mv = [lead for lead in raised_mv if lead in paired], max(raised_mv[lead] for lead in paired)
        yield Message("st_elevation", "ST elevation of up to {mv:.2f} mV in {leads}", mv=mv, leads=leads)


def _find_critical_qtc(case: Case) -> Iterator[Message]:
    if (case.facts.qtc_ms or 0) <= CRITICAL_QTC_MS:
        return
    qtc = Message(
        "qtc_critical", "QTc {ms} ms (Fridericia), over {limit} ms", ms=case.facts.qtc_ms, limit=CRITICAL_QTC_MS
    )
    if len(case.analysis.quality.good_leads) == 1:
        yield Message("qtc_from_one_lead", "{qtc}, from one lead: check where the T wave ends", qtc=qtc)
    elif (case.facts.qrs_ms or 0) >= WIDE_QRS_MS:
        yield Message("qtc_with_wide_qrs", "{qtc}, with a wide QRS", qtc=qtc)
    else:
        yield qtc


ENTRIES = tuple(
    StatementKind(code, name, CRITICAL_VALUES, level=Level.CRITICAL, rule=rule)
    for code, name, rule in (
        ("EXTREME_RATE", N_("Very slow or very fast rate"), _find_extreme_rates),
        ("PAUSE", N_("Pause"), _find_pause),
        ("NO_BEAT", N_("Long stretch without a beat"), _find_silence),
        ("ST_ELEVATION", N_("Marked ST elevation"), _find_st_elevation),
        ("EXTREME_QTC", N_("Very long QTc"), _find_critical_qtc),
    )
)

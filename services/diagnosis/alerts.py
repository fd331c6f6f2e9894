"""What must be said whatever the models find: urgent numbers, and reasons to doubt the reading."""

from itertools import pairwise

import numpy as np

from services.analysis import Analysis
from services.analysis.warnings import POOR
from services.arrays import FloatArray
from services.clock import format_duration, format_time
from services.diagnosis.criteria import WIDE_QRS_MS
from services.diagnosis.episodes import EPISODE_STRIPS
from services.diagnosis.overview import Overview, measure_rates
from services.diagnosis.rules import LIKELIER_THAN_NOT
from services.inference.findings.lead_sets import TWELVE, Coverage, LeadSet
from services.inference.findings.model import OUTPUTS, STRIP_S, FindingsModel, Prediction
from services.leads import CHEST_LEADS
from services.normal_ranges import ADULT_YEARS
from services.signal.waves.measurements import Measurements

URGENT_SLOW_BPM, URGENT_FAST_BPM = 40, 150
URGENT_PAUSE_S = 3.0
URGENT_QTC_MS = 500
# Above the usual criteria for infarction, which many healthy people meet. V2 and V3 are normally the highest.
URGENT_ST_MV, URGENT_ANTERIOR_ST_MV = 0.15, 0.3
NEIGHBOURING_LEADS = (("II", "III"), ("II", "aVF"), ("III", "aVF"), ("I", "aVL"), *pairwise(CHEST_LEADS))
SHORT_RECORD_S = 8.0
ODD_CORRELATION = 0.5  # with the usual beat; noise alone seldom brings one this low
FLUTTER_RATES_BPM = (125, 175)  # half the usual atrial rates of flutter
FEW_LEADS_QRS_SHORTFALL_MS = 20  # the trained range was measured across 12 leads, and fewer miss the QRS's ends

NOT_LOOKED_FOR = (
    "Latido does not look for acute infarction, ventricular tachycardia, or second- and third-degree block. "
    "No finding does not mean a healthy heart."
)


def list_urgent(analysis: Analysis, offset_s: float = 0.0, overview: Overview | None = None) -> list[str]:
    if analysis.problem:
        return []
    measured = analysis.measurements
    pauses = _check_day(overview, offset_s) if overview else _check_pauses(analysis, offset_s)
    lines = [*_check_rate(analysis, offset_s), *pauses, *_check_st(measured)]
    if round(measured.qtc_fridericia_ms or 0) > URGENT_QTC_MS:
        doubt = ", from one lead: check where the T wave ends" * (len(analysis.quality.good_leads) == 1)
        doubt = doubt or ", with a wide QRS" * (round(measured.qrs_ms or 0) >= WIDE_QRS_MS)
        lines.append(f"QTc {measured.qtc_fridericia_ms:.0f} ms (Fridericia), over {URGENT_QTC_MS} ms{doubt}")
    return lines


def _check_st(measured: Measurements) -> list[str]:
    """Marked elevation in neighbouring leads, at J and 60 ms later. After a wide QRS it is to be expected."""
    if round(measured.qrs_ms or WIDE_QRS_MS) >= WIDE_QRS_MS:
        return []
    raised_mv = {
        lead: x.st_j_mv
        for lead, x in measured.per_lead.items()
        if x.st_j_mv is not None
        and min(x.st_j_mv, x.st_j60_mv or 0) >= (URGENT_ANTERIOR_ST_MV if lead in ("V2", "V3") else URGENT_ST_MV)
    }
    paired = {lead for pair in NEIGHBOURING_LEADS if set(pair) <= raised_mv.keys() for lead in pair}
    if not (leads := [lead for lead in raised_mv if lead in paired]):
        return []
    return [f"ST elevation of up to {max(map(raised_mv.__getitem__, leads)):.2f} mV in {', '.join(leads)}"]


def _check_rate(analysis: Analysis, offset_s: float) -> list[str]:
    """The whole record's rate, or failing that its slowest and fastest ten seconds, which an average would hide."""
    rate_bpm = analysis.measurements.heart_rate_bpm
    if rate_bpm is None:
        return []
    if words := _judge_rate(rate_bpm):
        return [words]
    if analysis.record.duration_s < 2 * STRIP_S:
        return []
    starts_s, rates_bpm = measure_rates(analysis.beats)
    if not len(starts_s):
        return []
    return [
        f"{words}, for ten seconds from {_name_time(analysis, offset_s + starts_s[i])}"
        for i in dict.fromkeys((rates_bpm.argmin(), rates_bpm.argmax()))
        if (words := _judge_rate(rates_bpm[i]))
    ]


def _name_time(analysis: Analysis, time_s: float) -> str:
    return format_time(time_s, analysis.record.duration_s if analysis.scan else None)


def _judge_rate(rate_bpm: float) -> str | None:
    if URGENT_SLOW_BPM <= round(rate_bpm) <= URGENT_FAST_BPM:
        return None
    limit = f"under {URGENT_SLOW_BPM}" if rate_bpm < URGENT_SLOW_BPM else f"over {URGENT_FAST_BPM}"
    return f"Ventricular rate {rate_bpm:.0f} a minute, {limit}"


def _check_pauses(analysis: Analysis, offset_s: float) -> list[str]:
    """The longest stretch that has a signal but no beat. One that an end of the record cuts short counts too."""
    edges_s = np.concatenate([[0], analysis.beats.times_s, [analysis.record.duration_s]])
    lengths_s = np.diff(edges_s).round(2)
    for start_s, end_s in analysis.quality.gaps:
        lengths_s[(edges_s[:-1] < end_s) & (edges_s[1:] > start_s)] = 0
    longest = int(lengths_s.argmax())
    if lengths_s[longest] <= URGENT_PAUSE_S:
        return []
    length = f"{'at least ' * (longest in (0, len(lengths_s) - 1))}{lengths_s[longest]:.1f} s"
    start_s, end_s = edges_s[longest : longest + 2]
    disturbed = any(first < end_s and last > start_s for first, last in analysis.quality.artefacts)
    return [f"Pause of {length} from {format_time(offset_s + start_s)}{', or beats lost in an artefact' * disturbed}"]


def _check_day(overview: Overview, offset_s: float) -> list[str]:
    """The longest of the pauses that the overview could confirm, and of the silences that it could not explain."""
    lines, pauses = [], [pause for pause in overview.pauses if round(pause.value, 2) > URGENT_PAUSE_S]
    if pauses:
        longest = max(pauses, key=lambda pause: pause.value)
        others = f", and {len(pauses) - 1} more over {URGENT_PAUSE_S:g} s" * (len(pauses) > 1)
        start = format_time(offset_s + longest.start_s, overview.duration_s)
        lines.append(f"Pause of {longest.value:.1f} s from {start}{others}")
    if overview.silences:
        start_s, end_s = max(overview.silences, key=lambda span: span[1] - span[0])
        start = format_time(offset_s + start_s, overview.duration_s)
        lines.append(f"No beat for {format_duration(end_s - start_s)} from {start}: a lost electrode, or asystole")
    return lines


def list_cautions(analysis: Analysis, lead_set: LeadSet, model: FindingsModel) -> list[str]:
    record, measured, cautions = analysis.record, analysis.measurements, []
    if record.age_years is not None and record.age_years < ADULT_YEARS:
        cautions.append(
            "This is a child's ECG. The model and its criteria are for adults, and a child's normal rate, axis and "
            "T waves may be reported as findings."
        )
    if analysis.quality.poor:
        cautions.append(POOR)
    narrowest_ms, widest_ms = model.qrs_range_ms
    shortfall_ms = FEW_LEADS_QRS_SHORTFALL_MS * (lead_set != TWELVE)
    for name, value, unit, (low, high) in (
        ("rate", measured.heart_rate_bpm, "a minute", model.rate_range_bpm),
        ("QRS width", measured.qrs_ms, "ms", (narrowest_ms - shortfall_ms, widest_ms)),
    ):
        if value is not None and not round(low) <= round(value) <= round(high):
            cautions.append(
                f"The {name}, {value:.0f} {unit}, is outside what the model was trained on ({low:.0f} to {high:.0f}). "
                "Read the trace itself."
            )
    if record.duration_s < SHORT_RECORD_S:
        cautions.append(
            f"The model was trained on ten seconds. In {record.duration_s:.1f} s it can mistake the rhythm."
        )
    if set(TWELVE.leads) <= set(record.leads) and record.calibrated and lead_set != TWELVE:
        cautions.append(f"Not every lead is usable, so the findings come from {lead_set.name}.")
    elif lead_set.view == Coverage.RHYTHM:
        cautions.append("Only the rhythm is judged: other findings need lead I or II, named and calibrated.")
    return cautions


def list_doubts(analysis: Analysis, present: set[str], offset_s: float) -> list[str]:
    """The commonest ways in which this particular reading could be wrong."""
    doubts = []
    low, high = FLUTTER_RATES_BPM
    if "STach" in present and low <= (analysis.measurements.heart_rate_bpm or 0) <= high:
        doubts.append("At this rate, flutter with 2:1 conduction can pass for sinus tachycardia. Look at II and V1.")
    if analysis.scan:  # noise is left out of its counts, and a day always has some odd beat
        return doubts
    if present & {"PAC", "PVC"} and analysis.quality.artefacts:
        doubts.append("The record has artefacts, which can pass for premature beats. Check them on the trace.")
    # Escape beats and a passing block have no class of their own.
    odd_s = analysis.beats.times_s[analysis.beats.correlation < ODD_CORRELATION] + offset_s
    if len(odd_s) and not present & {"PVC", "PR"}:
        count = (
            "One beat has quite another shape, at"
            if len(odd_s) == 1
            else f"{len(odd_s)} beats have quite another shape, from"
        )
        doubts.append(f"{count} {format_time(odd_s[0])}, which no finding explains. Look for ectopy or artefact.")
    return doubts


def describe_strips(prediction: Prediction, offset_s: float, *, fibrillating: bool) -> list[str]:
    """What the summary of a record of a few minutes leaves out."""
    flagged = prediction.by_strip[:, OUTPUTS.index("AF")] >= LIKELIER_THAN_NOT
    if fibrillating or not len(starts_s := _find_episodes(flagged, prediction.starts_s)):
        return []
    return [
        f"Part of the record looks like atrial fibrillation: {flagged.sum()} of {len(flagged)} ten-second strips, "
        f"with a run from {format_time(offset_s + starts_s[0])}."
    ]


def _find_episodes(flagged: np.ndarray, starts_s: FloatArray) -> FloatArray:
    runs = np.convolve(flagged, np.ones(EPISODE_STRIPS))[EPISODE_STRIPS - 1 :]
    return starts_s[runs == EPISODE_STRIPS]

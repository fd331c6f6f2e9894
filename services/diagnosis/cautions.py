"""Reasons to doubt a reading: a record unlike the training data, and the commonest ways of being wrong."""

from collections.abc import Iterator

import numpy as np

from services.analysis.notices import POOR
from services.diagnosis.catalogue.rhythm import ATRIAL_RHYTHMS
from services.diagnosis.criteria import LIKELIER_THAN_NOT
from services.diagnosis.episodes import EPISODE_STRIPS
from services.diagnosis.statements import Case
from services.inference.findings.lead_sets import TWELVE, Coverage
from services.inference.findings.model import OUTPUTS, FindingsModel, Prediction
from services.messages import Message, counted
from services.normal_ranges import ADULT_YEARS

SHORT_RECORD_S = 8.0
ODD_CORRELATION = 0.5  # with the usual beat; noise alone seldom brings one this low
FLUTTER_RATES_BPM = (125, 175)  # half the usual atrial rates of flutter
FEW_LEADS_QRS_SHORTFALL_MS = 20  # the trained range was measured across 12 leads, and fewer miss the QRS's ends
DISSENTS = {  # by the class that the one-lead model reads
    "N": Message("dissent_normal", "The one-lead rhythm model reads a normal rhythm. Check the trace."),
    "A": Message("dissent_fibrillation", "The one-lead rhythm model reads atrial fibrillation. Check the trace."),
}
NOT_LOOKED_FOR = Message(
    "not_looked_for",
    "Latido does not look for acute infarction, ventricular tachycardia, or second- and third-degree block. "
    "No finding does not mean a healthy heart.",
)


def compare_with_training(case: Case, model: FindingsModel) -> Iterator[Message]:
    """Say how the record differs from those that the model learnt from."""
    record, measured, lead_set = case.analysis.record, case.analysis.measurements, case.lead_set
    if record.age_years is not None and record.age_years < ADULT_YEARS:
        yield Message(
            "child",
            "This is a child's ECG. The model and its criteria are for adults, and a child's normal rate, axis and "
            "T waves may be reported as findings.",
        )
    if case.analysis.quality.poor:
        yield POOR
    low, high = model.rate_range_bpm
    if (bpm := measured.heart_rate_bpm) is not None and not round(low) <= round(bpm) <= round(high):
        yield Message(
            "rate_beyond_training",
            "The rate, {bpm:.0f} a minute, is outside what the model was trained on ({low:.0f} to {high:.0f}). "
            "Read the trace itself.",
            bpm=bpm,
            low=low,
            high=high,
        )
    low, high = model.qrs_range_ms[0] - FEW_LEADS_QRS_SHORTFALL_MS * (lead_set != TWELVE), model.qrs_range_ms[1]
    if (ms := measured.qrs_ms) is not None and not round(low) <= round(ms) <= round(high):
        yield Message(
            "qrs_beyond_training",
            "The QRS width, {ms:.0f} ms, is outside what the model was trained on ({low:.0f} to {high:.0f}). "
            "Read the trace itself.",
            ms=ms,
            low=low,
            high=high,
        )
    if record.duration_s < SHORT_RECORD_S:
        yield Message(
            "shorter_than_training",
            "The model was trained on ten seconds. In {length_s:.1f} s it can mistake the rhythm.",
            length_s=record.duration_s,
        )
    if set(TWELVE.leads) <= set(record.leads) and record.calibrated and lead_set != TWELVE:
        yield Message(
            "fewer_leads", "Not every lead is usable, so the findings come from {leads}.", leads=lead_set.name
        )
    elif lead_set.view == Coverage.RHYTHM:
        yield Message(
            "rhythm_only", "Only the rhythm is judged: other findings need lead I or II, named and calibrated."
        )


def list_pitfalls(case: Case) -> Iterator[Message]:
    """Name the commonest ways in which this particular reading could be wrong."""
    analysis, (low, high) = case.analysis, FLUTTER_RATES_BPM
    if case.has("STach") and low <= (analysis.measurements.heart_rate_bpm or 0) <= high:
        yield Message(
            "may_be_flutter",
            "At this rate, flutter with 2:1 conduction can pass for sinus tachycardia. Look at II and V1.",
        )
    if case.overview:  # noise is left out of its counts, and a day always has some odd beat
        return
    if case.has("PAC", "PVC") and analysis.quality.artefacts:
        yield Message(
            "may_be_artefacts", "The record has artefacts, which can pass for premature beats. Check them on the trace."
        )
    # Escape beats and a passing block have no class of their own.
    odd_s = analysis.beats.times_s[analysis.beats.correlation < ODD_CORRELATION]
    if len(odd_s) and not case.has("PVC", "PR"):
        yield counted(
            "unexplained_beats",
            "One beat has quite another shape, at {start}, which no finding explains. Look for ectopy or artefact.",
            "{count} beats have quite another shape, from {start}, which no finding explains. Look for ectopy or "
            "artefact.",
            count=len(odd_s),
            start=case.format_time(odd_s[0]),
        )


def find_passing_af(case: Case, prediction: Prediction) -> Iterator[Message]:
    """Mention a run of fibrillation that the median over a record of a few minutes leaves out."""
    flagged = prediction.by_strip[:, OUTPUTS.index("AF")] >= LIKELIER_THAN_NOT
    runs = np.convolve(flagged, np.ones(EPISODE_STRIPS))[EPISODE_STRIPS - 1 :]
    if len(starts_s := prediction.starts_s[runs == EPISODE_STRIPS]) and not case.has(*ATRIAL_RHYTHMS):
        yield Message(
            "passing_fibrillation",
            "Part of the record looks like atrial fibrillation: {flagged} of {strips} ten-second strips, with a run "
            "from {start}.",
            flagged=int(flagged.sum()),
            strips=len(flagged),
            start=case.format_time(starts_s[0]),
        )

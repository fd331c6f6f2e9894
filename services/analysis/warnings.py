"""The sentences in which an analysis says what it could not do, and why."""

from collections.abc import Sequence

from services.clock import format_duration, format_time
from services.edits import Edits
from services.signal.beats import Span
from services.signal.quality.leads import CLIPPED, FLAT, FLAT_AT_TIMES, GAPS, MAINS, Quality

TOO_SHORT = "No usable heartbeat: the record is too short to hold three beats. Record for at least 10 seconds."
FLAT_LINE = "No usable heartbeat: the signal is a flat line. Check the patient, the electrodes and the cable."
ONLY_HUM = "No usable heartbeat: the signal holds only mains hum and noise. Check that the electrodes touch the skin."
ONLY_NOISE = (
    "No usable heartbeat: nothing in the signal repeats as QRS complexes do. It is noise, or a rhythm without distinct "
    "beats such as ventricular fibrillation. Look at the trace, check the patient and the electrodes, and record again."
)
TOO_FEW_BEATS = "No usable heartbeat: fewer than three beats were found. Look at the trace, and record for longer."
ARMS_REVERSED = (
    "The left and right arm electrodes look reversed: lead I is upside down. Correct this, or record again, before "
    "relying on the axes and findings."
)
TOO_COARSE = "No usable heartbeat: the sampling rate is too low to show a QRS. Check it, or record at 100 Hz or more."
COARSE = "The sampling rate is too low to time the waves, so only the rhythm is measured. Record at 100 Hz or more."
NO_MEDIAN = "The beats differ too much from one another for a median beat, so no wave was measured."
POOR = "The signal is poor, so measurements and findings may be wrong. Record again if you can."


def explain_silence(quality: Quality) -> str:
    """Why a record without a single beat has none."""
    problems = [lead.problems for lead in quality.leads.values()]
    if all(words == (FLAT,) for words in problems):
        return FLAT_LINE
    return ONLY_HUM if any(MAINS in words for words in problems) else ONLY_NOISE


def describe_quality(quality: Quality) -> list[str]:
    """One sentence for each kind of trouble, naming its leads, for a record that does have a heartbeat."""
    sentences = [POOR] if quality.poor else []
    left_out: dict[str, list[str]] = {}
    affected: dict[str, list[str]] = {}
    for lead in quality.leads.values():
        for words in lead.problems if lead.usable else lead.problems[:1]:
            (affected if lead.usable else left_out).setdefault(words, []).append(lead.lead)
    sentences += [
        f"Left out of the measurements: {_name(leads, quality)} ({words})." for words, leads in left_out.items()
    ]
    for words in (GAPS, FLAT_AT_TIMES):  # what all leads share, the sentence on gaps says better
        if quality.gaps and len(affected.get(words, ())) == len(quality.good_leads):
            del affected[words]
    if CLIPPED in affected:
        sentences.append(
            f"The signal is clipped in {_name(affected.pop(CLIPPED), quality)}: its amplitudes read too low."
        )
    if affected:
        sentences.append(
            f"Signal quality: {'; '.join(f'{words} in {_name(leads, quality)}' for words, leads in affected.items())}."
        )
    if quality.gaps:
        sentences.append(_describe_gaps(quality.gaps))
    return sentences


def describe_edits(edits: Edits) -> list[str]:
    kinds = {
        "beats were added, moved or deleted": edits.added_s or edits.deleted_s,
        "wave boundaries were changed": edits.boundaries,
        "the arm leads were exchanged": edits.arms_swapped,
    }
    made = [words for words, present in kinds.items() if present]
    return [f"Edited by a reader: {'; '.join(made)}."] if made else []


def _name(leads: Sequence[str], quality: Quality) -> str:
    if len(leads) == len(quality.leads):
        return "the lead" if len(leads) == 1 else "every lead"
    return f"lead {leads[0]}" if len(leads) == 1 else f"leads {', '.join(leads[:-1])} and {leads[-1]}"


def _describe_gaps(gaps: Sequence[Span]) -> str:
    total_s = sum(end - start for start, end in gaps)
    length = "under 0.1 s" if total_s < 0.1 else f"{total_s:.1f} s" if total_s < 100 else format_duration(total_s)
    first = f"at {format_time(gaps[0][0])}"
    several = f"{len(gaps)} gaps, {length} in all and the first {first}, have"
    where = f"A gap of {length} {first} has" if len(gaps) == 1 else several
    return f"{where} no signal in which beats can be read. Look at the trace there: a gap is never counted as a pause."

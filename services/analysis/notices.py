"""What an analysis says about a record: why it has no usable heartbeat, its quality, and a reader's edits."""

from collections.abc import Sequence

from services.clock import format_duration, format_time
from services.edits import Edits
from services.formats.source import SPARE_INPUTS
from services.messages import Message, counted
from services.record import Record
from services.signal.beats import Beats, Span
from services.signal.detection import LOWEST_BEAT_RATE_HZ, SHORTEST_S
from services.signal.quality.leads import CLIPPED, FLAT, FLAT_AT_TIMES, GAPS, MAINS, Quality

FEWEST_BEATS = 3
TOO_SHORT = Message(
    "too_short", "No usable heartbeat: the record is too short to hold three beats. Record for at least 10 seconds."
)
FLAT_LINE = Message(
    "flat_line", "No usable heartbeat: the signal is a flat line. Check the patient, the electrodes and the cable."
)
ONLY_HUM = Message(
    "only_hum",
    "No usable heartbeat: the signal holds only mains hum and noise. Check that the electrodes touch the skin.",
)
ONLY_NOISE = Message(
    "only_noise",
    "No usable heartbeat: nothing in the signal repeats as QRS complexes do. It is noise, or a rhythm without "
    "distinct beats such as ventricular fibrillation. Look at the trace, check the patient and the electrodes, and "
    "record again.",
)
TOO_FEW_BEATS = Message(
    "too_few_beats", "No usable heartbeat: fewer than three beats were found. Look at the trace, and record for longer."
)
NOT_IN_CHOSEN_LEADS = Message(
    "not_in_chosen_leads",
    "The beats are too faint or noisy to be read in the chosen leads, though the record's other leads show them. "
    "Choose other leads.",
)
ARMS_REVERSED = Message(
    "arms_reversed",
    "The left and right arm electrodes look reversed: lead I is upside down. Correct this, or record again, before "
    "relying on the axes and findings.",
)
TOO_COARSE = Message(
    "too_coarse",
    "No usable heartbeat: the sampling rate is too low to show a QRS. Check it, or record at 100 Hz or more.",
)
COARSE = Message(
    "coarse",
    "The sampling rate is too low to time the waves, so only the rhythm is measured. Record at 100 Hz or more.",
)
NO_MEDIAN = Message(
    "no_median", "The beats differ too much from one another for a median beat, so no wave was measured."
)
POOR = Message("poor_signal", "The signal is poor, so measurements and findings may be wrong. Record again if you can.")


def check_sampling(record: Record) -> Message | None:
    """Say why a record cannot show a heartbeat, whatever it holds."""
    if SPARE_INPUTS in record.warnings:
        return SPARE_INPUTS
    if record.duration_s < SHORTEST_S:
        return TOO_SHORT
    return TOO_COARSE if record.rate_hz < LOWEST_BEAT_RATE_HZ else None


def check_heartbeat(beats: Beats, quality: Quality) -> Message | None:
    """Say why these beats are no usable heartbeat."""
    if quality.good_leads:
        return TOO_FEW_BEATS if len(beats) < FEWEST_BEATS else None
    problems = [lead.problems for lead in quality.leads.values()]
    if all(own == (FLAT,) for own in problems):
        return FLAT_LINE
    return ONLY_HUM if any(MAINS in own for own in problems) else ONLY_NOISE


def describe_quality(quality: Quality) -> list[Message]:
    """One sentence for each kind of trouble, naming its leads, for a record that does have a heartbeat."""
    sentences = [POOR] if quality.poor else []
    left_out: dict[Message, list[str]] = {}
    affected: dict[Message, list[str]] = {}
    for lead in quality.leads.values():
        for problem in lead.problems if lead.usable else lead.problems[:1]:
            (affected if lead.usable else left_out).setdefault(problem, []).append(lead.lead)
    sentences += [
        Message(
            "leads_left_out",
            "Left out of the measurements: {leads} ({problem}).",
            leads=_name(x, quality),
            problem=problem,
        )
        for problem, x in left_out.items()
    ]
    for problem in (GAPS, FLAT_AT_TIMES):  # what all leads share, the sentence on gaps says better
        if quality.gaps and len(affected.get(problem, ())) == len(quality.good_leads):
            del affected[problem]
    if CLIPPED in affected:
        leads = _name(affected.pop(CLIPPED), quality)
        sentences.append(
            Message("clipped", "The signal is clipped in {leads}: its amplitudes read too low.", leads=leads)
        )
    if affected:
        problems = [
            Message("problem_in_leads", "{problem} in {leads}", problem=problem, leads=_name(leads, quality))
            for problem, leads in affected.items()
        ]
        sentences.append(Message("signal_quality", "Signal quality: {problems:; }.", problems=problems))
    return [*sentences, _describe_gaps(quality.gaps)] if quality.gaps else sentences


def describe_edits(edits: Edits) -> list[Message]:
    kinds = {
        Message("beats_edited", "beats were added, moved or deleted"): edits.added_s or edits.deleted_s,
        Message("boundaries_edited", "wave boundaries were changed"): edits.boundaries,
        Message("arms_exchanged", "the arm leads were exchanged"): edits.arms_swapped,
    }
    made = [kind for kind, present in kinds.items() if present]
    return [Message("edited", "Edited by a reader: {edits:; }.", edits=made)] if made else []


def _name(leads: Sequence[str], quality: Quality) -> Message:
    if len(leads) == len(quality.leads):
        return counted("all_leads", "the lead", "every lead", count=len(leads))
    return counted("named_leads", "lead {leads}", "leads {leads:and}", count=len(leads), leads=leads)


def _describe_gaps(gaps: Sequence[Span]) -> Message:
    total_s = sum(end - start for start, end in gaps)
    length = f"{total_s:.1f} s" if total_s < 100 else format_duration(total_s)
    return counted(
        "gaps",
        "A gap of {length} at {start} has no signal in which beats can be read. Look at the trace there: a gap is "
        "never counted as a pause.",
        "{count} gaps, {length} in all and the first at {start}, have no signal in which beats can be read. Look at "
        "the trace there: a gap is never counted as a pause.",
        count=len(gaps),
        length=Message("under_a_tenth", "under 0.1 s") if total_s < 0.1 else length,
        start=format_time(gaps[0][0]),
    )

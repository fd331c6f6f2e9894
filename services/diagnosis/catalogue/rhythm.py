"""Statements about the rhythm."""

from collections.abc import Iterator

from services.diagnosis import evidence
from services.diagnosis.criteria import Criterion, above, below, soften
from services.diagnosis.statements import RHYTHM, Case, Level, StatementKind
from services.messages import N_, Message
from services.normal_ranges import FAST_BPM, SLOW_BPM

SINUS_RHYTHMS = ("NSR", "SB", "STach", "SA")
ATRIAL_RHYTHMS = ("AF", "AFL")
DRIVING_RHYTHMS = (*ATRIAL_RHYTHMS, "PR", *SINUS_RHYTHMS)  # one of these names what drives the heart
NEED_P_WAVES = ("IAVB", "LPR", "PAC")
IRREGULARITY_BEATS = 5  # fewer cannot show whether a rhythm is irregular
RATE_ERROR_BPM = 0.7  # how fast the probability of bradycardia turns at its limit


def _limit_rate(text: Message, slack: float, *, fast: bool = False) -> Criterion:
    return Criterion(
        text,
        lambda x: above(x.rate_bpm, FAST_BPM) if fast else below(x.rate_bpm, SLOW_BPM),
        slack,
        certain=0,
        unmeasured=N_("The rate could not be measured."),
        quote=lambda x: None if x.rate_bpm is None else N_("{bpm} bpm", bpm=x.rate_bpm),
    )


def _find_undetermined(case: Case) -> Iterator[Message]:
    if case.calls and not case.has(*DRIVING_RHYTHMS):
        yield UNDETERMINED.name


UNDETERMINED = StatementKind(
    "UNDETERMINED",
    Message("rhythm_undetermined", "Rhythm undetermined"),
    RHYTHM,
    level=Level.BORDERLINE,
    rule=_find_undetermined,
)
# fmt: off
ENTRIES = (
    UNDETERMINED,
    StatementKind(
        "AF", Message("atrial_fibrillation", "Atrial fibrillation"), RHYTHM,
        N_("The atria quiver instead of contracting, so there are no P waves. The beats come at irregular intervals"
           " with no pattern."),
        snomed=("164889003",), scp="AFIB", fewest_beats=IRREGULARITY_BEATS, one_of="atrial rhythm",
        hides=NEED_P_WAVES, hiding_reason=N_("There are no P waves in atrial fibrillation."),
        evidence=evidence.show_atrial_activity(*evidence.ATRIAL_LEADS),
    ),
    StatementKind(
        "AFL", Message("atrial_flutter", "Atrial flutter"), RHYTHM,
        N_("One circuit drives the atria at about 300 a minute, drawing a sawtooth in II, III and aVF. Every second,"
           " third or fourth wave reaches the ventricles."),
        snomed=("164890007",), scp="AFLT", one_of="atrial rhythm", hides=NEED_P_WAVES,
        hiding_reason=N_("Flutter waves take the place of P waves."),
        evidence=evidence.show_atrial_activity(*evidence.INFERIOR_LEADS, "V1"),
    ),
    StatementKind(
        "PR", Message("paced_rhythm", "Paced rhythm"), RHYTHM,
        N_("A pacemaker starts the beats, often with a narrow spike. Paced ventricles give a wide QRS whose shape"
           " and T wave cannot be read in the usual way."),
        snomed=("10370003",), scp="PACE", hiding_reason=N_("A paced rhythm hides this."),
        hides=("IAVB", "LPR", "LBBB", "RBBB", "IRBBB", "NSIVCB", "BBB", "LAnFB", "LAD", "RAD", "LQRSV", "LQT", "QAb",
               "PRWP", "TAb", "TInv", "STTC", "MI", "HYP", "CD"),
        evidence=evidence.show_qrs(measure=("heart_rate_bpm", "qrs_ms", "qrs_axis_deg")),
    ),
    StatementKind(
        "SB", Message("sinus_bradycardia", "Sinus bradycardia"), RHYTHM,
        N_("The sinus node leads, at under 60 a minute. It is usual in sleep, in athletes and on beta blockers."),
        snomed=("426177001",), scp="SBRAD", level=Level.NORMAL, covers=("NSR", "Brady"), evidence=evidence.show_sinus,
        definition=_limit_rate(N_("sinus rhythm under {bpm} a minute", bpm=SLOW_BPM), slack=5),
    ),
    StatementKind(
        "STach", Message("sinus_tachycardia", "Sinus tachycardia"), RHYTHM,
        N_("The sinus node leads, at over 100 a minute. It is a response to something else, such as effort, fever,"
           " pain or blood loss."),
        snomed=("427084000",), scp="STACH", level=Level.NORMAL, covers=("NSR",), opposites=("SB",),
        evidence=evidence.show_sinus,
        definition=_limit_rate(N_("sinus rhythm over {bpm} a minute", bpm=FAST_BPM), slack=8, fast=True),
    ),
    StatementKind(
        "NSR", Message("sinus_rhythm", "Sinus rhythm"), RHYTHM,
        N_("The sinus node starts every beat. Each QRS follows a P wave of one shape, upright in I and II."),
        snomed=("426783006",), scp="SR", level=Level.NORMAL, evidence=evidence.show_sinus,
    ),
    StatementKind(
        "SA", Message("sinus_arrhythmia", "Sinus arrhythmia"), RHYTHM,
        N_("The sinus rate rises and falls, usually with breathing, while the P wave keeps its shape. It is normal,"
           " above all in the young."),
        snomed=("427393009",), scp="SARRH", level=Level.NORMAL, fewest_beats=IRREGULARITY_BEATS, covers=("NSR",),
        evidence=evidence.show_sinus_arrhythmia,
    ),
    StatementKind(
        "Brady", Message("bradycardia", "Bradycardia"), RHYTHM,
        N_("The ventricles beat under 60 times a minute. Where the rhythm is not sinus, look for P waves that are"
           " not followed by a QRS."),
        snomed=("426627000",), level=Level.NORMAL, evidence=evidence.show_sinus,
        definition=_limit_rate(N_("any rhythm under {bpm} a minute", bpm=SLOW_BPM), slack=0),
        estimate=lambda outputs, excess: None if excess is None else soften((excess - 0.5) / RATE_ERROR_BPM),
    ),
    StatementKind(
        "PAC", Message("premature_atrial_beats", "Premature atrial beats"), RHYTHM,
        N_("A beat starts early, somewhere in the atria. Its P wave has another shape, and its QRS is like the"
           " others."),
        snomed=("284470004", "63593006"), scp="PAC", fewest_beats=IRREGULARITY_BEATS, episodic=True,
        evidence=evidence.show_early_beats,
    ),
    StatementKind(
        "PVC", Message("premature_ventricular_beats", "Premature ventricular beats"), RHYTHM,
        N_("A beat starts early, in a ventricle. It is wide, has no P wave of its own, and is usually followed by a"
           " pause."),
        snomed=("427172004", "17338001"), scp="PVC", episodic=True, evidence=evidence.show_odd_beats,
    ),
)
# fmt: on

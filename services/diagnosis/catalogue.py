"""The 26 classes of the 2021 PhysioNet challenge and PTB-XL's five superclasses, in the order of a cart's report."""

from dataclasses import dataclass

from services.diagnosis import criteria
from services.inference.findings.lead_sets import Coverage

RHYTHM = "Rhythm"
CONDUCTION = "Conduction"
AXIS = "Axis and QRS"
REPOLARISATION = "Repolarisation"
PATTERN = "Broad patterns"


@dataclass(frozen=True)
class FindingClass:
    """`needs` is the least view that can show it. A `benign` class is common in healthy people and raises no alarm."""

    code: str
    name: str
    group: str
    needs: Coverage
    explanation: str
    snomed: tuple[str, ...] = ()
    benign: bool = False


def _rhythm(code: str, name: str, snomed: str, explanation: str, *, benign: bool = False) -> FindingClass:
    return FindingClass(code, name, RHYTHM, Coverage.RHYTHM, explanation, tuple(snomed.split()), benign)


def _shape(code: str, name: str, snomed: str, group: str, needs: Coverage, explanation: str) -> FindingClass:
    return FindingClass(code, name, group, needs, explanation, tuple(snomed.split()))


# fmt: off
FINDINGS = (
    _rhythm("AF", "Atrial fibrillation", "164889003",
        "The atria quiver instead of contracting, so there are no P waves. The beats come at irregular intervals with"
        " no pattern."),
    _rhythm("AFL", "Atrial flutter", "164890007",
        "One circuit drives the atria at about 300 a minute, drawing a sawtooth in II, III and aVF. Every second,"
        " third or fourth wave reaches the ventricles."),
    _rhythm("PR", "Paced rhythm", "10370003",
        "A pacemaker starts the beats, often with a narrow spike. Paced ventricles give a wide QRS whose shape and T"
        " wave cannot be read in the usual way."),
    _rhythm("SB", "Sinus bradycardia", "426177001",
        "The sinus node leads, at under 60 a minute. It is usual in sleep, in athletes and on beta blockers.",
        benign=True),
    _rhythm("STach", "Sinus tachycardia", "427084000",
        "The sinus node leads, at over 100 a minute. It is a response to something else, such as effort, fever, pain"
        " or blood loss.", benign=True),
    _rhythm("NSR", "Sinus rhythm", "426783006",
        "The sinus node starts every beat. Each QRS follows a P wave of one shape, upright in I and II.", benign=True),
    _rhythm("SA", "Sinus arrhythmia", "427393009",
        "The sinus rate rises and falls, usually with breathing, while the P wave keeps its shape. It is normal,"
        " above all in the young.", benign=True),
    _rhythm("Brady", "Bradycardia", "426627000",
        "The ventricles beat under 60 times a minute. Where the rhythm is not sinus, look for P waves that are not"
        " followed by a QRS.", benign=True),
    _rhythm("PAC", "Premature atrial beats", "284470004 63593006",
        "A beat starts early, somewhere in the atria. Its P wave has another shape, and its QRS is like the others."),
    _rhythm("PVC", "Premature ventricular beats", "427172004 17338001",
        "A beat starts early, in a ventricle. It is wide, has no P wave of its own, and is usually followed by a"
        " pause."),
    _shape("IAVB", "First-degree AV block", "270492004", CONDUCTION, Coverage.ONE_LEAD,
        "Every P wave reaches the ventricles, but late: PR is over 200 ms. The delay is usually in the AV node."),
    _shape("LPR", "Prolonged PR", "164947007", CONDUCTION, Coverage.ONE_LEAD,
        "PR runs from the start of the P wave to the start of the QRS. Over 200 ms, with every P wave conducted, it"
        " is first-degree AV block."),
    _shape("LBBB", "Left bundle branch block", "733534002 164909002", CONDUCTION, Coverage.SEPTAL,
        "The left ventricle is reached late, through muscle. The QRS is wide, with a broad R in I and V6 and a deep S"
        " in V1."),
    _shape("RBBB", "Right bundle branch block", "713427006 59118001", CONDUCTION, Coverage.SEPTAL,
        "The right ventricle is reached late. The QRS is wide, with a second R wave in V1 and a broad S in I and V6."),
    _shape("BBB", "Bundle branch block", "6374002", CONDUCTION, Coverage.ONE_LEAD,
        "One ventricle is reached late, which widens the QRS to 120 ms or more. Chest leads tell which one."),
    _shape("IRBBB", "Incomplete right bundle branch block", "713426002", CONDUCTION, Coverage.SEPTAL,
        "V1 or V2 has a small second R wave, but the QRS stays under about 120 ms. It is often seen in healthy people,"
        " or with V1 and V2 placed too high."),
    _shape("LAnFB", "Left anterior fascicular block", "445118002", CONDUCTION, Coverage.FRONTAL,
        "The upper left ventricle is reached last, which swings the axis far to the left. Look for qR in aVL and rS"
        " in II, III and aVF."),
    _shape("NSIVCB", "Non-specific conduction delay", "698252002", CONDUCTION, Coverage.SEPTAL,
        "The QRS is widened or notched without the shape of either bundle branch block. Scar, hypertrophy, drugs and"
        " high potassium are causes."),
    _shape("LAD", "Left axis deviation", "39732003", AXIS, Coverage.FRONTAL,
        "The QRS points up and to the left: positive in I, negative in II and aVF. Fascicular block, inferior"
        " infarction and age are common causes."),
    _shape("RAD", "Right axis deviation", "47665007", AXIS, Coverage.FRONTAL,
        "The QRS points down and to the right: negative in I, positive in aVF. It is seen in thin young people and"
        " with strain on the right ventricle."),
    _shape("LQRSV", "Low QRS voltage", "251146004", AXIS, Coverage.FRONTAL,
        "The QRS is small in all the limb leads or all the chest leads. Fat, air or fluid may lie between heart and"
        " skin, or the muscle may be infiltrated."),
    _shape("PRWP", "Poor R-wave progression", "365413008", AXIS, Coverage.WHOLE,
        "The R wave should grow from V1 to V4, and here is still small in V3. An old anterior infarction can do this,"
        " and so can misplaced electrodes."),
    _shape("QAb", "Abnormal Q waves", "164917005", AXIS, Coverage.FRONTAL,
        "A first downward deflection that is wide or deep, in neighbouring leads. It may mark muscle lost to an"
        " infarction."),
    _shape("LQT", "Prolonged QT", "111975006", REPOLARISATION, Coverage.ONE_LEAD,
        "The ventricles take too long to recover, allowing for the rate. Drugs, low potassium and inherited syndromes"
        " are causes, and it can lead to dangerous rhythms."),
    _shape("TInv", "Inverted T waves", "59931005", REPOLARISATION, Coverage.FRONTAL,
        "The T wave points down where it should be upright: I, II or V3 to V6. Ischaemia and ventricular strain are"
        " among the causes."),
    _shape("TAb", "Abnormal T waves", "164934002", REPOLARISATION, Coverage.FRONTAL,
        "The T waves are flat, two-phased or otherwise out of keeping with the QRS. This is common, and has many"
        " causes besides heart disease."),
)
SUPERCLASSES = (
    FindingClass("NORM", "Normal ECG", PATTERN, Coverage.ONE_LEAD,
        "The waves have the shapes that cardiologists report as normal. It says little of the rhythm.", benign=True),
    FindingClass("MI", "Infarction pattern", PATTERN, Coverage.FRONTAL,
        "Q waves or lost R waves, as an infarction leaves them. Most training examples were old infarctions: this"
        " neither finds nor rules out an acute one."),
    FindingClass("HYP", "Hypertrophy pattern", PATTERN, Coverage.SEPTAL,
        "Tall QRS complexes or P waves, as from a thickened or enlarged chamber. Thin, young and athletic people can"
        " have tall complexes too."),
    FindingClass("STTC", "ST or T change", PATTERN, Coverage.FRONTAL,
        "The ST segment or the T wave departs from normal. Ischaemia, strain, drugs and electrolytes are among the"
        " causes."),
    FindingClass("CD", "Conduction disturbance", PATTERN, Coverage.FRONTAL,
        "The impulse is delayed or takes another path, in the AV node, the bundle branches or their fascicles."),
)
# fmt: on
CLASSES = {kind.code: kind for kind in (*FINDINGS, *SUPERCLASSES)}
DEFINITIONS, CONDITIONS, CRITERIA = criteria.DEFINITIONS, criteria.CONDITIONS, criteria.CRITERIA
ALARMING = frozenset(kind.code for kind in FINDINGS if not kind.benign)
UNTRAINED = ("BBB", "Brady", "PRWP")  # no training record has these labels
SINUS_RHYTHMS = ("NSR", "SB", "STach", "SA")

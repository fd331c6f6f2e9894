"""Statements about conduction through the AV node and the bundle branches."""

from collections.abc import Callable

from services.diagnosis import evidence
from services.diagnosis.catalogue.morphology import LEFT_AXIS
from services.diagnosis.criteria import LONG_PR_MS, WIDE_QRS_MS, Criterion, Facts, above, below
from services.diagnosis.statements import CONDUCTION, StatementKind
from services.inference.findings.lead_sets import Coverage
from services.messages import N_, Message


def _limit_qrs(text: Message, excess: Callable[[Facts], float | None]) -> Criterion:
    return Criterion(
        text,
        excess,
        slack=35,
        unmeasured=N_("The QRS duration could not be measured."),
        quote=lambda x: None if x.qrs_ms is None else f"QRS {x.qrs_ms} ms",
    )


def _qrs_over(limit_ms: int) -> Criterion:
    return _limit_qrs(N_("QRS over {ms} ms", ms=limit_ms), lambda x: above(x.qrs_ms, limit_ms))


_LONG_PR = Criterion(
    N_("PR over {ms} ms", ms=LONG_PR_MS),
    lambda x: above(x.pr_ms, LONG_PR_MS),
    slack=60,
    certain=30,
    unmeasured=N_("The PR interval could not be measured."),
    quote=lambda x: None if x.pr_ms is None else f"PR {x.pr_ms} ms",
)
_BUNDLE_BLOCK = _limit_qrs(
    N_("a left or right bundle branch block, or a QRS of {ms} ms or more shaped like one", ms=WIDE_QRS_MS),
    lambda x: above(x.qrs_ms, WIDE_QRS_MS - 1),
)
# fmt: off
ENTRIES = (
    StatementKind(
        "IAVB", Message("first_degree_av_block", "First-degree AV block"), CONDUCTION,
        N_("Every P wave reaches the ventricles, but late: PR is over 200 ms. The delay is usually in the AV node."),
        snomed=("270492004",), scp="1AVB", needs=Coverage.ONE_LEAD, definition=_LONG_PR, covers=("LPR", "CD"),
        borderline_name=Message("borderline_pr", "PR above its range"), evidence=evidence.show_pr,
    ),
    StatementKind(
        "LPR", Message("prolonged_pr", "Prolonged PR"), CONDUCTION,
        N_("PR runs from the start of the P wave to the start of the QRS. Over 200 ms, with every P wave conducted,"
           " it is first-degree AV block."),
        snomed=("164947007",), scp="LPR", needs=Coverage.ONE_LEAD, definition=_LONG_PR, synonym_of="IAVB",
        covers=("CD",), evidence=evidence.show_pr,
    ),
    StatementKind(
        "LBBB", Message("left_bundle_branch_block", "Left bundle branch block"), CONDUCTION,
        N_("The left ventricle is reached late, through muscle. The QRS is wide, with a broad R in I and V6 and a"
           " deep S in V1."),
        snomed=("733534002", "164909002"), scp="CLBBB", needs=Coverage.SEPTAL, condition=_qrs_over(110),
        one_of="QRS shape", implies=("BBB",), covers=("BBB", "CD"),
        hides=("LAnFB", "QAb", "PRWP", "TAb", "TInv", "STTC"),
        hiding_reason=N_("Left bundle branch block hides this."),
        evidence=evidence.show_qrs("I", "V1", "V2", "V6", r=("I", "V6"), s=("V1",)),
    ),
    StatementKind(
        "RBBB", Message("right_bundle_branch_block", "Right bundle branch block"), CONDUCTION,
        N_("The right ventricle is reached late. The QRS is wide, with a second R wave in V1 and a broad S in I and"
           " V6."),
        snomed=("713427006", "59118001"), scp="CRBBB", needs=Coverage.SEPTAL, condition=_qrs_over(110),
        one_of="QRS shape", implies=("BBB",), covers=("BBB", "CD"),
        evidence=evidence.show_qrs("I", "V1", "V2", "V6", r=("V1",), s=("I", "V6")),
    ),
    StatementKind(
        "BBB", Message("bundle_branch_block", "Bundle branch block"), CONDUCTION,
        N_("One ventricle is reached late, which widens the QRS to 120 ms or more. Chest leads tell which one."),
        snomed=("6374002",), needs=Coverage.ONE_LEAD, definition=_BUNDLE_BLOCK, covers=("CD",),
        estimate=lambda outputs, excess: min(outputs["LBBB"] + outputs["RBBB"], 1.0),
        borderline_name=Message("wide_qrs", "Wide QRS"), evidence=evidence.show_qrs(),
    ),
    StatementKind(
        "IRBBB", Message("incomplete_right_bundle_branch_block", "Incomplete right bundle branch block"), CONDUCTION,
        N_("V1 or V2 has a small second R wave, but the QRS stays under about 120 ms. It is often seen in healthy"
           " people, or with V1 and V2 placed too high."),
        snomed=("713426002",), scp="IRBBB", needs=Coverage.SEPTAL, one_of="QRS shape", excludes=("BBB",),
        covers=("CD",), condition=_limit_qrs(N_("QRS under 130 ms"), lambda x: below(x.qrs_ms, 130)),
        evidence=evidence.show_qrs("V1", "V2", r=("V1", "V2"), s=("V6",)),
    ),
    StatementKind(
        "LAnFB", Message("left_anterior_fascicular_block", "Left anterior fascicular block"), CONDUCTION,
        N_("The upper left ventricle is reached last, which swings the axis far to the left. Look for qR in aVL and"
           " rS in II, III and aVF."),
        snomed=("445118002",), scp="LAFB", needs=Coverage.FRONTAL, needs_limb_polarity=True,
        condition=Criterion(LEFT_AXIS.text, LEFT_AXIS.excess, slack=45), implies=("LAD",), covers=("CD",),
        evidence=evidence.show_qrs(
            "aVL", *evidence.INFERIOR_LEADS, measure=("qrs_axis_deg", "qrs_ms"), r=("aVL",), s=("II", "III")),
    ),
    StatementKind(
        "NSIVCB", Message("non_specific_conduction_delay", "Non-specific conduction delay"), CONDUCTION,
        N_("The QRS is widened or notched without the shape of either bundle branch block. Scar, hypertrophy, drugs"
           " and high potassium are causes."),
        snomed=("698252002",), scp="IVCD", needs=Coverage.SEPTAL, condition=_qrs_over(100), one_of="QRS shape",
        excludes=("BBB",), covers=("CD",), evidence=evidence.show_qrs(),
    ),
)
# fmt: on

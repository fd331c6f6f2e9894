"""The lead sets that the findings model was trained for, and which of them a record's good leads allow."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

from services.leads import INDEPENDENT_LEADS, LIMB_LEADS, TWELVE_LEADS
from services.messages import N_, Message


class Coverage(IntEnum):
    """How much of the heart a set of leads sees. Each level includes those before it."""

    RHYTHM = 0
    ONE_LEAD = 1
    FRONTAL = 2
    SEPTAL = 3
    WHOLE = 4


@dataclass(frozen=True)
class LeadSet:
    """Leads that one model can read. It takes only `inputs`: the other limb leads are sums of I and II."""

    name: Message
    leads: tuple[str, ...]
    model: str
    inputs: tuple[str, ...]
    view: Coverage


TWELVE = LeadSet(N_("12 leads"), TWELVE_LEADS, "twelve", INDEPENDENT_LEADS, Coverage.WHOLE)
# Richest first. Three leads with V2 come before the six limb leads, since they hold those six and a chest lead too.
LEAD_SETS = (
    TWELVE,
    LeadSet(N_("4 leads (I, II, III, V2)"), ("I", "II", "III", "V2"), "septal", ("I", "II", "V2"), Coverage.SEPTAL),
    LeadSet(N_("3 leads (I, II, V2)"), ("I", "II", "V2"), "septal", ("I", "II", "V2"), Coverage.SEPTAL),
    LeadSet(N_("6 limb leads"), LIMB_LEADS, "limb", ("I", "II"), Coverage.FRONTAL),
    LeadSet(N_("2 leads (I, II)"), ("I", "II"), "limb", ("I", "II"), Coverage.FRONTAL),
    LeadSet(N_("lead II"), ("II",), "lead-ii", ("II",), Coverage.ONE_LEAD),
    LeadSet(N_("lead MLII"), ("MLII",), "lead-ii", ("MLII",), Coverage.ONE_LEAD),
    LeadSet(N_("lead I"), ("I",), "lead-i", ("I",), Coverage.ONE_LEAD),
)
ANY_LEAD_MODEL = "any-lead"
# The leads that each of the other models was trained on.
MODEL_LEADS = {x.model: x.inputs for x in LEAD_SETS if set(x.inputs) <= set(INDEPENDENT_LEADS)}
_RHYTHM_LEADS = ("II", "MLII", "V1", "aVF", "I")  # by how well they show the P wave


def choose_lead_set(good_leads: Sequence[str], *, calibrated: bool = True) -> LeadSet:
    """The richest set among at least one good lead. Failing that, one lead of unknown scale and direction."""
    usable = set(good_leads)
    if len(usable.intersection(LIMB_LEADS)) >= 2:
        usable |= {"I", "II"}  # any two limb leads give the others
    known = (x for x in LEAD_SETS if calibrated and set(x.inputs if x is TWELVE else x.leads) <= usable)
    lead = next((lead for lead in _RHYTHM_LEADS if lead in good_leads), good_leads[0])
    return next(known, LeadSet(N_("one lead ({lead})", lead=lead), (lead,), ANY_LEAD_MODEL, (lead,), Coverage.RHYTHM))

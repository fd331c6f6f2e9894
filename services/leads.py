"""Lead names and the algebra that ties the limb leads together."""

import re

LIMB_LEADS = ("I", "II", "III", "aVR", "aVL", "aVF")
CHEST_LEADS = ("V1", "V2", "V3", "V4", "V5", "V6")
TWELVE_LEADS = LIMB_LEADS + CHEST_LEADS
INDEPENDENT_LEADS = ("I", "II", *CHEST_LEADS)
FRANK_LEADS = ("X", "Y", "Z")
KNOWN_LEADS = (*TWELVE_LEADS, "MLII", "MLI", "MLIII", "V3R", "V4R", "V5R", "V6R", "V7", "V8", "V9", *FRANK_LEADS)

# Each limb lead as a weighted sum of I and II (Einthoven and Goldberger).
LIMB_WEIGHTS = {
    "I": (1.0, 0.0),
    "II": (0.0, 1.0),
    "III": (-1.0, 1.0),
    "aVR": (-0.5, -0.5),
    "aVL": (1.0, -0.5),
    "aVF": (-0.5, 1.0),
}

_SPELLINGS = {
    **{lead.lower(): lead for lead in KNOWN_LEADS},
    **{f"v{lead.lower()}": lead for lead in FRANK_LEADS},
    **{f"c{number}": f"V{number}" for number in range(1, 7)},
    **{f"d{lead.lower()}": lead for lead in LIMB_LEADS[:3]},
    **{f"d{number}": lead for number, lead in enumerate(LIMB_LEADS[:3], start=1)},
    "ml2": "MLII",
}
_DECORATION = re.compile(r"\(.*?\)|\[.*?\]|mdc_|lead|ecg|ekg|ableitung|derivaci[oó]n|[\s_/-][muµμ]?v$")


def standard_name(label: str) -> str | None:
    """The standard spelling of a label such as "Lead avr (mV)", or None if it names no known lead."""
    return _SPELLINGS.get(_DECORATION.sub("", label.strip().lower()).strip(" _-:.'\"").replace(" ", ""))

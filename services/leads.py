"""Lead names and the algebra that ties the limb leads together."""

import re
import unicodedata
from functools import lru_cache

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
    **{f"l{lead.lower()}": lead for lead in LIMB_LEADS[1:3]},
    "la-ra": "I",
    "ll-ra": "II",
    "ll-la": "III",
    "ml2": "MLII",
    "avrneg": "aVR",
}
LEAD_WORD = (
    r"leads?|ableitung|d[eé]riva(?:[ct]i[oó]n|zione|ção|ția)|afleiding|a[vf]ledning|odprowadzenie|svod|kytkentä"
    r"|elvezetés|derivasyon|отведение|відведення|导联|導程|誘導|リード|유도"
)
_DECORATION = re.compile(
    rf"\(.*?\)|\[.*?\]|mdc_|{LEAD_WORD}|ecg|ekg|экг|[\s_/,-]+(?:in )?(?:[muμ?\ufffd]?v|м?к?в|adc|counts)$"
)
_ELECTRODE_PAIR = re.compile(r"(?<![a-z])(?<!(?:la|ra|ll|rl)-)(la-ra|ll-ra|ll-la)(?![a-z]|-(?:la|ra|ll|rl))")
_INVERTED = re.compile(r"^-|[\s_:]-avr|avr ?(?:neg|[(\[](?:-|neg\w*|inv\w*)[)\]])")  # in ECG-aVR, the dash only joins
LONGEST_LABEL = 80


def standard_name(label: str) -> str | None:
    """The standard spelling of a label such as "Lead avr (mV)", or None if it names no known lead."""
    return _look_up(label) if len(label) <= LONGEST_LABEL else None


def is_loose_name(label: str) -> bool:
    """Whether a label's standard name is a guess: C1 may be a mere column, and LA-RA stand in a longer heading."""
    if not standard_name(label):
        return False
    return re.fullmatch(r"[cd]\d", _simplify(label)) is not None or _undecorate(label) not in _SPELLINGS


def is_inverted(label: str) -> bool:
    """Whether a label names a lead upside down, as the -aVR of the Cabrera order."""
    return bool(standard_name(label) and _INVERTED.search(_simplify(label)))


def number_channels(count: int) -> tuple[str, ...]:
    """Names for channels that have none. Like every lead's name, they are not translated."""
    return tuple(f"Channel {k + 1}" for k in range(count))


@lru_cache(maxsize=1024)
def _look_up(label: str) -> str | None:
    pair = _ELECTRODE_PAIR.search(_simplify(label))
    return _SPELLINGS.get(_undecorate(label)) or (_SPELLINGS[pair[1]] if pair else None)


def _simplify(label: str) -> str:
    # East Asian carts write Ⅱ and ａＶＲ.
    return unicodedata.normalize("NFKC", label).replace("\u2212", "-").strip().lower()


def _undecorate(label: str) -> str:
    return _DECORATION.sub("", _simplify(label)).strip(" _-:.'\"").replace(" ", "")

"""What the user can say about a file, checked the same way on the command line, in the API and on the page."""

import math
import re
from dataclasses import dataclass

from services.errors import LatidoError
from services.leads import standard_name

MV_PER_UNIT = {"mV": 1.0, "uV": 1e-3, "V": 1e3}
UNIT_NAMES = {"mV": "millivolts", "uV": "microvolts", "V": "volts"}
COUNTS = "counts"
MIN_RATE_HZ, MAX_RATE_HZ = 50.0, 20_000.0  # below 50 Hz a QRS falls between samples
LONGEST_LEAD_LIST = 1000
_UNIT_SPELLINGS = {
    **dict.fromkeys(("mv", "millivolt", "milivoltio", "мв", "毫伏"), "mV"),
    # A µ is often lost on its way through code pages.
    **dict.fromkeys(
        ("uv", "microvolt", "mikrovolt", "microvoltio", "mcv", "мкв", "微伏", "âuv", "î¼v", "?v", "\ufffdv"), "uV"
    ),
    **dict.fromkeys(("v", "volt", "voltio"), "V"),
    **dict.fromkeys(("adc", "adu", "count", "lsb", "nu", "a.u.", "a.u", "au", "bit", "digit"), COUNTS),
}


@dataclass(frozen=True)
class ReadOptions:
    """Each overrides what the file says. `leads` names the channels of a file without names, and else picks leads.

    `part` is the number or name of a sheet, variable or device. A `stored` file was accepted once and has to keep
    opening, so that its not looking like an ECG is a warning and no refusal.
    """

    rate_hz: float | None = None
    unit: str | None = None
    leads: tuple[str, ...] | None = None
    part: str | None = None
    stored: bool = False


AS_WRITTEN = ReadOptions()


def standard_unit(text: str) -> str:
    """Our spelling of a unit of voltage, or of converter counts; any other unit is returned as it is."""
    word = text.strip().lower().replace("µ", "u").replace("μ", "u")
    return _UNIT_SPELLINGS.get(word.removesuffix("s"), text.strip())


def parse_rate(text: str) -> float:
    try:
        rate_hz = float(text)
    except ValueError:
        rate_hz = math.nan
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise LatidoError(f"The sampling rate must be {MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz, not {text!r}.")
    return rate_hz


def parse_unit(text: str) -> str:
    if standard_unit(text) not in {*MV_PER_UNIT, COUNTS}:
        raise LatidoError(f"The unit must be mV, uV or V, or counts for an unknown scale, not {text!r}.")
    return standard_unit(text)


def parse_leads(text: str) -> tuple[str, ...]:
    leads = tuple(standard_name(name) or name.strip() for name in re.split("[,;]", text) if name.strip())
    if len(text) > LONGEST_LEAD_LIST:
        raise LatidoError(f"The list of leads is over {LONGEST_LEAD_LIST} characters. Use names such as I, II, V1.")
    if len(set(leads)) < len(leads):
        raise LatidoError(f"Name each lead once, unlike in {text!r}.")
    return leads

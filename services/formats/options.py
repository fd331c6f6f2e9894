"""The options for reading a file, checked the same way on the command line, in the API and on the page."""

import math
import re
from dataclasses import dataclass

from services.errors import LatidoError
from services.leads import standard_name
from services.messages import N_, Message
from services.record import MAX_RATE_HZ, MIN_RATE_HZ

MV_PER_UNIT = {"mV": 1.0, "uV": 1e-3, "V": 1e3}
UNIT_NAMES = {"mV": N_("millivolts"), "uV": N_("microvolts"), "V": N_("volts")}
COUNTS = "counts"
LONGEST_LEAD_LIST = 1000
_UNIT_SPELLINGS = {
    **dict.fromkeys(("mv", "millivolt", "milivoltio", "мв", "毫伏"), "mV"),
    # A µ is often lost on its way through code pages.
    **dict.fromkeys(
        ("uv", "microvolt", "mikrovolt", "microvoltio", "mcv", "мкв", "微伏", "âuv", "î¼v", "?v", "\ufffdv"), "uV"
    ),
    **dict.fromkeys(("v", "volt", "voltio"), "V"),
    **dict.fromkeys(("adc", "adu", "count", "lsb", "nu", "a.u.", "a.u", "au", "bit", "digit", "no_unit"), COUNTS),
}
# The remedies as a caller in Python needs them, by code.
_WITH_ARGUMENTS = {
    "where_to_set": N_("(with {argument}=)"),
    "give_rate": N_("Give the rate in Hz with rate_hz=."),
    "give_right_rate": N_("Give the right rate with rate_hz=."),
    "give_header_or_rate": N_("Give the two files together or, failing that, give the rate in Hz with rate_hz=."),
    "give_part": N_("Give the number of the one to read with part=."),
    "name_to_insist": N_("If it is an ECG, name its leads with leads=."),
    "declare_counts": N_('If it is an ECG in a converter\'s counts, say so with unit="counts".'),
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


def name_arguments(message: Message) -> Message:
    """An error's message or a warning, reworded so that its remedy names a Python argument and no flag or page."""
    return message.reword(_WITH_ARGUMENTS)


def standard_unit(text: str) -> str:
    """Our spelling of a unit of voltage, or of converter counts; any other unit is returned as it is."""
    word = text.strip().lower().replace("µ", "u").replace("μ", "u")
    return _UNIT_SPELLINGS.get(word.removesuffix("s"), text.strip())


def parse_decimal(text: str) -> float:
    """A number with a decimal point or a decimal comma."""
    return float(text.replace(",", "."))


def parse_rate(text: str) -> float:
    try:
        rate_hz = float(text)
    except ValueError:
        rate_hz = math.nan
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise LatidoError(
            "rate_out_of_range",
            "The sampling rate must be {lowest_hz:g} to {highest_hz:g} Hz, not {text!r}.",
            lowest_hz=MIN_RATE_HZ,
            highest_hz=MAX_RATE_HZ,
            text=text,
        )
    return rate_hz


def parse_unit(text: str) -> str:
    if standard_unit(text) not in {*MV_PER_UNIT, COUNTS}:
        raise LatidoError(
            "unknown_unit", "The unit must be mV, uV or V, or counts for an unknown scale, not {text!r}.", text=text
        )
    return standard_unit(text)


def parse_leads(text: str) -> tuple[str, ...]:
    leads = tuple(standard_name(name) or name.strip() for name in re.split("[,;]", text) if name.strip())
    if len(text) > LONGEST_LEAD_LIST:
        raise LatidoError(
            "lead_list_too_long",
            "The list of leads is over {limit} characters. Use names such as I, II, V1.",
            limit=LONGEST_LEAD_LIST,
        )
    if len(set(leads)) < len(leads):
        raise LatidoError("lead_listed_twice", "Name each lead once, unlike in {text!r}.", text=text)
    return leads

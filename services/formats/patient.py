"""All that is taken from a file about the person: age and sex. Names, ids and dates go no further than the reader."""

import re
from dataclasses import dataclass
from datetime import date, datetime

from services.record import Sex

MAX_AGE_YEARS = 125
_YEARS_PER_UNIT = {"y": 1.0, "a": 1.0, "m": 1 / 12, "w": 7 / 365.25, "d": 1 / 365.25, "h": 1 / 8766}


@dataclass(frozen=True)
class Patient:
    age_years: float | None = None
    sex: Sex | None = None


def parse_sex(text: str) -> Sex | None:
    sexes: dict[str, Sex] = {"f": "female", "female": "female", "m": "male", "male": "male"}
    return sexes.get(text.strip().lower())


def parse_age(text: str) -> float | None:
    """Years, from text such as "63" or "063Y". Databases write 300 or NaN for an age that they withhold."""
    match = re.fullmatch(r"(\d+(?:\.\d+)?)\s*(y|years?)?", text.strip(), re.IGNORECASE)
    return float(match[1]) if match and float(match[1]) <= MAX_AGE_YEARS else None


def settle_age(count: str, unit: str, born: date | None = None, recorded: date | None = None) -> float | None:
    """The age that the file states, in years, months, weeks, days or hours; else the whole years between its dates.

    Carts write 0, or a number such as 999, for an age that nobody typed in.
    """
    try:
        years = float(count) * _YEARS_PER_UNIT[unit[:1].lower() or "y"]
    except (ValueError, KeyError):
        years = 0.0
    if 0 < years <= MAX_AGE_YEARS:
        return round(years, 3)
    if not born or not recorded or born >= recorded or born.year <= 1900:  # 1900 stands for unknown
        return None
    years = recorded.year - born.year - ((recorded.month, recorded.day) < (born.month, born.day))
    return float(years) if years <= MAX_AGE_YEARS else None


def parse_date(text: str, *layouts: str) -> date | None:
    """The date in the first of these `strptime` layouts that fits, if any does."""
    for layout in layouts:
        try:
            return datetime.strptime(text.strip(), layout).date()
        except ValueError:
            continue
    return None

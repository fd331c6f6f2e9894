"""Age, sex and the time of recording. Names, ids and dates of birth go no further than the reader."""

import re
from dataclasses import dataclass
from datetime import date, datetime, time

from services.record import MAX_AGE_YEARS, Sex

_YEARS_PER_UNIT = {"y": 1.0, "a": 1.0, "m": 1 / 12, "w": 7 / 365.25, "d": 1 / 365.25, "h": 1 / 8766}
_AGE_UNITS = {
    "y": r"y|yo|yrs?|years?|años?|anos?|ans?|ann[oi]|jahre?",
    "m": r"m|mos?|mths?|months?|mes(es|[ei])?|mois|monate?",
    "w": r"w|wks?|weeks?|semanas?|semaines?|settiman[ae]|wochen?",
    "d": r"d|days?|d[ií]as?|jours?|giorn[oi]|tage?",
}
_AGE_PART = r"(\d++(?:\.\d++)?)[\s-]*+([^\W\d_]*+)"
_AGE = re.compile(rf"{_AGE_PART}(?:(?<=\D),? ?(?:and )?{_AGE_PART}){{0,2}}(?:[ -]old)?")
_AGE_OF_A_MAN = re.compile(r"(?!\d{3}m)[\d.]+[\s-]*m")  # 45 M is a man of 45, where DICOM's 018M is 18 months
_TIME_OF_DAY = re.compile(r"(\d\d|\d(?=[:.]))[:.]?(\d\d?)(?:[:.]?(\d\d?)(?:[.,](\d+))?)? ?(?:Z|[+-]\d\d(?::?\d\d)?)?")


@dataclass(frozen=True)
class Demographics:
    age_years: float | None = None
    sex: Sex | None = None
    recorded_at: datetime | None = None


def parse_sex(text: str) -> Sex | None:
    sexes: dict[str, Sex] = {"f": "female", "female": "female", "m": "male", "male": "male"}
    return sexes.get(text.strip().lower())


def parse_age(text: str) -> float | None:
    """Years, from text such as "63", "063Y", "18 months" or "1 y 6 m". A database withholds it as 300 or NaN."""
    text = text.strip().lower()
    if not _AGE.fullmatch(text) or _AGE_OF_A_MAN.fullmatch(text):
        return None
    parts = re.findall(_AGE_PART, text)
    units = [next((x for x, words in _AGE_UNITS.items() if re.fullmatch(words, word or "y")), "") for _, word in parts]
    if not all(units) or len(set(units)) < len(units) or (len(parts) > 1 and not parts[-1][1]):
        return None
    years = sum(float(count) * _YEARS_PER_UNIT[unit] for (count, _), unit in zip(parts, units, strict=True))
    return None if years > MAX_AGE_YEARS else years if units == ["y"] else round(years, 3)


def choose_age(count: str, unit: str, born: date | None = None, recorded: date | None = None) -> float | None:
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


def parse_moment(day: date | None, clock: str) -> datetime | None:
    """A day with a time such as 9:05:00.25, 09.05.00 or 090500, whose zone is dropped.

    None if either is missing or invalid, or if they are a placeholder such as 1900, 9999 or New Year's midnight.
    """
    if not day or not 1900 < day.year < 9999 or not (match := _TIME_OF_DAY.fullmatch(clock.strip())):
        return None
    hours, minutes, seconds, fraction = match.groups("0")
    try:
        moment = datetime.combine(day, time(int(hours), int(minutes), int(seconds), int(fraction[:6].ljust(6, "0"))))
    except ValueError:
        return None
    return None if moment == datetime(day.year, 1, 1) else moment


def parse_timestamp(text: str) -> datetime | None:
    """From a date and time with the year first, which cannot be misread: 2020-06-01 09:05, 202006010905."""
    match = re.fullmatch(r"(\d{4}[-/]\d\d?[-/]\d\d?|\d{8})[T_ ]?(.*)", text.strip())
    return parse_moment(parse_date(match[1], "%Y-%m-%d", "%Y/%m/%d", "%Y%m%d"), match[2]) if match else None

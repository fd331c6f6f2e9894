"""Phrases that the pages and the printed report share."""

from services.clock import format_duration
from services.library.entry import Summary
from services.normal_ranges import ADULT_YEARS, NormalRange
from services.record import Record

DISCLAIMER = "Latido is for teaching and research. It is not a medical device."


def flag_value(normal: NormalRange, value: float | None, record: Record) -> str:
    """An arrow for a value outside the adult range, so that colour is not the only sign of it."""
    if value is None or not normal.is_outside(value, record.sex, record.age_years):
        return ""
    low = normal.limits(record.sex)[0]
    return "▼" if low is not None and value < low else "▲"


def format_probability(probability: float | None) -> str:
    """Never 0% or 100%: no model is that sure."""
    if probability is None:
        return "—"
    return "<1%" if probability < 0.01 else ">99%" if probability > 0.99 else f"{probability:.0%}"


def is_child(record: Record) -> bool:
    return record.age_years is not None and record.age_years < ADULT_YEARS


def describe_patient(summary: Summary) -> str:
    age = None if summary.age_years is None else f"{summary.age_years:g} years"
    return ", ".join(fact for fact in (age, summary.sex) if fact)


def describe_leads(summary: Summary) -> str:
    return ", ".join(summary.leads) if len(summary.leads) <= 3 else f"{len(summary.leads)} leads"


def describe_record(summary: Summary) -> str:
    if summary.rate_hz is None or summary.duration_s is None:
        return "Sampling rate needed"
    signal = (describe_leads(summary), format_duration(summary.duration_s), f"{summary.rate_hz:g} Hz")
    return " · ".join((describe_patient(summary) or "Age and sex not given", *signal))

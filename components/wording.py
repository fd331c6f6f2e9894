"""Phrases that pages, the printed report and the commands share. It imports no Dash."""

from components.language import _, ngettext
from services.clock import format_duration
from services.execution.tasks import TaskState
from services.library.entry import Summary
from services.messages import N_
from services.normal_ranges import ADULT_YEARS, NormalRange
from services.record import Record

DISCLAIMER = N_("Latido is for teaching and research. It is not a medical device.")
SEXES = {"female": N_("female"), "male": N_("male")}


def flag_value(normal: NormalRange, value: float | None, record: Record) -> str:
    """An arrow for a value outside the adult range, so that colour is not the only sign of it."""
    if value is None or not normal.is_outside(value, record.sex, record.age_years):
        return ""
    low = normal.limits(record.sex)[0]
    return "▼" if low is not None and value < low else "▲"


def format_probability(probability: float | None) -> str:
    """A whole percentage, but never 0% or 100%: no model is that sure."""
    if probability is None:
        return "—"
    return "<1%" if probability < 0.01 else ">99%" if probability > 0.99 else f"{probability:.0%}"


def is_child(record: Record) -> bool:
    return record.age_years is not None and record.age_years < ADULT_YEARS


def describe_leads(summary: Summary) -> str:
    count = len(summary.leads)
    return ", ".join(summary.leads) if count <= 3 else ngettext("{count} lead", "{count} leads", count)


def describe_record(summary: Summary) -> str:
    if summary.rate_hz is None or summary.duration_s is None:
        return _("Sampling rate needed")
    age = None if summary.age_years is None else _("{age:g} years", age=summary.age_years)
    patient = ", ".join(filter(None, (age, summary.sex and _(SEXES[summary.sex])))) or _("Age and sex not given")
    return " · ".join(
        (patient, describe_leads(summary), format_duration(summary.duration_s), f"{summary.rate_hz:g} Hz")
    )


def describe_task(state: TaskState) -> str:
    """Such as "Analysing: 1,200 of 19,400 records, about 8 min left"."""
    if state.stage == "waiting":
        return _("Waiting for other work to finish")
    if not state.active:
        return _(state.message) or _("Done")
    if not state.total:
        return _("{step}…", step=state.step)
    records = ngettext("{done:,} of {count:,} record", "{done:,} of {count:,} records", state.total, done=state.done)
    if state.left_s is None:
        return _("{step}: {records}", step=state.step, records=records)
    return _("{step}: {records}, about {time} left", step=state.step, records=records, time=_round_time(state.left_s))


def _round_time(time_s: float) -> str:
    if time_s < 55:
        return f"{max(5, 5 * round(time_s / 5))} s"
    return f"{round(time_s / 60)} min" if time_s < 6000 else _("{hours:.1f} h", hours=time_s / 3600)

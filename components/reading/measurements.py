"""Measurements beside their normal ranges, each lead's amplitudes, and each lead's signal quality."""

from collections.abc import Sequence

from dash import html
from dash.development.base_component import Component

from components.language import _
from components.layout import Children, caption, instead, number, table
from components.wording import flag_value, is_child
from services.analysis import Analysis
from services.clock import format_time
from services.diagnosis.reading import Diagnosis
from services.messages import N_
from services.normal_ranges import MEASUREMENTS, NORMAL_RANGES
from services.record import Record

LISTED_SPANS = 8
TITLE = N_("Measurements")
ONE_LEAD = N_("From one lead, durations are rough. The normal ranges are for twelve.")
AMPLITUDES = {
    "Q": "q_mv",
    "R": "r_mv",
    "S": "s_mv",
    "T": "t_mv",
    N_("ST at J"): "st_j_mv",
    N_("ST at J+60 ms"): "st_j60_mv",
}


def measurement_table(diagnosis: Diagnosis, names: tuple[str, ...] = MEASUREMENTS, title: str = TITLE) -> Component:
    analysis = diagnosis.analysis
    record, child = analysis.record, is_child(analysis.record)
    rows = []
    for name in names:
        normal, value = NORMAL_RANGES[name], getattr(diagnosis.measurements, name)
        outside = flag_value(normal, value, record)
        flag = html.Span(outside, title=_("Out of range")) if outside else None
        cells = [
            html.Th(_(normal.label), scope="row"),
            html.Td([flag, normal.format(value)], className="number value outside" if outside else "number value"),
            html.Td(normal.unit if value is not None else "", className="unit"),
            html.Td("" if child else _(normal.describe(record.sex)), className="number range"),
        ]
        rows.append(html.Tr(cells, className=f"measurement-{name}"))
    title = _("{title}, edited", title=title) if analysis.edits else _(title)
    head = html.Tr(
        [html.Th(html.H2(title), colSpan=3), html.Th("" if child else _("Adult normal"), className="number range")]
    )
    doubt = html.Caption(_(ONE_LEAD), className="caption") if len(analysis.quality.good_leads) == 1 else None
    return html.Table([doubt, html.Thead(head), html.Tbody(rows)], className="measurements")


def further_measurements(diagnosis: Diagnosis) -> Component:
    return measurement_table(
        diagnosis, tuple(name for name in NORMAL_RANGES if name not in MEASUREMENTS), N_("Also measured")
    )


def amplitude_table(analysis: Analysis) -> Children:
    per_lead = analysis.measurements.per_lead
    if not per_lead:
        return instead(
            _("No amplitudes: there is no median beat to measure.")
            if analysis.record.calibrated
            else _("No amplitudes: the file has no unit. Give one under “Edit details”.")
        )
    leads = analysis.record.leads
    rows = [
        [label, *(number(getattr(per_lead[lead], field), 2) if lead in per_lead else "—" for lead in leads)]
        for label, field in AMPLITUDES.items()
    ]
    notes = [_("From the median beat, against the level before the QRS.")]
    notes += [_("Derived, not recorded: {leads}.", leads=analysis.record.derived)] if analysis.record.derived else []
    return [table(["mV", *leads], rows), caption(" ".join(notes))]


def quality_table(analysis: Analysis) -> Children:
    """Leads that share a verdict share a row."""
    verdicts: dict[tuple[str, str], list[str]] = {}
    for lead, quality in analysis.quality.leads.items():
        verdict = ", ".join(map(_, quality.problems)) or _("No lasting problem")
        used = _("Yes") if quality.usable else _("No")
        verdicts.setdefault((verdict[0].upper() + verdict[1:], used), []).append(lead)
    rows = [[_("All") if len(verdicts) == 1 else ", ".join(leads), *verdict] for verdict, leads in verdicts.items()]
    gaps, artefacts = (_list_starts(x, analysis.record) for x in (analysis.quality.gaps, analysis.quality.artefacts))
    return [
        table([_("Leads"), _("Signal"), _("Used in the reading")], rows, text_columns=3),
        *([caption(_("No readable signal at {times}.", times=gaps))] if gaps else []),
        *([caption(_("Artefacts at {times}.", times=artefacts))] if artefacts else []),
    ]


def _list_starts(spans: Sequence[tuple[float, float]], record: Record) -> str:
    times = [format_time(span[0], record.duration_s if record.is_long else None) for span in spans]
    if len(times) <= LISTED_SPANS + 1:
        return ", ".join(times)
    return _("{times} and {count} more places", times=times[:LISTED_SPANS], count=len(times) - LISTED_SPANS)

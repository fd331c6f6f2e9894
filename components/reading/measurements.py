"""Measurements beside their normal ranges, each lead's amplitudes, and each lead's signal quality."""

from collections.abc import Sequence

from dash import html
from dash.development.base_component import Component

from components.layout import Children, caption, instead, number, table
from components.wording import flag_value, is_child
from services.analysis import Analysis
from services.clock import format_time
from services.diagnosis.reading import Diagnosis
from services.normal_ranges import MEASUREMENTS, NORMAL_RANGES
from services.record import Record

LISTED_SPANS = 8
ONE_LEAD = "From one lead, durations are rough. The normal ranges are for twelve."
AMPLITUDES = {"Q": "q_mv", "R": "r_mv", "S": "s_mv", "T": "t_mv", "ST at J": "st_j_mv", "ST at J+60 ms": "st_j60_mv"}


def measurement_table(
    diagnosis: Diagnosis, names: tuple[str, ...] = MEASUREMENTS, title: str = "Measurements"
) -> Component:
    analysis = diagnosis.analysis
    record, child = analysis.record, is_child(analysis.record)
    rows = []
    for name in names:
        normal, value = NORMAL_RANGES[name], getattr(diagnosis.measurements, name)
        outside = flag_value(normal, value, record)
        flag = html.Span(outside, title="Out of range") if outside else None
        cells = [
            html.Th(normal.label, scope="row"),
            html.Td([flag, normal.format(value)], className="number value outside" if outside else "number value"),
            html.Td(normal.unit if value is not None else "", className="unit"),
            html.Td("" if child else normal.describe(record.sex), className="number range"),
        ]
        rows.append(html.Tr(cells, className=f"measurement-{name}"))
    title = f"{title}, edited" if analysis.edits else title
    head = html.Tr(
        [html.Th(html.H2(title), colSpan=3), html.Th("" if child else "Adult normal", className="number range")]
    )
    doubt = html.Caption(ONE_LEAD, className="caption") if len(analysis.quality.good_leads) == 1 else None
    return html.Table([doubt, html.Thead(head), html.Tbody(rows)], className="measurements")


def further_measurements(diagnosis: Diagnosis) -> Component:
    return measurement_table(
        diagnosis, tuple(name for name in NORMAL_RANGES if name not in MEASUREMENTS), "Also measured"
    )


def amplitude_table(analysis: Analysis) -> Children:
    per_lead = analysis.measurements.per_lead
    if not per_lead:
        return instead(
            "No amplitudes: there is no median beat to measure."
            if analysis.record.calibrated
            else "No amplitudes: the file has no unit. Give one under “Edit details”."
        )
    leads = analysis.record.leads
    rows = [
        [label, *(number(getattr(per_lead[lead], field), 2) if lead in per_lead else "—" for lead in leads)]
        for label, field in AMPLITUDES.items()
    ]
    derived = f" Derived, not recorded: {', '.join(analysis.record.derived)}." if analysis.record.derived else ""
    return [table(["mV", *leads], rows), caption(f"From the median beat, against the level before the QRS.{derived}")]


def quality_table(analysis: Analysis) -> Children:
    """Leads that share a verdict share a row."""
    verdicts: dict[tuple[str, str], list[str]] = {}
    for lead, quality in analysis.quality.leads.items():
        verdict = ", ".join(quality.problems).capitalize() or "No lasting problem"
        verdicts.setdefault((verdict, "Yes" if quality.usable else "No"), []).append(lead)
    rows = [["All" if len(verdicts) == 1 else ", ".join(leads), *verdict] for verdict, leads in verdicts.items()]
    spans = {"No readable signal": analysis.quality.gaps, "Artefacts": analysis.quality.artefacts}
    return [
        table(["Leads", "Signal", "Used in the reading"], rows, text_columns=3),
        *(caption(f"{kind} at {_list_starts(found, analysis.record)}.") for kind, found in spans.items() if found),
    ]


def _list_starts(spans: Sequence[tuple[float, float]], record: Record) -> str:
    more = f" and {len(spans) - LISTED_SPANS} more places" if len(spans) > LISTED_SPANS + 1 else ""
    within_s = record.duration_s if record.is_long else None
    return ", ".join(format_time(start_s, within_s) for start_s, _ in spans[: LISTED_SPANS + (not more)]) + more

"""The diagnosis panel: a cart's statement in which every line opens to its evidence."""

from collections.abc import Sequence
from itertools import groupby

from dash import dcc, html
from dash.development.base_component import Component

from components.layout import Children, attributes, caption, folded, instead, notice
from components.reading.evidence import draw_evidence
from components.wording import format_probability
from services.diagnosis.alerts import NOT_LOOKED_FOR
from services.diagnosis.catalogue import DEFINITIONS, SUPERCLASSES
from services.diagnosis.reading import UNDETERMINED, Diagnosis, Finding
from services.diagnosis.rules import LIKELIER_THAN_NOT
from services.errors import CannotAnswerError
from services.inference.findings.lead_sets import Coverage

_SCREENING = "Screening thresholds: lines marked “possible” cannot be ruled out, and most of them will be false alarms."
_BELOW_EVEN = "Each finding has its own threshold. One under 50% is worth a look, but is more often wrong than right."


def diagnosis_panel(
    diagnosis: Diagnosis, *, href: str | None = None, screening: bool = False, opened: str | None = None
) -> Component:
    """With `href`, the address of the diagnosis page, it is the compact panel that links there."""
    source = f"from {diagnosis.lead_set.name}" if diagnosis.lead_set else ""
    parts: list[Children] = [
        html.Header([html.H2("Findings"), html.Span(source), dcc.Link("Details", href=href) if href else None]),
        *(notice(html.Strong(line), "alert") for line in diagnosis.urgent),
    ]
    if diagnosis.problem:
        return html.Div([*parts, instead(diagnosis.problem)], className="diagnosis")

    def draw_line(finding: Finding) -> Component:
        return _draw_line(finding, diagnosis, href, screening, opened)

    absent, unjudged = diagnosis.list_absent(screening=screening), diagnosis.list_unjudged()
    stated = diagnosis.list_stated(screening=screening)
    summary = diagnosis.summary if all(finding.call.present for finding in stated) else None
    absent_lines = [_draw_names(absent, diagnosis)] if href else [draw_line(finding) for finding in absent]
    parts += [
        None if diagnosis.rhythm_is_named else html.P(UNDETERMINED, className="statement undetermined"),
        *(
            html.Div(
                [draw_line(x) for x in findings],
                className="finding-group",
                role="group",
                **attributes(aria_label=group),
            )
            for group, findings in groupby(stated, lambda x: x.kind.group)
        ),
        html.P(summary, className="statement") if summary else None,
        *(notice(caution, "warning") for caution in diagnosis.cautions),
        caption(_SCREENING) if screening else None,
        caption(_BELOW_EVEN) if any(_is_reported_below_even(x, diagnosis) for x in stated) else None,
        html.Details(
            [html.Summary(f"Not found ({len(absent)})"), html.Div(absent_lines)],
            className="folded absent",
            open=any(finding.kind.code == opened for finding in absent),
        ),
        _draw_unjudged(unjudged) if unjudged else None,
        caption(NOT_LOOKED_FOR),
    ]
    return html.Div(parts, className="diagnosis")


def draw_superclasses(diagnosis: Diagnosis) -> Component:
    if diagnosis.problem:
        raise CannotAnswerError(diagnosis.problem)
    if diagnosis.lead_set is None or diagnosis.lead_set.view == Coverage.RHYTHM:
        raise CannotAnswerError("The broad patterns need lead I or II, named and calibrated.")
    tiles = []
    for kind in SUPERCLASSES:
        call = diagnosis.calls[kind.code]
        shown = None if call.unjudged else call.probability
        bar = html.Div(html.Span(style={"width": f"{shown or 0:.0%}"}), className="bar")
        value = html.Dd([format_probability(shown), bar, html.Small(call.unjudged)])
        tiles.append(
            html.Div(
                [html.Dt(kind.name), value], className="abnormal" if diagnosis.find(kind.code).is_abnormal else None
            )
        )
    return html.Dl(tiles, className="patterns")


def _draw_line(
    finding: Finding, diagnosis: Diagnosis, href: str | None, screening: bool, opened: str | None
) -> Component:
    code, call = finding.kind.code, finding.call
    possible = screening and call.screen and not (call.present or call.borderline or finding.kind.benign)
    state = "doubtful" if possible or call.borderline else "absent"
    if call.present:
        state = "abnormal" if finding.is_abnormal else "present"
    tags = {"possible": possible, "unconfirmed": call.borderline, "by criterion": code in DEFINITIONS and call.present}
    tag = next((words for words, applies in tags.items() if applies), None)
    summary = [
        html.Span(finding.name, className="finding-name"),
        html.Span(tag, className="finding-tag") if tag else None,
        html.Span(_quote(finding, diagnosis), className="finding-probability"),
    ]
    body = draw_evidence(finding, diagnosis, screening=possible, href=href and f"{href}?finding={code}")
    return html.Details(
        [html.Summary(summary), body],
        className=f"finding {state}",
        open=code == opened,
        **attributes(data_finding=code),
    )


def _is_reported_below_even(finding: Finding, diagnosis: Diagnosis) -> bool:
    call = finding.call
    by_probability = _quote(finding, diagnosis) == format_probability(call.probability)
    return call.present and by_probability and round(call.probability or 0, 2) < LIKELIER_THAN_NOT


def _quote(finding: Finding, diagnosis: Diagnosis) -> str:
    """The number that counts or defines the class, or else its probability."""
    code = finding.kind.code
    return diagnosis.count(code) or finding.facts.quote(code) or format_probability(finding.call.probability)


def _draw_names(findings: Sequence[Finding], diagnosis: Diagnosis) -> Component:
    rows = [html.Li([html.Span(x.name), html.Span(_quote(x, diagnosis))]) for x in findings]
    return html.Ul(rows, className="finding-names")


def _draw_unjudged(findings: Sequence[Finding]) -> Component:
    names: dict[str | None, list[str]] = {}
    for finding in findings:
        names.setdefault(finding.call.unjudged, []).append(finding.kind.name)
    lines = [html.P([html.Strong(reason), " ", "; ".join(listed), "."]) for reason, listed in names.items()]
    return html.Div(folded(f"Cannot be judged here ({len(findings)})", lines), className="unjudged")

"""What a statement opens to: its measurements, an explanation, and how far the model can be trusted with it."""

from collections.abc import Iterator

from dash import dcc, html
from dash.development.base_component import Component

from components.language import _
from components.layout import attributes
from components.wording import format_probability
from services.clock import format_time
from services.diagnosis.counts import CRITERIA, find_example_s
from services.diagnosis.evidence import Evidence, Observation
from services.diagnosis.overview import LEAD_IN_S, Overview
from services.diagnosis.reading import Diagnosis
from services.diagnosis.statements import Statement
from services.inference.findings.model import Performance

FEW_POSITIVES = 30  # with fewer, a sensitivity is uncertain by more than 15 points either way


def describe_marks(evidence: Evidence | None) -> str | None:
    if not (evidence and evidence.spans_s):
        return None
    return (
        _("{waves} in {leads}", waves=evidence.marked, leads=evidence.leads) if evidence.leads else _(evidence.marked)
    )


def draw_evidence(statement: Statement, diagnosis: Diagnosis, *, screening: bool, href: str | None) -> Component:
    code, model = statement.code, diagnosis.model
    if diagnosis.overview and diagnosis.count(code):
        return _draw_counted(statement, diagnosis.overview, href)
    evidence = diagnosis.gather_evidence(code)
    performance = (model.screening_performance if screening else model.performance).get(code) if model else None
    marks, link = describe_marks(evidence), dcc.Link(_("Mark on the trace"), href=href) if href else None
    head = html.Tr([html.Td(), html.Th(_("Here"), className="number"), html.Th(_("Normal"), className="number")])
    rows = [_draw_observation(x) for x in evidence.observations] if evidence else []
    basis = (
        () if statement.kind.rule else (*_describe_criterion(statement), *_describe_performance(statement, performance))
    )
    parts = [
        html.P(_(statement.kind.explanation)),
        html.Table([html.Thead(head), html.Tbody(rows)]),
        html.P([_("Look at {marks}.", marks=marks) + " ", link]) if marks else None,
        html.P(" ".join(basis), className="basis"),
    ]
    return html.Div(parts, className="evidence")


def _draw_counted(statement: Statement, overview: Overview, href: str | None) -> Component:
    """A class that a long record's overview counts. The model's figures for ten seconds do not hold for it."""
    link = None
    if (start_s := find_example_s(statement.code, overview)) is not None:
        where = _("See it at {time}.", time=format_time(start_s, overview.duration_s))
        there = f"{href}&start={max(0, round(start_s - LEAD_IN_S))}"
        link = html.P([f"{where} ", dcc.Link(_("Go there"), href=there) if href else None])
    parts = [html.P(_(statement.kind.explanation)), link, html.P(_(CRITERIA[statement.code]), className="basis")]
    return html.Div(parts, className="evidence")


def _draw_observation(observation: Observation) -> Component:
    value, outside = _(observation.value), observation.outside
    flag = attributes(aria_label=_("{value}, outside the normal range", value=value)) if outside else {}
    return html.Tr(
        [
            html.Th(_(observation.label), scope="row"),
            html.Td(value, className="value outside" if outside else "value", **flag),
            html.Td(_(observation.normal), className="number"),
        ]
    )


def _describe_criterion(statement: Statement) -> Iterator[str]:
    kind = statement.kind
    if kind.condition:
        yield _("Found by the model, and reported only with {criterion}.", criterion=kind.condition.text)
    elif kind.definition:
        yield _("Criterion: {criterion}.", criterion=kind.definition.text)
        if not kind.estimate:
            yield _("The model gives it {probability}.", probability=format_probability(statement.call.probability))
        if statement.call.borderline:
            yield _("The number is past its limit, but the model does not confirm the finding.")
        elif kind.definition.certain:
            yield _("Close to the limit, the model must agree.")


def _describe_performance(statement: Statement, performance: Performance | None) -> Iterator[str]:
    if statement.kind.estimate:
        yield _("There were no training examples, so it has no probability, sensitivity or PPV.")
    elif performance is None or performance.sensitivity is None:
        yield _("No held-out record had this finding, so its sensitivity and PPV are unknown.")
    else:
        values = {"found": performance.sensitivity, "cases": performance.positives, "ppv": performance.ppv}
        if performance.ppv is None:
            yield _(
                "On held-out records with these leads it found {found:.0%} of {cases:,} cases (sensitivity).", **values
            )
        else:
            yield _(
                "On held-out records with these leads it found {found:.0%} of {cases:,} cases (sensitivity), and "
                "{ppv:.0%} of its calls were right (PPV).",
                **values,
            )
        if performance.positives < FEW_POSITIVES:
            yield _("With so few, both are rough.")

"""What a finding opens to: its measurements, an explanation, and how far the model can be trusted with it."""

from dash import dcc, html
from dash.development.base_component import Component

from components.layout import attributes
from components.wording import format_probability
from services.clock import format_time
from services.diagnosis.catalogue import CONDITIONS, DEFINITIONS, UNTRAINED
from services.diagnosis.counts import CRITERIA, find_example_s
from services.diagnosis.evidence import Evidence, Observation, gather_evidence
from services.diagnosis.overview import LEAD_IN_S, Overview
from services.diagnosis.reading import Diagnosis, Finding
from services.inference.findings.model import Performance

FEW_POSITIVES = 30  # with fewer, a sensitivity is uncertain by more than 15 points either way


def describe_marks(evidence: Evidence) -> str | None:
    if not evidence.spans_s:
        return None
    return f"{evidence.marked} in {', '.join(evidence.leads)}" if evidence.leads else evidence.marked


def draw_evidence(finding: Finding, diagnosis: Diagnosis, *, screening: bool, href: str | None) -> Component:
    code, model = finding.kind.code, diagnosis.model
    if diagnosis.overview and diagnosis.count(code):
        return _draw_counted(finding, diagnosis.overview, href)
    analysis, offset_s = diagnosis.example
    evidence = gather_evidence(code, analysis, offset_s, diagnosis.measurements)
    performance = (model.screening_performance if screening else model.performance).get(code) if model else None
    marks = describe_marks(evidence)
    head = html.Tr([html.Td(), html.Th("Here", className="number"), html.Th("Normal", className="number")])
    parts = [
        html.P(finding.kind.explanation),
        html.Table([html.Thead(head), html.Tbody([_draw_observation(x) for x in evidence.observations])]),
        html.P([f"Look at {marks}. ", dcc.Link("Mark on the trace", href=href) if href else None]) if marks else None,
        html.P(
            " ".join(filter(None, (_describe_criterion(finding), _describe_performance(code, performance)))),
            className="basis",
        ),
    ]
    return html.Div(parts, className="evidence")


def _draw_counted(finding: Finding, overview: Overview, href: str | None) -> Component:
    """A class that a long record's overview counts. The model's figures for ten seconds do not hold for it."""
    code, start_s = finding.kind.code, find_example_s(finding.kind.code, overview)
    link = None
    if start_s is not None:
        start = format_time(start_s, overview.duration_s)
        there = f"{href}&start={max(0, round(start_s - LEAD_IN_S))}"
        link = html.P([f"See it at {start}. ", dcc.Link("Go there", href=there) if href else None])
    parts = [html.P(finding.kind.explanation), link, html.P(CRITERIA[code], className="basis")]
    return html.Div(parts, className="evidence")


def _draw_observation(observation: Observation) -> Component:
    flag = attributes(aria_label=f"{observation.value}, outside the normal range") if observation.outside else {}
    return html.Tr(
        [
            html.Th(observation.label, scope="row"),
            html.Td(observation.value, className="value outside" if observation.outside else "value", **flag),
            html.Td(observation.normal, className="number"),
        ]
    )


def _describe_criterion(finding: Finding) -> str | None:
    code = finding.kind.code
    if code in CONDITIONS:
        return f"Found by the model, and reported only with {CONDITIONS[code].text}."
    if code not in DEFINITIONS:
        return None
    stated = f"Criterion: {DEFINITIONS[code].text}."
    if code not in UNTRAINED:
        stated += f" The model gives it {format_probability(finding.call.probability)}."
    if finding.call.borderline:
        return f"{stated} The number is past its limit, but the model does not confirm the finding."
    return f"{stated} Close to the limit, the model must agree." if DEFINITIONS[code].certain else stated


def _describe_performance(code: str, performance: Performance | None) -> str:
    if code in UNTRAINED:
        return "There were no training examples, so it has no probability, sensitivity or PPV."
    if performance is None or performance.sensitivity is None:
        return "No held-out record had this finding, so its sensitivity and PPV are unknown."
    ppv = "" if performance.ppv is None else f", and {performance.ppv:.0%} of its calls were right (PPV)"
    rough = " With so few, both are rough." * (performance.positives < FEW_POSITIVES)
    return (
        f"On held-out records with these leads it found {performance.sensitivity:.0%} of {performance.positives:,} "
        f"cases (sensitivity){ppv}.{rough}"
    )

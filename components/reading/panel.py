"""The diagnosis panel: a cart's statement, in which every line opens to its evidence and how far to trust it."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import groupby

from dash import dcc, html
from dash.development.base_component import Component

from components.language import _
from components.layout import Children, attributes, caption, folded, instead, notice
from components.wording import format_probability
from services.clock import format_time
from services.diagnosis.catalogue import SUPERCLASSES
from services.diagnosis.cautions import NOT_LOOKED_FOR
from services.diagnosis.counts import CRITERIA, find_example_s
from services.diagnosis.criteria import LIKELIER_THAN_NOT
from services.diagnosis.evidence import Evidence, Observation
from services.diagnosis.overview import LEAD_IN_S, Overview
from services.diagnosis.reading import Diagnosis
from services.diagnosis.statements import CONCLUSION, Level, Statement
from services.errors import CannotAnswerError
from services.inference.findings.lead_sets import Coverage
from services.inference.findings.model import Performance
from services.messages import N_

FEW_POSITIVES = 30  # with fewer, a sensitivity is uncertain by more than 15 points either way
_SCREENING = N_(
    "Screening thresholds: lines marked “possible” cannot be ruled out, and most of them will be false alarms."
)
_BELOW_EVEN = N_(
    "Each finding has its own threshold. One under 50% is worth a look, but is more often wrong than right."
)


def describe_marks(evidence: Evidence | None) -> str | None:
    if not (evidence and evidence.spans_s):
        return None
    return (
        _("{waves} in {leads}", waves=evidence.marked, leads=evidence.leads) if evidence.leads else _(evidence.marked)
    )


def _draw_evidence(statement: Statement, diagnosis: Diagnosis, *, screening: bool, href: str | None) -> list[Children]:
    """The numbers behind a statement, where to look, and how well the model finds it."""
    code, model = statement.code, diagnosis.model
    if diagnosis.overview and diagnosis.count(code):
        return _draw_counted(code, diagnosis.overview, href)
    evidence = diagnosis.gather_evidence(code)
    performance = (model.screening_performance if screening else model.performance).get(code) if model else None
    marks, link = describe_marks(evidence), dcc.Link(_("Mark on the trace"), href=href) if href else None
    head = html.Tr([html.Td(), html.Th(_("Here"), className="number"), html.Th(_("Normal"), className="number")])
    rows = [_draw_observation(x) for x in evidence.observations] if evidence else []
    basis = (
        () if statement.kind.rule else (*_describe_criterion(statement), *_describe_performance(statement, performance))
    )
    return [
        html.Table([html.Thead(head), html.Tbody(rows)]),
        html.P([_("Look at {marks}.", marks=marks) + " ", link]) if marks else None,
        html.P(" ".join(basis), className="basis"),
    ]


def _draw_counted(code: str, overview: Overview, href: str | None) -> list[Children]:
    """A class that a long record's overview counts. The model's figures for ten seconds do not hold for it."""
    link = None
    if (start_s := find_example_s(code, overview)) is not None:
        where = _("See it at {time}.", time=format_time(start_s, overview.duration_s))
        there = f"{href}&start={max(0, round(start_s - LEAD_IN_S))}"
        link = html.P([f"{where} ", dcc.Link(_("Go there"), href=there) if href else None])
    return [link, html.P(_(CRITERIA[code]), className="basis")]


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


def diagnosis_panel(
    diagnosis: Diagnosis, *, href: str | None = None, screening: bool = False, opened: str | None = None
) -> Component:
    """With `href`, the address of the diagnosis page, it is the compact panel that links there."""
    source = _("from {leads}", leads=diagnosis.lead_set.name) if diagnosis.lead_set else ""
    reading = diagnosis.list_reading(screening=screening)
    parts: list[Children] = [
        html.Header([html.H2(_("Findings")), html.Span(source), dcc.Link(_("Details"), href=href) if href else None]),
        *(notice(html.Strong(_(x.text)), "alert") for x in reading if x.level == Level.CRITICAL),
    ]
    if diagnosis.problem:
        return html.Div([*parts, instead(diagnosis.problem)], className="diagnosis")

    draw_line = partial(_draw_line, diagnosis=diagnosis, href=href, screening=screening, opened=opened)
    stated = [x for x in reading if x.level != Level.CRITICAL]
    for group, statements in groupby(stated, lambda x: x.kind.evidence and x.kind.group):
        if group:
            lines = [draw_line(x) for x in statements]
            parts.append(html.Div(lines, className="finding-group", role="group", **attributes(aria_label=_(group))))
        else:  # without evidence there is nothing to open
            parts += [html.P(_(x.text), className=_choose_style(x)) for x in statements]
    absent, unjudged = diagnosis.list_absent(screening=screening), diagnosis.list_unjudged()
    absent_lines = [_draw_names(absent, diagnosis)] if href else [draw_line(x) for x in absent]
    parts += [
        *(notice(caution, "warning") for caution in diagnosis.cautions),
        caption(_SCREENING) if screening else None,
        caption(_BELOW_EVEN) if any(_is_reported_below_even(x, diagnosis) for x in stated) else None,
        html.Details(
            [html.Summary(_("Not found ({count})", count=len(absent))), html.Div(absent_lines)],
            className="folded absent",
            open=any(x.code == opened for x in absent),
        ),
        _draw_unjudged(unjudged) if unjudged else None,
        caption(NOT_LOOKED_FOR),
    ]
    return html.Div(parts, className="diagnosis")


def draw_superclasses(diagnosis: Diagnosis) -> Component:
    if diagnosis.problem:
        raise CannotAnswerError(diagnosis.problem)
    if diagnosis.lead_set is None or diagnosis.lead_set.view == Coverage.RHYTHM:
        raise CannotAnswerError(
            "patterns_need_limb_lead", "The broad patterns need lead I or II, named and calibrated."
        )
    tiles = []
    for kind in SUPERCLASSES:
        call = diagnosis.calls[kind.code]
        shown = None if call.unjudged else call.probability
        bar = html.Div(html.Span(style={"width": f"{shown or 0:.0%}"}), className="bar")
        value = html.Dd([format_probability(shown), bar, html.Small(call.unjudged and _(call.unjudged))])
        tiles.append(
            html.Div(
                [html.Dt(_(kind.name)), value], className="abnormal" if diagnosis.find(kind.code).is_abnormal else None
            )
        )
    return html.Dl(tiles, className="patterns")


def _choose_style(statement: Statement) -> str:
    doubtful = statement.level == Level.BORDERLINE and statement.kind.group is not CONCLUSION
    return "statement undetermined" if doubtful else "statement"


def _draw_line(
    statement: Statement, diagnosis: Diagnosis, href: str | None, screening: bool, opened: str | None
) -> Component:
    code, call = statement.code, statement.call
    possible = screening and call.screen and not (call.present or call.borderline or statement.kind.benign)
    if call.present:
        state = "abnormal" if statement.is_abnormal else "present"
        tag = _("by criterion") if statement.kind.definition else None
    elif possible or call.borderline:
        state, tag = "doubtful", _("possible") if possible else _("unconfirmed")
    else:
        state, tag = "absent", None
    summary = [
        html.Span(_(statement.name), className="finding-name"),
        html.Span(tag, className="finding-tag") if tag else None,
        html.Span(_quote(statement, diagnosis), className="finding-probability"),
    ]
    evidence = _draw_evidence(statement, diagnosis, screening=possible, href=href and f"{href}?finding={code}")
    parts = [html.Summary(summary), html.Div([html.P(_(statement.kind.explanation)), *evidence], className="evidence")]
    return html.Details(parts, className=f"finding {state}", open=code == opened, **attributes(data_finding=code))


def _is_reported_below_even(statement: Statement, diagnosis: Diagnosis) -> bool:
    probability = statement.call.probability
    by_probability = not (diagnosis.count(statement.code) or statement.defining_value or probability is None)
    return statement.call.present and by_probability and round(probability or 0, 2) < LIKELIER_THAN_NOT


def _quote(statement: Statement, diagnosis: Diagnosis) -> str:
    """The number that counts or defines the statement, or else its probability."""
    if number := diagnosis.count(statement.code) or statement.defining_value:
        return _(number)
    return "" if statement.kind.rule else format_probability(statement.call.probability)


def _draw_names(statements: Sequence[Statement], diagnosis: Diagnosis) -> Component:
    rows = [html.Li([html.Span(_(x.name)), html.Span(_quote(x, diagnosis))]) for x in statements]
    return html.Ul(rows, className="finding-names")


def _draw_unjudged(statements: Sequence[Statement]) -> Component:
    names: dict[str, list[str]] = {}
    for statement in statements:
        names.setdefault(statement.call.unjudged or "", []).append(_(statement.kind.name))
    lines = [html.P([html.Strong(_(reason)), " ", "; ".join(listed), "."]) for reason, listed in names.items()]
    return html.Div(folded(_("Cannot be judged here ({count})", count=len(statements)), lines), className="unjudged")

"""The diagnosis page: every model's output, read again whenever the leads, the window or an edit changes."""

from dash import html

from app.views import START, Choice, Context, Many, Panel, Switch, View
from components import theme
from components.language import _
from components.layout import Children, caption
from components.paper.figure import Mark, paper
from components.paper.sheet import PaperSettings, Sheet, lay_out, page_length_s
from components.reading.acm import draw_acm, draw_second_opinion
from components.reading.panel import describe_marks, diagnosis_panel, draw_superclasses
from components.reading.rhythm import draw_rhythm
from services.analysis import Analysis
from services.clock import format_time
from services.diagnosis.catalogue import CATALOGUE
from services.diagnosis.reading import Diagnosis, diagnose
from services.errors import CannotAnswerError
from services.inference.acm.model import ask_second_opinion, score_acm
from services.inference.rhythm.model import judge_rhythm
from services.messages import N_

WHOLE = "all"
SPANS_S = (5, 10, 30, 60)
MARK_COLOUR = "rgba(0, 170, 200, 0.24)"  # bright enough to tell from the grey of what is left out


def _list_spans(analysis: Analysis) -> dict[str, str]:
    return {WHOLE: N_("Whole record")} | {str(x): f"{x} s" for x in SPANS_S if x < analysis.record.duration_s - 0.5}


LEADS = Many("leads", N_("Leads"), lambda x: x.record.leads, shown=lambda x: len(x.record.leads) > 1)
SPAN = Choice("span", N_("Read"), _list_spans, shown=lambda analysis: len(_list_spans(analysis)) > 1)
SCREENING = Switch("screening", N_("Screening thresholds"))
SECOND_OPINION = Switch("markov", N_("Second opinion"))
SHOWN = {code: kind.name for code, kind in CATALOGUE.items() if kind.evidence}
# Set by opening a finding (assets/diagnosis.js), and so kept in the address.
OPENED = Choice("finding", N_("Marked finding"), {"none": N_("None")} | SHOWN)

_FINDINGS_HELP = N_("""
Networks look at the median beat, and boosted trees at the rhythm, the odd beats and the waves' sizes. Their blend is a
**probability**: of hospital ECGs given 80%, about eight in ten carried that label. A rare finding can be worth stating
well below 50%. Findings that a number defines follow a stated **criterion**.

Open a finding to mark it on the trace. Grey parts of the paper are left out of the reading. **Screening thresholds**
miss far less, at the price of many false alarms. Age and sex are inputs too: change them under *Edit details*. The
[model card](/models?model=findings) has the figures for every class.
""")
_PATTERNS_HELP = N_("""
These are the five groups into which the PTB-XL database sorts its cardiologists' reports. Each is judged on its own, so
they need not add up to 100%. They describe the shapes of the waves: a record in fibrillation can have normal shapes.
""")
_RHYTHM_HELP = N_("""
This model sees one lead, as a handheld recorder would. It weighs how regular the beats are, whether the same P wave
comes before each, whether any beat is early or of another shape, and how much noise there is. In sinus rhythm the
intervals drift gently. In atrial fibrillation they jump with no pattern. An early beat makes one dip and one peak.

**Other rhythm** is everything else, from one early beat to flutter, and includes a markedly fast or slow sinus rhythm.
The model is separate from the one behind the findings, which sees every lead; where they differ, look at the trace.
""")
_ACM_HELP = N_("""
Arrhythmogenic cardiomyopathy (ACM) is an inherited disease in which fat and scar replace heart muscle. It tends to
flatten the T wave in lead I, lower the voltages and make the heart's electrical field less simple.

Each bar is how far one feature moves the score from that of the study's average person: right towards the cases, left
towards the controls. Beside it, thick lines span the middle half of each group and thin lines the middle 90%. **G** is
the geometric mean of sensitivity and specificity; guessing gives 0.5. The **second opinion** asks which group's hidden
Markov model better explains the whole mean beat.
""")


def _find_window(context: Context) -> tuple[float, float]:
    """A window that would run past the end is moved back."""
    duration_s = context.record.duration_s
    length_s = duration_s if context[SPAN] == WHOLE else float(context[SPAN])
    start_s = min(context[START], duration_s - length_s)
    return start_s, start_s + length_s


def _read(context: Context) -> Diagnosis:
    if not context[LEADS]:
        raise CannotAnswerError("no_lead_chosen", "Every lead is switched off. Choose at least one above.")
    if _is_all_of_a_long_record(context) and context[LEADS] != context.record.leads:
        raise CannotAnswerError(
            "long_record_leads", "A long record is read with all its leads. Choose a window to read fewer."
        )
    return _read_part(context.analysis, context[LEADS], *_find_window(context))


def _read_part(analysis: Analysis, leads: tuple[str, ...], start_s: float, end_s: float) -> Diagnosis:
    """Several panels ask at the same moment, and it is computed once."""
    if end_s - start_s >= analysis.record.duration_s and leads == analysis.record.leads:
        return analysis.recall(diagnose)
    return analysis.recall(_diagnose_part, leads, start_s, end_s)


def _diagnose_part(analysis: Analysis, leads: tuple[str, ...], start_s: float, end_s: float) -> Diagnosis:
    if end_s - start_s < analysis.record.duration_s:
        analysis = analysis.window(start_s, end_s)
    return diagnose(analysis if leads == analysis.record.leads else analysis.keep_leads(leads), offset_s=start_s)


def _is_all_of_a_long_record(context: Context) -> bool:
    return context.record.is_long and context[SPAN] == WHOLE


def _lay_out(context: Context) -> Sheet:
    start_s = context[START] if context[SPAN] == WHOLE else _find_window(context)[0]
    return lay_out(context.record, PaperSettings(start_s=start_s, rhythm_lead=context.record.default_lead))


def _read_near(context: Context) -> Diagnosis:
    """What is being read; of a whole long record, only what the paper shows."""
    if not (_is_all_of_a_long_record(context) and context[LEADS]):
        return _read(context)
    sheet = _lay_out(context)
    return _read_part(context.analysis, context[LEADS], sheet.start_s, sheet.end_s)


def _say_where(context: Context, drawn: Children) -> Children:
    """Put the stretch that `_read_near` read above a result, where that is not the whole of what was chosen."""
    if not _is_all_of_a_long_record(context):
        return drawn
    sheet = _lay_out(context)
    first, last = (format_time(x, sheet.duration_s) for x in (sheet.start_s, sheet.end_s))
    return [caption(_("From {start} to {end}, as on the paper.", start=first, end=last)), html.Div(drawn)]


def draw_paper(context: Context) -> Children:
    record, (start_s, end_s), sheet = context.record, _find_window(context), _lay_out(context)
    kept = context[LEADS]
    marks = [Mark(0, record.duration_s, (lead,), theme.SHADE) for lead in record.leads if lead not in kept]
    note = _("Open a finding to mark it on the trace.")
    if kept:
        marks += [Mark(0, start_s, kept, theme.SHADE), Mark(end_s, record.duration_s, kept, theme.SHADE)]
    diagnosis = _read_near(context) if kept and context[OPENED] in SHOWN else None
    if diagnosis and diagnosis.calls and (evidence := diagnosis.gather_evidence(context[OPENED])):
        shown = [span for span in evidence.spans_s if span[1] > sheet.start_s and span[0] < sheet.end_s]
        marks += [Mark(start, end, evidence.leads or kept, MARK_COLOUR) for start, end in shown]
        values = {"name": SHOWN[context[OPENED]], "marks": describe_marks(evidence)}
        if shown:
            note = _("{name}: shading marks {marks}.", **values)
        elif evidence.spans_s:
            note = _("{name}: shading marks {marks}, on another page of the record.", **values)
        else:
            note = _("{name}: nothing to mark.", **values)
    return [caption(note), paper(context.analysis.clean, sheet, marks)]


def draw_findings(context: Context) -> Children:
    return diagnosis_panel(_read(context), screening=context[SCREENING], opened=context[OPENED])


def draw_one_lead_rhythm(context: Context) -> Children:
    near = _read_near(context)
    return _say_where(context, draw_rhythm(judge_rhythm(near.analysis), near.analysis.beats, near.offset_s))


def draw_family_screening(context: Context) -> Children:
    analysis = _read_near(context).analysis
    screen = score_acm(analysis)
    opinion = draw_second_opinion(ask_second_opinion(analysis), screen.score) if context[SECOND_OPINION] else None
    return _say_where(context, [draw_acm(screen), opinion])


def _page_length_s(context: Context) -> float:
    return page_length_s(context.record, PaperSettings()) if context[SPAN] == WHOLE else float(context[SPAN])


VIEW = View(
    "diagnosis",
    N_("Diagnosis"),
    [
        Panel("paper", "", draw_paper, controls=[OPENED], ignores=[SCREENING]),
        Panel(
            "findings",
            "",
            draw_findings,
            how_to_read=_FINDINGS_HELP,
            formula=N_("probability = 1 / (1 + exp(−(a × networks + b × trees + c)))"),
        ),
        Panel(
            "patterns",
            N_("Broad patterns"),
            lambda context: draw_superclasses(_read(context)),
            ignores=[SCREENING],
            how_to_read=_PATTERNS_HELP,
        ),
        Panel(
            "rhythm",
            N_("Rhythm from one lead"),
            draw_one_lead_rhythm,
            ignores=[SCREENING],
            how_to_read=_RHYTHM_HELP,
            formula=N_("probability = (2 × boosted trees + beat networks) / 3"),
        ),
        Panel(
            "acm",
            N_("Family screening for arrhythmogenic cardiomyopathy"),
            draw_family_screening,
            controls=[SECOND_OPINION],
            ignores=[SCREENING],
            how_to_read=_ACM_HELP,
            formula=N_("score = 1 / (1 + exp(−(intercept + Σ weight × (value − mean) / SD)))"),
        ),
    ],
    controls=(LEADS, SPAN, START, SCREENING),
    page_s=_page_length_s,
)

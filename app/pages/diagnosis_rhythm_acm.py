"""The one-lead rhythm and ACM panels of the diagnosis page."""

from collections.abc import Callable

from app.views import Context, Panel, Switch
from components.layout import Children
from components.reading.acm import draw_acm, draw_second_opinion
from components.reading.rhythm import draw_rhythm
from services.analysis import Analysis
from services.inference.acm.model import ask_second_opinion, score_acm
from services.inference.rhythm.model import judge_rhythm
from services.messages import N_

SECOND_OPINION = Switch("markov", N_("Second opinion"))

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


def list_panels(select: Callable[[Context], Analysis], start_s: Callable[[Context], float]) -> tuple[Panel, Panel]:
    """`select` gives the leads and the stretch that the page is reading, and `start_s` where that stretch begins."""

    def show_rhythm(context: Context) -> Children:
        analysis = select(context)
        return draw_rhythm(judge_rhythm(analysis), analysis.beats, start_s(context))

    def show_acm(context: Context) -> Children:
        analysis = select(context)
        screen = score_acm(analysis)
        opinion = draw_second_opinion(ask_second_opinion(analysis), screen.score) if context[SECOND_OPINION] else None
        return [draw_acm(screen), opinion]

    return (
        Panel(
            "rhythm",
            N_("Rhythm from one lead"),
            show_rhythm,
            how_to_read=_RHYTHM_HELP,
            formula=N_("probability = (2 × boosted trees + beat networks) / 3"),
        ),
        Panel(
            "acm",
            N_("Family screening for arrhythmogenic cardiomyopathy"),
            show_acm,
            controls=[SECOND_OPINION],
            how_to_read=_ACM_HELP,
            formula=N_("score = 1 / (1 + exp(−(intercept + Σ weight × (value − mean) / SD)))"),
        ),
    )

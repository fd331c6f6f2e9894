"""The record page: the ECG on paper, with measurements and findings beside it. A long record's overview is above."""

from dataclasses import replace

from dash import html

from app.pages import overview
from app.views import FLOW, LEAD, START, Choice, Context, Panel, View
from components import theme
from components.holter.overview import label_beats
from components.layout import Children
from components.paper.figure import Mark, paper
from components.paper.sheet import PaperSettings, is_twelve_lead, lay_out, page_length_s
from components.reading.measurements import amplitude_table, further_measurements, measurement_table, quality_table
from components.reading.panel import diagnosis_panel
from services.analysis import Analysis
from services.diagnosis.overview import read_overview
from services.diagnosis.reading import diagnose
from services.messages import N_


def _twelve(analysis: Analysis) -> bool:
    return is_twelve_lead(analysis.record)


LAYOUT = Choice("layout", N_("Layout"), {"3x4": "3×4", "6x2": "6×2", "12x1": "12×1"}, shown=_twelve)
ORDER = Choice(
    "order",
    N_("Order"),
    {"standard": N_("Standard"), "cabrera": N_("Cabrera")},
    shown=lambda x: "aVR" in x.record.leads,
)
SPEED = Choice("speed", "mm/s", {"25": "25", "50": "50"})
GAIN = Choice("gain", "mm/mV", {"5": "5", "10": "10", "20": "20"}, "10", shown=lambda x: x.record.calibrated)
RHYTHM_LEAD = replace(LEAD, label=N_("Strip"), shown=lambda analysis: len(analysis.record.leads) > 8)


def _settings(context: Context) -> PaperSettings:
    cabrera = context[ORDER] == "cabrera"
    return PaperSettings(context[LAYOUT], cabrera, float(context[SPEED]), float(context[GAIN]), 0, context[LEAD])


def draw_paper(context: Context) -> Children:
    sheet = lay_out(context.record, replace(_settings(context), start_s=context[START]))
    quality = context.analysis.quality
    marks = [Mark(start_s, end_s, colour=theme.SHADE) for start_s, end_s in (*quality.artefacts, *quality.gaps)]
    csv_href = f"{context.href('signal.csv')}?flow={context[FLOW].replace('+', '%2B')}"
    notes = label_beats(read_overview(context.analysis), sheet.start_s, sheet.end_s)
    return paper(context.filtered(sheet.start_s, sheet.end_s), sheet, marks, csv_href=csv_href, notes=notes)


def draw_reading(context: Context) -> Children:
    diagnosis = context.analysis.recall(diagnose)
    return [measurement_table(diagnosis), html.Div(diagnosis_panel(diagnosis, href=context.href("diagnosis")))]


def _turn_page(context: Context) -> float:
    return page_length_s(context.record, _settings(context))


PAPER_CONTROLS = (LAYOUT, ORDER, SPEED, GAIN, FLOW, RHYTHM_LEAD, START)
VIEW = View(
    "",
    N_("ECG"),
    [
        replace(overview.TRENDS, ignores=(*PAPER_CONTROLS, overview.ZOOM)),
        Panel("paper", "", draw_paper),
        Panel("reading", "", draw_reading, ignores=PAPER_CONTROLS),
        *(replace(panel, ignores=PAPER_CONTROLS) for panel in (overview.EVENTS, overview.PERIODS)),
        Panel(
            "amplitudes",
            N_("Amplitudes by lead"),
            lambda context: amplitude_table(context.analysis),
            ignores=PAPER_CONTROLS,
            how_to_read=N_(
                "Like a hospital cart, Latido lines up the beats of the usual shape and takes their median, which "
                "cancels noise. It then sets one onset and one end for each wave across all leads, so the QRS and QT "
                "come out a little longer than in any single lead. J is the end of the QRS. QTc is the QT corrected to "
                "a rate of 60 a minute; RR is in seconds. Grey stretches on the paper are artefacts or gaps."
            ),
            formula=(
                "Fridericia: QTc = QT / ∛RR",
                "Bazett: QTc = QT / √RR",
                "Framingham: QTc = QT + 154 ms × (1 − RR)",
            ),
        ),
        Panel(
            "further",
            "",
            lambda context: further_measurements(context.analysis.recall(diagnose)),
            ignores=PAPER_CONTROLS,
        ),
        Panel("quality", N_("Signal quality"), lambda context: quality_table(context.analysis), ignores=PAPER_CONTROLS),
    ],
    controls=PAPER_CONTROLS,
    page_s=_turn_page,
    register=lambda app: overview.register(app, _turn_page),
)

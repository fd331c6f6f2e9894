"""The printed report: one vector page, true to 25 mm/s and 10 mm/mV. A long record's overview follows it."""

from datetime import date
from functools import partial
from pathlib import Path
from typing import BinaryIO
from xml.sax.saxutils import escape

from reportlab.lib import pagesizes
from reportlab.lib.styles import ParagraphStyle
from reportlab.lib.units import mm
from reportlab.pdfgen.canvas import Canvas
from reportlab.platypus import KeepInFrame, Paragraph

from components import theme
from components.holter.overview import label_beats
from components.language import _
from components.paper.sheet import WIDTH_MM, PaperSettings, lay_out
from components.report.drawing import draw_sheet, write, write_caption
from components.report.lettering import BOLD, REGULAR, is_printable, measure, register_fonts, set_text
from components.report.overview import draw_event_strips, draw_summary, list_event_strips
from components.wording import DISCLAIMER, describe_record, flag_value, format_probability, is_child
from services.analysis import Analysis
from services.clock import format_duration, format_time
from services.diagnosis.cautions import NOT_LOOKED_FOR
from services.diagnosis.reading import Diagnosis, diagnose
from services.diagnosis.statements import Statement
from services.errors import LatidoError
from services.leads import TWELVE_LEADS
from services.library.entry import Summary
from services.messages import N_, Message
from services.normal_ranges import NORMAL_RANGES
from services.record import Record

PAPERS = {"a4": pagesizes.landscape(pagesizes.A4), "letter": pagesizes.landscape(pagesizes.LETTER)}
PRINTED = [name for name in NORMAL_RANGES if name not in {"qtc_framingham_ms", "longest_rr_s"}]
FOOT_MM, TOP_MM, TITLE_MM, TEXT_MM = 12, 9, 9, 41
MAX_SHEET_MM = 135
NAME_SIZES = (12, 10, 8, 7)  # a long name is set smaller before it is cut
NAME_MM = 110  # what the record's details and the date leave of the title's line
NAME_SPELLED = N_(
    "No font here has all the letters of the record's name, so the brackets give their sounds or Unicode numbers. "
    "The PDF's title holds the name itself."
)


def write_report(analysis: Analysis, out: Path | BinaryIO, *, paper: str = "a4", start_s: float = 0.0) -> None:
    if paper not in PAPERS:
        raise LatidoError(
            "unknown_paper", "The paper must be one of {papers}, not {paper!r}.", papers=list(PAPERS), paper=paper
        )
    register_fonts()
    record, diagnosis = analysis.record, analysis.recall(diagnose)
    sheet = lay_out(record, PaperSettings(start_s=start_s), max_height_mm=MAX_SHEET_MM)
    sheet = sheet.with_headroom(analysis.clean, MAX_SHEET_MM)
    width, height = PAPERS[paper]
    canvas = Canvas(str(out) if isinstance(out, Path) else out, PAPERS[paper], initialFontName=REGULAR)
    canvas.setTitle(f"ECG {record.name}")
    canvas.setAuthor("Latido")
    canvas.setViewerPreference("PrintScaling", "None")  # "fit to page" would make the scale untrue
    text_top = height / mm - TOP_MM - TITLE_MM

    def start_page() -> None:
        canvas.translate((width - WIDTH_MM * mm) / 2, 0)
        _draw_title(canvas, record, text_top)

    start_page()
    _draw_measurements(canvas, diagnosis, text_top)
    findings = [_word_statement(x, counted=bool(diagnosis.count(x.code))) for x in diagnosis.reading]
    findings.append(_grey(f'<font size="7">{_mark_up(_(describe_reading(record)))}</font>'))
    spelled = [] if is_printable(record.name, BOLD) else [NAME_SPELLED]
    warnings = [_mark_up(_(x)) for x in (*diagnosis.warnings, NOT_LOOKED_FOR, *spelled)]
    _draw_column(canvas, _("Findings, not reviewed by a doctor"), findings, 72, 92, text_top, 8)
    _draw_column(canvas, _("Warnings and limits"), warnings, 168, 97, text_top, 7)

    sheet_foot = max(FOOT_MM, text_top - TEXT_MM - 3 - sheet.height_mm)
    start, end = (format_time(time_s, record.duration_s) for time_s in (sheet.start_s, sheet.end_s))
    facts = [sheet.scale, _("diagnostic filter"), _("{start} to {end}", start=start, end=end)]
    facts += [_("simultaneous columns")] if sheet.simultaneous else []
    write(canvas, 0, sheet_foot - 4, " · ".join([*facts, _("print at 100%")]), 7)
    write_caption(canvas, WIDTH_MM, sheet_foot - 4, _(DISCLAIMER), right=True)
    draw_sheet(canvas, analysis.clean, sheet, sheet_foot, label_beats(diagnosis.overview, sheet.start_s, sheet.end_s))
    if overview := diagnosis.overview:
        pages = [partial(draw_summary, overview=overview)]
        pages += [partial(draw_event_strips, diagnosis=diagnosis, events=x) for x in list_event_strips(overview)]
        for draw in pages:
            canvas.showPage()
            start_page()
            draw(canvas, text_top)
            write_caption(canvas, WIDTH_MM, FOOT_MM - 4, _(DISCLAIMER), right=True)
    canvas.save()


def describe_reading(record: Record) -> Message:
    """Which reading the report holds. The page that it was asked from may have shown another."""
    return Message(
        "report_reading",
        "Measured and read on the whole record ({length}; {leads}) at the usual thresholds, "
        "whichever window or leads were on screen.",
        length=format_duration(record.duration_s),
        leads=N_("all 12 leads") if record.leads == TWELVE_LEADS else record.leads,
    )


def _draw_title(canvas: Canvas, record: Record, text_top: float) -> None:
    size = next((x for x in NAME_SIZES if measure(record.name, BOLD, x) <= NAME_MM * mm), NAME_SIZES[-1])
    names = (record.name, *(f"{record.name[:end]}…" for end in reversed(range(len(record.name)))))
    name = next(x for x in names if measure(x, BOLD, size) <= NAME_MM * mm)
    write(canvas, 0, text_top + 4, name, size, font=BOLD)
    write(canvas, measure(name, BOLD, size) / mm + 5, text_top + 4, describe_record(Summary.of(record)), 8)
    write_caption(canvas, WIDTH_MM, text_top + 4, _("Latido · printed {date}", date=date.today()), right=True)
    canvas.setStrokeColor(theme.INK)
    canvas.setLineWidth(0.5)
    canvas.line(0, (text_top + 1.5) * mm, WIDTH_MM * mm, (text_top + 1.5) * mm)


def _draw_measurements(canvas: Canvas, diagnosis: Diagnosis, top: float) -> None:
    record = diagnosis.analysis.record
    write_caption(canvas, 0, top - 2.5, _("Measurements"))
    write_caption(canvas, 64, top - 2.5, "" if is_child(record) else _("Adult normal"), right=True)
    for row, name in enumerate(PRINTED):
        normal, value, y = NORMAL_RANGES[name], getattr(diagnosis.measurements, name), top - 6.5 - 3.75 * row
        outside = flag_value(normal, value, record)
        write(canvas, 0, y, _(normal.label), 8)
        colour = theme.ALERT if outside else theme.INK
        write(canvas, 36, y, normal.format(value), 8, font=BOLD, colour=colour, right=True)
        write(canvas, 45.5, y, outside, 6, colour=colour)
        write_caption(canvas, 37, y, "" if value is None else normal.unit)
        write_caption(canvas, 64, y, "" if is_child(record) else _(normal.describe(record.sex)), right=True)


def _word_statement(statement: Statement, *, counted: bool) -> str:
    """A statement's markup, with the number behind it. An unconfirmed one is grey, and says so."""
    text, call = _mark_up(_(statement.text)), statement.call
    if counted or call.probability is None:  # its words hold its number
        return f"<b>{text}</b>"
    number = statement.defining_value or _("probability {value}", value=format_probability(call.probability))
    finding = _grey(" · ".join((text, _("unconfirmed")))) if call.borderline else f"<b>{text}</b>"
    return finding + _grey(f" · {_mark_up(_(number))}")


def _mark_up(text: str) -> str:
    """A sentence may name a channel, in any script."""
    runs = set_text(text, REGULAR)
    return "".join(escape(x) if font == REGULAR else f'<font name="{font}">{escape(x)}</font>' for x, font in runs)


def _grey(markup: str) -> str:
    return f'<font color="{theme.MUTED}">{markup}</font>'


def _draw_column(canvas: Canvas, title: str, lines: list[str], x: float, width: float, top: float, size: float) -> None:
    """The type shrinks until every line fits: nothing is cut off."""
    write_caption(canvas, x, top - 2.5, title)
    style = ParagraphStyle(
        "line", fontName=REGULAR, fontSize=size, leading=1.2 * size, spaceAfter=1, textColor=theme.INK
    )
    room = (width * mm, (TEXT_MM - 3.7) * mm)
    frame = KeepInFrame(*room, [Paragraph(line, style) for line in lines], mode="shrink")
    _, used = frame.wrapOn(canvas, *room)
    frame.drawOn(canvas, x * mm, (top - 3.7) * mm - used)

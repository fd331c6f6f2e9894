"""The printed report: one vector page, true to 25 mm/s and 10 mm/mV."""

from datetime import date
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import BinaryIO
from xml.sax.saxutils import escape

import numpy as np
from reportlab.lib import pagesizes
from reportlab.lib.styles import ParagraphStyle
from reportlab.lib.units import mm
from reportlab.pdfbase import pdfmetrics, ttfonts
from reportlab.pdfgen.canvas import Canvas
from reportlab.platypus import KeepInFrame, Paragraph

from components import theme
from components.sheet import WIDTH_MM, PaperSettings, Sheet, lay_out
from components.wording import DISCLAIMER, describe_record, flag_value, is_child
from services.analysis import Analysis
from services.clock import format_time
from services.diagnosis.alerts import NOT_LOOKED_FOR
from services.diagnosis.reading import Diagnosis, diagnose
from services.errors import LatidoError
from services.library.entry import Summary
from services.normal_ranges import NORMAL_RANGES
from services.record import Record
from services.signal.bands import find_runs

PAPERS = {"a4": pagesizes.landscape(pagesizes.A4), "letter": pagesizes.landscape(pagesizes.LETTER)}
PRINTED = [name for name in NORMAL_RANGES if name not in {"qtc_framingham_ms", "longest_rr_s"}]
FOOT_MM, TOP_MM, TITLE_MM, TEXT_MM = 12, 9, 9, 41
MAX_SHEET_MM = 135
REGULAR, BOLD = "DejaVuSans", "DejaVuSans-Bold"


def write_report(analysis: Analysis, out: Path | BinaryIO, *, paper: str = "a4", start_s: float = 0.0) -> None:
    if paper not in PAPERS:
        raise LatidoError(f"The paper must be one of {', '.join(PAPERS)}, not {paper!r}.")
    _register_fonts()
    record, diagnosis = analysis.record, diagnose(analysis)
    sheet = lay_out(record, PaperSettings(start_s=start_s), max_height_mm=MAX_SHEET_MM)
    sheet = sheet.with_headroom(analysis.clean, MAX_SHEET_MM)
    width, height = PAPERS[paper]
    canvas = Canvas(str(out) if isinstance(out, Path) else out, PAPERS[paper], initialFontName=REGULAR)
    canvas.setTitle(f"ECG {record.name}")
    canvas.setAuthor("Latido")
    canvas.setViewerPreference("PrintScaling", "None")  # "fit to page" would make the scale untrue
    canvas.translate((width - WIDTH_MM * mm) / 2, 0)

    text_top = height / mm - TOP_MM - TITLE_MM
    _draw_title(canvas, record, text_top)
    _draw_measurements(canvas, diagnosis, text_top)
    findings = [f"<b>{escape(line)}</b>" for line in diagnosis.statements]
    _draw_column(canvas, "Findings, unconfirmed", findings, 72, 92, text_top, 8)
    _draw_column(
        canvas, "Warnings and limits", [escape(x) for x in (*diagnosis.warnings, NOT_LOOKED_FOR)], 168, 97, text_top, 7
    )

    sheet_foot = max(FOOT_MM, text_top - TEXT_MM - 3 - sheet.height_mm)
    shown = " to ".join(format_time(time_s, record.duration_s) for time_s in (sheet.start_s, sheet.end_s))
    together = " · simultaneous columns" if sheet.simultaneous else ""
    _write(canvas, 0, sheet_foot - 4, f"{sheet.scale} · diagnostic filter · {shown}{together} · print at 100%", 7)
    _write(canvas, WIDTH_MM, sheet_foot - 4, DISCLAIMER, 7, colour=theme.MUTED, right=True)
    canvas.translate(0, sheet_foot * mm)
    _draw_sheet(canvas, analysis.clean, sheet)
    canvas.save()


@cache
def _register_fonts() -> None:
    """The fonts built into PDF lack most alphabets, and a record's name may be in any."""
    spec = find_spec("matplotlib")
    folder = Path(str(spec and spec.origin)).parent / "mpl-data" / "fonts" / "ttf"
    for name in (REGULAR, BOLD):
        pdfmetrics.registerFont(ttfonts.TTFont(name, folder / f"{name}.ttf"))
    pdfmetrics.registerFontFamily(REGULAR, normal=REGULAR, bold=BOLD)


def _write(
    canvas: Canvas,
    x_mm: float,
    y_mm: float,
    text: str,
    size: float,
    *,
    font: str = REGULAR,
    colour: str = theme.INK,
    right: bool = False,
) -> None:
    canvas.setFont(font, size)
    canvas.setFillColor(colour)
    (canvas.drawRightString if right else canvas.drawString)(x_mm * mm, y_mm * mm, text)


def _draw_title(canvas: Canvas, record: Record, text_top: float) -> None:
    name = record.name if len(record.name) <= 36 else f"{record.name[:35]}…"
    _write(canvas, 0, text_top + 4, name, 12, font=BOLD)
    _write(canvas, canvas.stringWidth(name, BOLD, 12) / mm + 5, text_top + 4, describe_record(Summary.of(record)), 8)
    _write(canvas, WIDTH_MM, text_top + 4, f"Latido · printed {date.today()}", 7, colour=theme.MUTED, right=True)
    canvas.setStrokeColor(theme.INK)
    canvas.setLineWidth(0.5)
    canvas.line(0, (text_top + 1.5) * mm, WIDTH_MM * mm, (text_top + 1.5) * mm)


def _draw_measurements(canvas: Canvas, diagnosis: Diagnosis, top: float) -> None:
    record = diagnosis.analysis.record
    _write(canvas, 0, top - 2.5, "Measurements", 7, colour=theme.MUTED)
    _write(canvas, 64, top - 2.5, "" if is_child(record) else "Adult normal", 7, colour=theme.MUTED, right=True)
    for row, name in enumerate(PRINTED):
        normal, value, y = NORMAL_RANGES[name], getattr(diagnosis.measurements, name), top - 6.5 - 3.75 * row
        outside = flag_value(normal, value, record)
        _write(canvas, 0, y, normal.label, 8)
        colour = theme.ALERT if outside else theme.INK
        _write(canvas, 36, y, normal.format(value), 8, font=BOLD, colour=colour, right=True)
        _write(canvas, 45.5, y, outside, 6, colour=colour)
        _write(canvas, 37, y, "" if value is None else normal.unit, 7, colour=theme.MUTED)
        _write(
            canvas, 64, y, "" if is_child(record) else normal.describe(record.sex), 7, colour=theme.MUTED, right=True
        )


def _draw_column(canvas: Canvas, title: str, lines: list[str], x: float, width: float, top: float, size: float) -> None:
    """The type shrinks until every line fits: nothing is cut off."""
    _write(canvas, x, top - 2.5, title, 7, colour=theme.MUTED)
    style = ParagraphStyle(
        "line", fontName=REGULAR, fontSize=size, leading=1.2 * size, spaceAfter=1, textColor=theme.INK
    )
    room = (width * mm, (TEXT_MM - 3.7) * mm)
    frame = KeepInFrame(*room, [Paragraph(line, style) for line in lines], mode="shrink")
    _, used = frame.wrapOn(canvas, *room)
    frame.drawOn(canvas, x * mm, (top - 3.7) * mm - used)


def _draw_sheet(canvas: Canvas, record: Record, sheet: Sheet) -> None:
    for step, colour, thickness in ((1, theme.PAPER_FINE, 0.25), (5, theme.PAPER_BOLD, 0.45)):
        canvas.setStrokeColor(colour)
        canvas.setLineWidth(thickness)
        canvas.grid(*([k * mm for k in range(0, round(size) + 1, step)] for size in (WIDTH_MM, sheet.height_mm)))
    edge = canvas.beginPath()
    edge.rect(0, 0, WIDTH_MM * mm, sheet.height_mm * mm)
    canvas.clipPath(edge, stroke=0)
    canvas.setStrokeColor(theme.PAPER_TRACE)
    canvas.setLineWidth(0.55)
    canvas.setLineJoin(1)
    lines = [sheet.line(strip, record) for strip in sheet.strips]
    for x_mm, y_mm in [*sheet.pulses(), *sheet.dividers(), *lines]:
        points = np.column_stack([x_mm, y_mm]) * mm
        for start, stop in find_runs(np.isfinite(points[:, 1])):
            path = canvas.beginPath()
            path.moveTo(*points[start])
            for point in points[start + 1 : stop].tolist():
                path.lineTo(*point)
            canvas.drawPath(path)
    for label in sheet.place_labels(lines):
        _write(canvas, label.x_mm, label.y_mm - 1, label.name, 8, font=BOLD)
        _write(canvas, label.x_mm + canvas.stringWidth(label.name, BOLD, 8) / mm + 1.5, label.y_mm - 1, label.time, 7)

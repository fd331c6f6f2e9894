"""Text and ECG paper on a page of the printed report, placed in millimetres."""

from collections.abc import Sequence

import numpy as np
from reportlab.lib.units import mm
from reportlab.pdfgen.canvas import Canvas

from components import theme
from components.paper.sheet import WIDTH_MM, Note, Sheet, Stroke
from components.report.lettering import BOLD, REGULAR, measure, set_text
from services.record import Record
from services.signal.numerics import find_runs


def write(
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
    canvas.setFillColor(colour)
    line = canvas.beginText(x_mm * mm - (measure(text, font, size) if right else 0), y_mm * mm)
    for run, run_font in set_text(text, font):
        line.setFont(run_font, size)
        line.textOut(run)
    canvas.drawText(line)


def write_caption(canvas: Canvas, x_mm: float, y_mm: float, text: str, size: float = 7, *, right: bool = False) -> None:
    """Small grey text, for headings, units and notes."""
    write(canvas, x_mm, y_mm, text, size, colour=theme.MUTED, right=right)


def draw_line(canvas: Canvas, stroke: Stroke) -> None:
    """Draw a line through the points, broken where y is NaN."""
    points = np.column_stack(stroke) * mm
    for start, stop in find_runs(np.isfinite(points[:, 1])):
        path = canvas.beginPath()
        path.moveTo(*points[start])
        for point in points[start + 1 : stop].tolist():
            path.lineTo(*point)
        canvas.drawPath(path)


def draw_sheet(canvas: Canvas, record: Record, sheet: Sheet, foot_mm: float, notes: Sequence[Note] = ()) -> None:
    canvas.saveState()
    canvas.translate(0, foot_mm * mm)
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
    for stroke in (*sheet.pulses(), *sheet.dividers(), *lines):
        draw_line(canvas, stroke)
    for x_mm, y_mm, name in sheet.place_labels(lines):
        write(canvas, x_mm, y_mm - 1, name, 8, font=BOLD)
    for x_mm, y_mm, time in sheet.place_times():
        write(canvas, x_mm, y_mm - 0.5, time, 6)
    for x_mm, y_mm, text in sheet.place_notes(notes):
        left_mm = x_mm - measure(text, BOLD, 7) / mm / 2
        write(canvas, left_mm, y_mm - 1, text, 7, font=BOLD, colour=theme.ACCENT)
    canvas.restoreState()

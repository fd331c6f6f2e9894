"""The pages that a long record adds to the printed report: its overview, and a strip of each chief event."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from reportlab.lib.units import mm
from reportlab.pdfgen.canvas import Canvas

from components import theme
from components.holter.figure import NOISE_COLOUR, RATE_BAND, RHYTHM_COLOURS, ROW_NAMES
from components.holter.overview import (
    PERIOD_COLUMNS,
    Events,
    describe_period,
    label_beats,
    list_events,
    list_extremes,
    list_headlines,
    list_runs,
)
from components.language import _
from components.paper.sheet import TRACE_MM, WIDTH_MM, PaperSettings, Sheet, lay_out
from components.report.drawing import draw_line, draw_sheet, write, write_caption
from components.report.lettering import BOLD
from components.traces import draw_time_axis
from services.arrays import FloatArray
from services.clock import format_time
from services.diagnosis.counts import find_example_s
from services.diagnosis.episodes import measure_cover
from services.diagnosis.overview import LEAD_IN_S, RHYTHM_NAMES, Overview, follow_rate, list_stretches, tally
from services.diagnosis.reading import Diagnosis
from services.inference.rhythm.model import choose_lead
from services.messages import N_
from services.record import Record
from services.signal.beats import Span

LEFT_MM, RATE_MM, ROW_MM, STEPS = 28, 28, 4, 400
TABLE_MM, TABLE_FOOT_MM, LINE_MM = 150, 13, 3.5
EXAMPLES = {
    "AF": N_("Atrial fibrillation"),
    "AFL": N_("Atrial flutter"),
    "PVC": N_("A ventricular beat"),
    "PAC": N_("A supraventricular beat"),
}
STRIPS_A_PAGE, STRIP_MM, LISTED_EVENTS = 4, 35, 10


def draw_summary(canvas: Canvas, top: float, overview: Overview) -> None:
    headlines = list_headlines(overview)
    for number, headline in enumerate(headlines):
        x = number * WIDTH_MM / len(headlines)
        write_caption(canvas, x, top - 2.5, headline.label)
        write(canvas, x, top - 7, headline.value, 10, font=BOLD)
        write_caption(canvas, x, top - 10.5, headline.note)
    foot = _draw_trends(canvas, overview, top - 18)
    _draw_periods(canvas, overview, foot - 5)
    for number, (title, events) in enumerate(list_events(overview).items()):
        x, y = TABLE_MM + 14 + 50 * (number % 2), foot - 5 - (LISTED_EVENTS + 3) * LINE_MM * (number // 2)
        write(canvas, x, y, f"{title} ({len(events):,})", 7, font=BOLD)
        for line, (time_s, words) in enumerate(events[:LISTED_EVENTS], 1):
            write(canvas, x, y - line * LINE_MM, format_time(time_s, overview.duration_s), 7)
            write(canvas, x + 14, y - line * LINE_MM, words, 7)
        if (rest := len(events) - LISTED_EVENTS) > 0:
            more = _("and {count:,} more, none longer", count=rest)
            write_caption(canvas, x, y - (LISTED_EVENTS + 1) * LINE_MM, more)
    note = _(
        "Times count from the start of the record. Noise and gaps are left out. V: ventricular. S: supraventricular."
    )
    write_caption(canvas, 0, TABLE_FOOT_MM - 5, note)


def list_event_strips(overview: Overview) -> list[Events]:
    """The events that get a strip, page by page."""
    events = [(x.place, f"{x.label}, {x.value}") for x in list_extremes(overview)]
    events += [(time_s, _("Longest ventricular run, {beats}", beats=x)) for time_s, x in list_runs(overview)[:1]]
    events += [(find_example_s(code, overview), _(name)) for code, name in EXAMPLES.items()]
    found = [(time_s, name) for time_s, name in events if isinstance(time_s, float)]
    return [found[first : first + STRIPS_A_PAGE] for first in range(0, len(found), STRIPS_A_PAGE)]


def draw_event_strips(canvas: Canvas, top: float, diagnosis: Diagnosis, events: Events) -> None:
    clean, lead = diagnosis.analysis.clean, choose_lead(diagnosis.analysis)
    length_s = TRACE_MM / PaperSettings().speed_mm_s
    for number, (time_s, name) in enumerate(events):
        y = top - 3 - number * (STRIP_MM + 9)
        start_s = min(max(0, round(time_s - LEAD_IN_S)), clean.duration_s - length_s)
        span, time = (start_s, start_s + length_s), format_time(time_s, clean.duration_s)
        sheet = _lay_out_strip(clean, lead, span)
        write(canvas, 0, y, _("{event}, at {time}", event=name, time=time), 8, font=BOLD)
        write_caption(canvas, WIDTH_MM, y, sheet.scale, right=True)
        draw_sheet(canvas, clean, sheet, y - 1.5 - STRIP_MM, label_beats(diagnosis.overview, *span))


def _lay_out_strip(clean: Record, lead: str, span: Span) -> Sheet:
    """One row, with the trace in its middle, and at half the gain where it would not fit."""
    trace_mv = np.nan_to_num(clean.window(*span).trace(lead))
    gain = 10.0 if 10 * np.ptp(trace_mv) < STRIP_MM - 3 else 5.0
    middle_mm = gain * ((trace_mv.max() + trace_mv.min()) / 2 - np.median(trace_mv))
    sheet = lay_out(clean, PaperSettings(gain_mm_mv=gain))
    baseline_mm = float(np.clip(round(STRIP_MM / 2 - middle_mm), 5, STRIP_MM - 13))
    strip = replace(sheet.strips[0], lead=lead, start_s=span[0], end_s=span[1], baseline_mm=baseline_mm)
    return replace(sheet, strips=(strip,), height_mm=STRIP_MM, row_mm=30)


def _draw_trends(canvas: Canvas, overview: Overview, top: float) -> float:
    """Draw the rate, rhythm, ectopic beats and noise over time, and give the height at which they end."""
    duration_s = overview.duration_s
    edges_s, scale = np.linspace(0, duration_s, STEPS + 1), (WIDTH_MM - LEFT_MM) / duration_s

    def fill(starts_s: ArrayLike, ends_s: FloatArray, feet: ArrayLike, heights: ArrayLike, colour: str) -> None:
        canvas.setFillColor(colour)
        for start_s, end_s, foot, height in zip(*np.broadcast_arrays(starts_s, ends_s, feet, heights), strict=True):
            if height > 0:
                box = LEFT_MM + start_s * scale, foot, max((end_s - start_s) * scale, 0.3), max(height, 0.3)
                canvas.rect(*(value * mm for value in box), stroke=0, fill=1)

    trend, y = follow_rate(overview, (0, duration_s), STEPS), top - RATE_MM
    low_bpm, high_bpm = np.nanmin(trend.low_bpm, initial=60) - 5, np.nanmax(trend.high_bpm, initial=100) + 5
    lows, means, highs = (
        y + RATE_MM * (x - low_bpm) / (high_bpm - low_bpm) for x in (trend.low_bpm, trend.mean_bpm, trend.high_bpm)
    )
    canvas.setLineWidth(0.4)
    for rate_bpm in np.arange(20 * np.ceil(low_bpm / 20), high_bpm, 20):
        height = y + RATE_MM * (rate_bpm - low_bpm) / (high_bpm - low_bpm)
        fill(0, edges_s[-1:], height, 0.1, theme.GRID)
        write_caption(canvas, LEFT_MM - 1, height - 0.8, f"{rate_bpm:.0f}", 6, right=True)
    half_s = (trend.times_s[1] - trend.times_s[0]) / 2
    fill(trend.times_s - half_s, trend.times_s + half_s, lows, highs - lows, RATE_BAND)
    canvas.setStrokeColor(theme.ACCENT)
    draw_line(canvas, (LEFT_MM + trend.times_s * scale, means))
    write_caption(canvas, 0, y + RATE_MM / 2, _("Rate (bpm)"))

    feet = y - (ROW_MM + 1.5) * np.arange(1, 5)
    stretches = {rhythm: np.array(spans) for rhythm, spans in list_stretches(overview).items() if spans}
    for rhythm, spans in stretches.items():
        fill(spans[:, 0], spans[:, 1], feet[0], ROW_MM, RHYTHM_COLOURS[rhythm])
    for number, rhythm in enumerate(stretches):  # the legend
        write(canvas, LEFT_MM + 32 * number, top + 1.5, "■", 8, colour=RHYTHM_COLOURS[rhythm])
        write_caption(canvas, LEFT_MM + 32 * number + 3.5, top + 1.5, _(RHYTHM_NAMES[rhythm]))
    for foot, times_s, colour in (
        (feet[1], overview.ventricular_s, theme.ORANGE),
        (feet[2], overview.supraventricular_s, theme.PURPLE),
    ):
        found, half_s = tally(times_s, edges_s), edges_s[1] / 2
        heights = ROW_MM * found.counts / found.counts.max(initial=1)
        fill(found.times_s - half_s, found.times_s + half_s, foot, heights, colour)
    lost = measure_cover(overview.beats.gaps, edges_s).round(3) / edges_s[1]
    fill(edges_s[:-1], edges_s[1:], feet[3], ROW_MM * lost, NOISE_COLOUR)
    for foot, name in zip(feet, map(_, ROW_NAMES), strict=True):
        write_caption(canvas, 0, foot + 1, name)
    axis = draw_time_axis(0, duration_s, duration_s)
    for time_s, text in zip(axis["tickvals"], axis["ticktext"], strict=True):
        write_caption(canvas, LEFT_MM + time_s * scale + 0.6 * len(text), feet[3] - 3.5, text, 6, right=True)
    write_caption(canvas, 0, feet[3] - 3.5, axis["title"]["text"])
    return float(feet[3]) - 6


def _draw_periods(canvas: Canvas, overview: Overview, top: float) -> None:
    """A record of several days is summed up in longer steps, so that it fits."""
    rows = [describe_period(x, overview) for x in overview.split(int((top - TABLE_FOOT_MM) // LINE_MM))]
    for line, cells in enumerate([[_(x) for x in PERIOD_COLUMNS], *rows]):
        for column, cell in enumerate(cells):
            x = 12 + column * (TABLE_MM - 12) / (len(cells) - 1)
            write(canvas, x, top - line * LINE_MM, cell, 7, colour=theme.INK if line else theme.MUTED, right=True)

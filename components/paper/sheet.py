"""Where every trace goes on a sheet of ECG paper, in millimetres. The page and the printed report both draw this."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from components.language import _
from services.arrays import FloatArray, IntArray
from services.clock import format_time
from services.leads import CHEST_LEADS, TWELVE_LEADS
from services.record import Record
from services.signal.numerics import thin

Stroke = tuple[FloatArray, FloatArray]  # x and y
Text = tuple[float, float, str]  # x, y and the words
Note = tuple[float, str]  # a time, and a few letters to write under the trace there

MARGIN_MM = 10.0  # holds the calibration pulse
TRACE_MM = 250.0
WIDTH_MM = 265.0
COLUMN_GAP_MM = 0.8
LAYOUT_COLUMNS = {"3x4": 4, "6x2": 2, "12x1": 1}
CABRERA_ORDER = ("aVL", "I", "aVR", "II", "aVF", "III", *CHEST_LEADS)
ROWS_WHEN_WRAPPED = 4
MAX_HEADROOM_MM = 40  # a trace that needs more than this has the wrong unit, or is an artefact
MAX_POINTS_PER_S = 2000
LETTER_MM, LABEL_REACH_MM = 2.2, 25  # the width of a label's letters, and how far it may move to clear a tall wave


@dataclass(frozen=True)
class PaperSettings:
    layout: str = "3x4"
    cabrera: bool = False
    speed_mm_s: float = 25.0
    gain_mm_mv: float = 10.0
    start_s: float = 0.0
    rhythm_lead: str | None = None


@dataclass(frozen=True)
class LeadTrace:
    """One lead over one stretch of time. `baseline_mm` is measured up from the foot of the sheet."""

    lead: str
    inverted: bool
    start_s: float
    end_s: float
    left_mm: float
    baseline_mm: float

    @property
    def label(self) -> str:
        return f"−{self.lead}" if self.inverted else self.lead


@dataclass(frozen=True)
class Sheet:
    strips: tuple[LeadTrace, ...]
    height_mm: float
    row_mm: float
    start_s: float
    end_s: float
    settings: PaperSettings
    calibrated: bool
    simultaneous: bool
    whole: bool
    duration_s: float

    @property
    def scale(self) -> str:
        gain = f"{self.settings.gain_mm_mv:g} mm/mV" if self.calibrated else _("amplitude not calibrated")
        return f"{self.settings.speed_mm_s:g} mm/s · {gain}"

    def to_mm(self, strip: LeadTrace, time_s: float) -> float:
        return strip.left_mm + (time_s - strip.start_s) * self.settings.speed_mm_s

    def place_labels(self, lines: Sequence[Stroke]) -> list[Text]:
        """Each strip's name, moved along its row until none of the strips' lines runs through it."""
        labels = []
        for strip in self.strips:
            near = [
                line
                for other, line in zip(self.strips, lines, strict=True)
                if abs(other.baseline_mm - strip.baseline_mm) < 1.5 * self.row_mm and other.left_mm <= strip.left_mm
            ]
            lefts_mm = strip.left_mm + np.arange(1, LABEL_REACH_MM)
            y_mm = strip.baseline_mm + min(self.row_mm * 0.4, 11)
            crossings = _count_crossings(near, lefts_mm, LETTER_MM * (len(strip.label) + 0.3), y_mm)
            labels.append((float(lefts_mm[crossings.argmin()]), y_mm, strip.label))
        return labels

    def place_times(self) -> list[Text]:
        """The time beside the first strip of each stretch; none if all start with the record."""
        firsts = {x.start_s: x for x in reversed(self.strips) if x.left_mm == MARGIN_MM}.values()
        if self.whole and len(firsts) == 1:
            return []
        return [(0.5, x.baseline_mm - 3, format_time(x.start_s, self.duration_s)) for x in firsts]

    def place_notes(self, notes: Sequence[Note]) -> list[Text]:
        """Each note's middle, under the lowest strip that shows its time."""
        lowest = {x.start_s: x for x in self.strips if x.left_mm == MARGIN_MM}.values()
        return [
            (self.to_mm(strip, time_s), max(2.0, strip.baseline_mm - 0.25 * self.row_mm), text)
            for strip in lowest
            for time_s, text in notes
            if strip.start_s <= time_s < strip.end_s
        ]

    def line(self, strip: LeadTrace, record: Record) -> Stroke:
        """The strip's x and y, with its median on the baseline and NaN in the gaps."""
        has_neighbour = any(x.baseline_mm == strip.baseline_mm and x.left_mm > strip.left_mm for x in self.strips)
        end_s = strip.end_s - (COLUMN_GAP_MM / self.settings.speed_mm_s if has_neighbour else 0)
        first, last = math.ceil(strip.start_s * record.rate_hz), math.ceil(end_s * record.rate_hz)
        most = max(2, math.ceil((last - first) * MAX_POINTS_PER_S / record.rate_hz))
        indices = first + thin(record.trace(strip.lead)[first:last], most)
        trace = record.trace(strip.lead)[indices] * (-1 if strip.inverted else 1)
        level = np.nanmedian(trace) if np.isfinite(trace).any() else 0
        x_mm = strip.left_mm + (indices / record.rate_hz - strip.start_s) * self.settings.speed_mm_s
        return x_mm, strip.baseline_mm + (trace - level) * self.settings.gain_mm_mv

    def pulses(self) -> list[Stroke]:
        """A 1 mV step, 5 mm wide, at the start of each row; none where the amplitude is unknown."""
        rows = sorted({strip.baseline_mm for strip in self.strips}) if self.calibrated else []
        height = self.settings.gain_mm_mv
        return [(np.array([1, 2.5, 2.5, 7.5, 7.5, 9]), y + height * np.array([0, 0, 1, 1, 0, 0])) for y in rows]

    def dividers(self) -> list[Stroke]:
        """A short stroke above and below each place where a row changes lead."""
        starts = [(strip.left_mm - COLUMN_GAP_MM / 2, strip.baseline_mm) for strip in self.strips]
        return [(np.full(2, x), y + side * np.array([2, 5])) for x, y in starts if x > MARGIN_MM for side in (-1, 1)]

    def with_headroom(self, record: Record, max_height_mm: float = math.inf) -> Self:
        """The sheet with paper added above and below, where tall waves would run off it."""
        y_mm = np.concatenate([[0.0], *(self.line(strip, record)[1] for strip in self.strips)])
        room_mm = 5 * math.floor(min(max_height_mm - self.height_mm, 2 * MAX_HEADROOM_MM) / 5)
        above = min(5 * math.ceil(max(0, np.nanmax(y_mm) - self.height_mm) / 5), MAX_HEADROOM_MM, room_mm)
        below = min(5 * math.ceil(-np.nanmin(y_mm) / 5), MAX_HEADROOM_MM, room_mm - above)
        strips = tuple(replace(strip, baseline_mm=strip.baseline_mm + below) for strip in self.strips)
        return replace(self, strips=strips, height_mm=self.height_mm + above + below)


def _count_crossings(lines: Sequence[Stroke], lefts_mm: FloatArray, width_mm: float, y_mm: float) -> IntArray:
    """For a label at each of these places, how many pieces of line pass through it."""
    counts = np.zeros(len(lefts_mm), dtype=int)
    for x, y in lines:
        low, high = np.minimum(y[:-1], y[1:]), np.maximum(y[:-1], y[1:])
        through_mm = x[1:][(low < y_mm + LETTER_MM) & (high > y_mm - LETTER_MM)]
        counts += np.searchsorted(through_mm, lefts_mm + width_mm) - np.searchsorted(through_mm, lefts_mm - 0.5)
    return counts


def is_twelve_lead(record: Record) -> bool:
    return set(TWELVE_LEADS) <= set(record.leads)


def page_length_s(record: Record, settings: PaperSettings) -> float:
    """The time that one sheet covers. Few leads leave room to go on in further rows."""
    return TRACE_MM / settings.speed_mm_s * max(1, ROWS_WHEN_WRAPPED // len(record.leads))


def lay_out(record: Record, settings: PaperSettings, *, max_height_mm: float = math.inf) -> Sheet:
    line_s, page_s = TRACE_MM / settings.speed_mm_s, page_length_s(record, settings)
    # A long record's last page may be short, so that an event near its end still comes in the first row.
    start_s = max(0.0, min(settings.start_s, record.duration_s - (line_s if record.is_long else page_s)))
    end_s = min(start_s + page_s, record.duration_s)
    order = CABRERA_ORDER if settings.cabrera else TWELVE_LEADS
    leads = [x for x in order if x in record.leads] + [x for x in record.leads if x not in order]
    if len(leads) <= 3:
        leads = list(record.leads)
    columns = LAYOUT_COLUMNS[settings.layout] if is_twelve_lead(record) else 1 if len(leads) <= 8 else 2

    # Each column follows the one before it in time, as on a cart, unless the record would end before the last does.
    column_s = line_s / columns
    simultaneous = columns > 1 and end_s - start_s < line_s - column_s / 4
    if columns == 1:
        line_count = max(1, math.ceil((end_s - start_s) / line_s - 0.01))
        rows = [[(lead, start_s + k * line_s, line_s)] for k in range(line_count) for lead in leads]
    else:
        standard, others = (leads[:12], leads[12:]) if is_twelve_lead(record) else (leads, [])
        height = math.ceil(len(standard) / columns)
        groups = [standard[k::height] for k in range(height)]
        groups += [others[k : k + columns] for k in range(0, len(others), columns)]
        step_s = 0 if simultaneous else column_s
        rows = [[(lead, start_s + k * step_s, column_s) for k, lead in enumerate(group)] for group in groups]
        rows.append([(settings.rhythm_lead or record.default_lead, start_s, line_s)])

    row_mm = (30 if len(rows) <= 4 else 20) * (1.5 if settings.gain_mm_mv > 10 else 1)
    row_mm = min(row_mm, (max_height_mm - 10) / len(rows))
    height_mm = 5 * math.ceil((len(rows) * row_mm + 10) / 5 - 1e-9)
    top_mm = height_mm - 5 - row_mm / 2
    strips = tuple(
        LeadTrace(
            lead,
            settings.cabrera and lead == "aVR",
            from_s,
            min(from_s + length_s, end_s),
            MARGIN_MM + column * TRACE_MM / columns,
            (5 * math.floor(top_mm / 5) if row_mm % 5 == 0 else top_mm) - row * row_mm,
        )
        for row, cells in enumerate(rows)
        for column, (lead, from_s, length_s) in enumerate(cells)
    )
    whole = end_s - start_s > record.duration_s - 0.01
    return Sheet(
        strips, height_mm, row_mm, start_s, end_s, settings, record.calibrated, simultaneous, whole, record.duration_s
    )

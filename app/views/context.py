"""What a panel is drawn from: the record's analysis and the values of the page's controls."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from flask import current_app

from app.views.controls import Choice, Control, Pager
from services.analysis import Analysis
from services.arrays import FloatArray
from services.library.store import Library
from services.messages import N_
from services.record import Record
from services.signal.flows import FLOW_NAMES, apply_flow, filter_record, with_margin

T = TypeVar("T")
REVISION = "revision"  # the store that changes whenever the record's edits do
WINDOW_LENGTHS_S = (2, 5, 10, 30, 60)


def _window_lengths(analysis: Analysis) -> dict[str, str]:
    duration_s = analysis.record.duration_s
    shorter = {str(length): f"{length} s" for length in WINDOW_LENGTHS_S if length < duration_s - 0.01}
    whole = next((length for length in WINDOW_LENGTHS_S if length >= duration_s - 0.01), None)
    return shorter | ({str(whole): f"{duration_s:.3g} s"} if whole else {})


def _first_good_lead(analysis: Analysis) -> str:
    good, usual = analysis.quality.good_leads, analysis.record.default_lead
    return usual if usual in good or not good else good[0]


# These four follow from view to view.
LEAD = Choice("lead", N_("Lead"), lambda analysis: analysis.record.leads, _first_good_lead)
FLOW = Choice("flow", N_("Filter"), FLOW_NAMES, "diagnostic")
START = Pager("start", N_("From"), 0, 0, lambda analysis: analysis.record.duration_s, "s")
LENGTH = Choice(
    "length",
    N_("Window"),
    _window_lengths,
    lambda analysis: "10" if "10" in _window_lengths(analysis) else max(_window_lengths(analysis), key=int),
)
SIGNAL_CONTROLS: tuple[Control[Any], ...] = (LEAD, FLOW, LENGTH, START)


def current_library() -> Library:
    """The library of the dashboard that is answering this request."""
    return current_app.extensions["library"]


@dataclass(frozen=True)
class Context:
    """`context[CONTROL]` is that control's checked value, or its default if it is not on the page."""

    record_id: str
    analysis: Analysis
    values: Mapping[str, Any]

    def __getitem__(self, control: Control[T]) -> T:
        return control.parse(self.values.get(control.name), self.analysis)

    @property
    def record(self) -> Record:
        return self.analysis.record

    @property
    def window(self) -> slice:
        """The chosen samples. A window that would run past the end is moved back."""
        count = min(round(float(self[LENGTH]) * self.record.rate_hz), self.record.sample_count)
        start = min(round(self[START] * self.record.rate_hz), self.record.sample_count - count)
        return slice(start, start + count)

    @property
    def start_s(self) -> float:
        return self.window.start / self.record.rate_hz

    @property
    def end_s(self) -> float:
        return self.window.stop / self.record.rate_hz

    @property
    def times_s(self) -> FloatArray:
        return np.arange(self.window.start, self.window.stop) / self.record.rate_hz

    def trace(self, flow: str | None = None, lead: str | None = None) -> FloatArray:
        """The window of one lead after one flow; by default the chosen ones."""
        flow, lead = flow or self[FLOW], lead or self[LEAD]
        if flow == "diagnostic":
            return self.analysis.clean.trace(lead)[self.window]
        stretch, inner = with_margin(self.window, self.record.rate_hz)
        return apply_flow(self.record.trace(lead)[stretch], self.record.rate_hz, flow)[inner]

    def filtered(self, start_s: float, end_s: float) -> Record:
        """Every lead after the chosen flow, on the record's own clock. Only this stretch is sure to be filled in."""
        record, flow = self.record, self[FLOW]
        if flow in {"raw", "diagnostic"}:
            return record if flow == "raw" else self.analysis.clean
        stretch, _ = with_margin(slice(int(start_s * record.rate_hz), int(end_s * record.rate_hz)), record.rate_hz)
        samples = np.zeros(record.samples_mv.shape)  # zeros take no memory until they are written to
        samples[:, stretch] = filter_record(replace(record, samples_mv=record.samples_mv[:, stretch]), flow).samples_mv
        return replace(record, samples_mv=samples)

    def href(self, slug: str = "") -> str:
        """The address of another view of this record."""
        return f"/records/{self.record_id}/{slug}".rstrip("/")

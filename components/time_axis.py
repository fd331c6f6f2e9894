"""A figure's time axis: in seconds while those are easy to read, and after that as on a clock."""

from typing import Any

from services.clock import HOUR_S, choose_ticks, format_time

CLOCK_FROM_S = 300


def draw_time_axis(start_s: float, end_s: float, within_s: float | None = None) -> dict[str, Any]:
    """`within_s`, the length of the record, asks for a clock throughout. The figure's x stays in seconds."""
    axis = {"title": {"text": "Time (s)"}, "range": [start_s, end_s], "zeroline": False}
    if within_s is None and end_s < CLOCK_FROM_S:
        return axis
    within_s, ticks_s = within_s or end_s, choose_ticks(start_s, end_s, 10)
    labels = [format_time(time_s, within_s) for time_s in ticks_s]
    unit = "h:min:s" if within_s >= HOUR_S else "min:s"
    if within_s >= HOUR_S and not any(time_s % 60 for time_s in ticks_s):
        labels, unit = [label.removesuffix(":00") for label in labels], "h:min"
    elif within_s >= HOUR_S and any(time_s % 1 for time_s in ticks_s):
        labels = [f"{label}.{round(10 * time_s) % 10}" for label, time_s in zip(labels, ticks_s, strict=True)]
    return axis | {"title": {"text": f"Time ({unit})"}, "tickvals": ticks_s, "ticktext": labels}

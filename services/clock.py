"""Times in a record, counted from its start, and lengths of time, as people read and write them."""

import math

HOUR_S = 3600
_STEPS_S = (
    0.1,
    0.2,
    0.5,
    1,
    2,
    5,
    10,
    15,
    30,
    60,
    120,
    300,
    600,
    900,
    1800,
    *(HOUR_S * k for k in (1, 2, 3, 6, 12, 24, 48)),
)


def format_time(time_s: float, within_s: float | None = None) -> str:
    """A moment, in words ("1 min 20 s") while that is short.

    `within_s` is the length of the record. It asks for a clock's digits, with hours if the record has any: "0:01:20".
    """
    with_hours = max(time_s, within_s or 0) >= HOUR_S
    if with_hours:
        minutes, seconds = divmod(math.floor(round(time_s, 1)), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if within_s is None:
        minutes, seconds = divmod(round(time_s), 60)
        return f"{minutes} min {seconds} s" if minutes else f"{time_s:.1f} s"
    minutes, tenths = divmod(round(10 * time_s), 600)
    return f"{minutes}:{tenths / 10:04.1f}".removesuffix(".0")


def format_duration(duration_s: float) -> str:
    """A length of time in its two largest units: "12.5 s", "5 min 20 s", "23 h 10 min"."""
    if duration_s < 100:
        return f"{round(duration_s, 1):g} s"
    if round(duration_s) < HOUR_S:
        return "{} min {} s".format(*divmod(round(duration_s), 60)).removesuffix(" 0 s")
    return "{} h {} min".format(*divmod(round(duration_s / 60), 60)).removesuffix(" 0 min")


def choose_ticks(start_s: float, end_s: float, most: int = 8) -> list[float]:
    """Times at a round step of the clock."""
    step_s = next((x for x in _STEPS_S if (end_s - start_s) / x <= most), _STEPS_S[-1])
    return [round(k * step_s, 3) for k in range(math.ceil(start_s / step_s), math.floor(end_s / step_s) + 1)]


def parse_time(text: object) -> float:
    """The seconds in "80", "1:20" or "0:01:20"; NaN for anything else."""
    fields = str(text).split(":")
    try:
        values = [float(field) for field in fields]
    except ValueError:
        return math.nan
    if len(values) > 3 or not all(0 <= value < 60 for value in values[1:]) or (len(values) > 1 and "-" in fields[0]):
        return math.nan
    return sum(value * 60**place for place, value in enumerate(reversed(values)))

"""The plain name, unit and adult normal range of each measurement."""

from dataclasses import dataclass

from services.messages import N_
from services.record import Sex

ADULT_YEARS = 18
SLOW_BPM, FAST_BPM = 60, 100
# Those that stand beside the paper, in the library's grid and in the explorer's filters.
MEASUREMENTS = ("heart_rate_bpm", "pr_ms", "qrs_ms", "qt_ms", "qtc_fridericia_ms", "qrs_axis_deg")


@dataclass(frozen=True)
class NormalRange:
    """`name` is the field of `Measurements`. A limit of None is open; `female_high` replaces `high` for women."""

    name: str
    label: str
    unit: str
    low: float | None = None
    high: float | None = None
    female_high: float | None = None
    decimals: int = 0

    def limits(self, sex: Sex | None = None) -> tuple[float | None, float | None]:
        """Where the sex is unknown the wider range holds, so that nobody is flagged on a guess."""
        return self.low, self.high if sex == "male" or self.female_high is None else self.female_high

    def is_outside(self, value: float | None, sex: Sex | None = None, age_years: float | None = None) -> bool:
        """Whether the value, as it is printed, is out of range. A child is never judged by an adult's range."""
        if value is None or (age_years is not None and age_years < ADULT_YEARS):
            return False
        low, high = self.limits(sex)
        shown = round(value, self.decimals)
        return (low is not None and shown < low) or (high is not None and shown > high)

    def describe(self, sex: Sex | None = None) -> str:
        """The range without its unit, such as "120–200", "≤ 110" or "−30 to 90"; empty if there is none."""
        low, high = self.limits(sex)
        if high is None:
            return ""
        if low is None:
            return f"≤ {high:g}"
        return N_("−{below:g} to {high:g}", below=-low, high=high) if low < 0 else f"{low:g}–{high:g}"

    def format(self, value: float | None) -> str:
        """The value without its unit, or a dash if it was not measured."""
        return "—" if value is None else f"{round(value, self.decimals) + 0:z.{self.decimals}f}".replace("-", "−")


NORMAL_RANGES = {
    entry.name: entry
    for entry in (
        NormalRange("heart_rate_bpm", N_("Heart rate"), "bpm", SLOW_BPM, FAST_BPM),
        NormalRange("p_ms", N_("P duration"), "ms", high=120),
        NormalRange("pr_ms", N_("PR"), "ms", 120, 200),
        NormalRange("qrs_ms", N_("QRS"), "ms", high=110),
        NormalRange("qt_ms", N_("QT"), "ms"),
        NormalRange("qtc_fridericia_ms", N_("QTc Fridericia"), "ms", 350, 450, 460),
        NormalRange("qtc_bazett_ms", N_("QTc Bazett"), "ms", 350, 450, 460),
        NormalRange("qtc_framingham_ms", N_("QTc Framingham"), "ms", 350, 450, 460),
        NormalRange("p_axis_deg", N_("P axis"), "°", 0, 75),
        NormalRange("qrs_axis_deg", N_("QRS axis"), "°", -30, 90),
        NormalRange("t_axis_deg", N_("T axis"), "°", -15, 90),
        NormalRange("longest_rr_s", N_("Longest RR"), "s", high=2, decimals=2),
    )
}

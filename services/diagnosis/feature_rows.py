"""A record's row of features, made to agree with its reading.

Features come before the diagnosis, so they cannot know that a "P wave" is a flutter wave. This step, after both, can.
"""

from collections.abc import Iterable

from services.analysis import Analysis
from services.diagnosis.reading import diagnose
from services.features.catalogue import DEFAULT_SETS, Cell, compute_features
from services.messages import Message, join

P_WAVE_FEATURES = ("p_ms", "pr_ms", "p_axis_deg", "p_loop_peak_mv", "p_loop_planarity")
NO_P_WAVE = Message(
    "no_p_wave_features", "The reading is atrial fibrillation or flutter, so the features of the P wave are empty."
)


def compute_row(analysis: Analysis, sets: Iterable[str] = DEFAULT_SETS, lead: str | None = None) -> dict[str, Cell]:
    """`compute_features`, less a P wave that the reading withholds."""
    row = compute_features(analysis, sets, lead)
    measured = [name for name in P_WAVE_FEATURES if row.get(name) is not None]
    if not measured:
        return row
    found, read = analysis.measurements, diagnose(analysis).measurements
    if (read.p_ms, read.pr_ms) == (found.p_ms, found.pr_ms):
        return row
    notes = join(x for x in (NO_P_WAVE, row["notes"]) if x and isinstance(x, str))
    return row | dict.fromkeys(measured) | {"notes": notes}

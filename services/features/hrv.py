"""Heart rate variability, as features."""

from services.analysis import Analysis
from services.errors import CannotAnswerError
from services.features.base import Feature, FeatureSet, FeatureValues
from services.features.measurements import require_heartbeat
from services.signal.beats.hrv import HRV_INDICES, HrvIndex, measure_hrv

# In the table of all indices these lean on the rows above them, but a feature's meaning is also shown alone.
_ALONE = {
    "sdnn_ms": "Standard deviation of the intervals between dominant beats",
    "sd1_ms": "Spread of the Poincaré plot across its line of identity",
    "sd2_ms": "Spread of the Poincaré plot along its line of identity",
}


def compute_hrv(analysis: Analysis, lead: str) -> FeatureValues:
    require_heartbeat(analysis)
    hrv = measure_hrv(analysis.beats)
    if hrv.mean_rr_ms is None:
        raise CannotAnswerError("There are too few intervals between normal beats. Use a longer recording.")
    return {index.name: getattr(hrv, index.name) for index in HRV_INDICES}


def _describe(index: HrvIndex) -> Feature:
    need = f"; needs {index.needs_s:g} s" if index.needs_s else ""
    meaning = _ALONE.get(index.name, index.meaning)
    return Feature(index.name, index.label, index.unit, meaning + need, decimals=index.decimals)


FEATURE_SET = FeatureSet(
    "hrv",
    tuple(map(_describe, HRV_INDICES)),
    compute_hrv,
    title="Heart rate variability",
    summary="From the intervals between dominant beats. An index that the record is too short for is marked.",
    too_short=lambda analysis: measure_hrv(analysis.beats).too_short,
)

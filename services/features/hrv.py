"""Heart rate variability, as features."""

from services.analysis import Analysis
from services.errors import CannotAnswerError
from services.features.base import Feature, FeatureSet, FeatureValues, require_heartbeat
from services.messages import N_
from services.signal.beats.hrv import HRV_INDICES, HrvIndex, measure_hrv

# In the table of all indices these lean on the rows above them, but a feature's meaning is also shown alone.
_ALONE = {
    "sdnn_ms": N_("Standard deviation of the intervals between dominant beats"),
    "sd1_ms": N_("Spread of the Poincaré plot across its line of identity"),
    "sd2_ms": N_("Spread of the Poincaré plot along its line of identity"),
}


def compute_hrv(analysis: Analysis, lead: str) -> FeatureValues:
    require_heartbeat(analysis)
    hrv = measure_hrv(analysis.beats)
    if hrv.mean_rr_ms is None:
        raise CannotAnswerError(
            "hrv_few_intervals", "There are too few intervals between normal beats. Use a longer recording."
        )
    return {index.name: getattr(hrv, index.name) for index in HRV_INDICES}


def _describe(index: HrvIndex) -> Feature:
    meaning = _ALONE.get(index.name, index.meaning)
    if index.needs_s:
        meaning = N_("{meaning}; needs {seconds:g} s", meaning=meaning, seconds=index.needs_s)
    return Feature(index.name, index.label, index.unit, meaning, decimals=index.decimals)


FEATURE_SET = FeatureSet(
    "hrv",
    tuple(map(_describe, HRV_INDICES)),
    compute_hrv,
    title=N_("Heart rate variability"),
    summary=N_("From the intervals between dominant beats. An index that the record is too short for is marked."),
    too_short=lambda analysis: measure_hrv(analysis.beats).too_short,
)

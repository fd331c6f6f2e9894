"""How far each flow moves the trace, as features."""

from services.analysis import Analysis
from services.features.base import Feature, FeatureSet, FeatureValues
from services.features.traces import blank_artefacts
from services.messages import N_
from services.signal.flows import apply_flow, mse_uv2

_COLUMNS = {"1": "mse_flow1_uv2", "2": "mse_flow2_uv2", "3": "mse_flow3_uv2", "2+": "mse_flow2plus_uv2"}


def compute_filters(analysis: Analysis, lead: str) -> FeatureValues:
    raw = blank_artefacts(analysis, lead)
    return {name: mse_uv2(raw, apply_flow(raw, analysis.record.rate_hz, flow)) for flow, name in _COLUMNS.items()}


FEATURE_SET = FeatureSet(
    "filters",
    tuple(
        Feature(
            name,
            N_("MSE of flow {flow}", flow=flow),
            "µV²",
            N_("Mean squared difference from the raw trace"),
            decimals=0,
        )
        for flow, name in _COLUMNS.items()
    ),
    compute_filters,
    title=N_("Filter flows"),
    summary=N_(
        "How much each flow changes one lead. The smallest MSE marks the flow that does least, not the cleanest."
    ),
)

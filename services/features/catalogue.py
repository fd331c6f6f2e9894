"""Every feature's name, unit and meaning, for the command line, the pages and the docs alike."""

import math
from collections.abc import Iterable

from services.analysis import Analysis
from services.errors import CannotAnswerError, LatidoError
from services.features import acm, bispectral, filters, hilbert, hrv, leadwise, measurements, rhythm, spectral, vcg
from services.features.base import Feature, FeatureSet
from services.features.excerpts import compute_any_length, describe_excerpts
from services.spreadsheets import Cell

FEATURE_SETS = {
    module.FEATURE_SET.key: module.FEATURE_SET
    for module in (measurements, filters, spectral, bispectral, hilbert, hrv, vcg, acm, rhythm, leadwise)
}
DEFAULT_SETS = tuple(key for key in FEATURE_SETS if key not in ("rhythm", "leadwise"))
FEATURES: dict[str, Feature] = {
    feature.name: feature for feature_set in FEATURE_SETS.values() for feature in feature_set.features
}

RECORD_COLUMNS = (
    Feature("record", "Record", "", "The file's name without its extension"),
    Feature("lead", "Lead", "", "The lead that the features of one lead were taken from"),
    Feature("sampling_rate_hz", "Sampling rate", "Hz", "Samples a second"),
    Feature("duration_s", "Duration", "s", "Length of the recording"),
    Feature("left_out_s", "Left out", "s", "Total length of the artefact windows"),
)
NOTES_COLUMN = Feature("notes", "Notes", "", "Why cells are empty, and the record's warnings")
UNCALIBRATED = "The record has no voltage calibration, so features that depend on amplitude are empty."


def select_sets(keys: Iterable[str]) -> list[FeatureSet]:
    """The named sets, each once, in the order given."""
    wanted = list(dict.fromkeys(keys))
    if unknown := [key for key in wanted if key not in FEATURE_SETS]:
        raise LatidoError(f"There is no feature set {unknown[0]!r}. Choose from {', '.join(FEATURE_SETS)}.")
    return [FEATURE_SETS[key] for key in wanted]


def list_columns(sets: Iterable[str] = DEFAULT_SETS) -> list[Feature]:
    """The columns of a table of these sets, in order."""
    columns = list(RECORD_COLUMNS)
    for feature_set in select_sets(sets):
        columns += feature_set.features
        if feature_set.too_short:
            columns.append(describe_mark(feature_set))
    return [*columns, NOTES_COLUMN]


def describe_mark(feature_set: FeatureSet) -> Feature:
    return Feature(f"{feature_set.key}_too_short", "Too short for", "", "The indices that the record is too short for")


def compute_features(
    analysis: Analysis, sets: Iterable[str] = DEFAULT_SETS, lead: str | None = None
) -> dict[str, Cell]:
    """One row of `list_columns(sets)`. What cannot be computed is None, and "notes" says why."""
    record, chosen = analysis.record, select_sets(sets)
    lead, duration_s = lead or record.default_lead, analysis.whole.duration_s
    row: dict[str, Cell] = dict.fromkeys(column.name for column in list_columns(x.key for x in chosen))
    row |= {"record": record.name, "lead": lead, "sampling_rate_hz": record.rate_hz, "duration_s": duration_s}
    row["left_out_s"] = sum(end_s - start_s for start_s, end_s in analysis.quality.artefacts)
    refusals: dict[str, list[str]] = {}
    for feature_set in chosen:
        try:
            row |= _compute_set(feature_set, analysis, lead)
        except CannotAnswerError as refusal:
            refusals.setdefault(str(refusal), []).append(feature_set.key)
    notes = [f"{', '.join(keys)}: {reason}" for reason, keys in refusals.items()]
    notes += describe_excerpts(analysis, [x.key for x in chosen])
    notes += [warning for warning in analysis.warnings if warning not in refusals]
    row["notes"] = " ".join([*notes, *([] if record.calibrated else [UNCALIBRATED])]) or None
    return row


def screen_value(feature: Feature, value: float | None, *, calibrated: bool) -> float | None:
    """The value as a plain number, or None where it must not be reported."""
    if value is None or not math.isfinite(value) or (feature.needs_calibration and not calibrated):
        return None
    return float(value)


def _compute_set(feature_set: FeatureSet, analysis: Analysis, lead: str) -> dict[str, Cell]:
    values = compute_any_length(feature_set, analysis, lead)
    cells: dict[str, Cell] = {
        feature.name: screen_value(feature, values.get(feature.name), calibrated=analysis.record.calibrated)
        for feature in feature_set.features
    }
    if feature_set.too_short:
        marked = set(feature_set.too_short(analysis))
        cells[describe_mark(feature_set).name] = " ".join(name for name in cells if name in marked) or None
    return cells

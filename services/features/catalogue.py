"""Every feature's name, unit and meaning, a record's row of their values, and the rows as a CSV or Excel file."""

import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from statistics import median_low

import numpy as np

from services.analysis import Analysis
from services.errors import CannotAnswerError, LatidoError
from services.features import acm, bispectral, filters, hilbert, hrv, leadwise, measurements, rhythm, spectral, vcg
from services.features.base import Feature, FeatureSet, FeatureValues
from services.messages import N_, Message, join
from services.signal.flows import WHOLE_S
from services.spreadsheets import Cell, Worksheet, save_sheets

FROM_BEATS = ("measurements", "hrv")  # these sets read the beats and the median beat, which cover any length
EXCERPT_S, EXCERPT_COUNT = 60, 24

FEATURE_SETS = {
    module.FEATURE_SET.key: module.FEATURE_SET
    for module in (measurements, filters, spectral, bispectral, hilbert, hrv, vcg, acm, rhythm, leadwise)
}
DEFAULT_SETS = tuple(key for key in FEATURE_SETS if key not in ("rhythm", "leadwise"))
FEATURES: dict[str, Feature] = {
    feature.name: feature for feature_set in FEATURE_SETS.values() for feature in feature_set.features
}

RECORD_COLUMNS = (
    Feature("record", N_("Record"), "", N_("The file's name without its extension")),
    Feature("lead", N_("Lead"), "", N_("The lead that the features of one lead were taken from")),
    Feature("sampling_rate_hz", N_("Sampling rate"), "Hz", N_("Samples a second")),
    Feature("duration_s", N_("Duration"), "s", N_("Length of the recording")),
    Feature("left_out_s", N_("Left out"), "s", N_("Total length of the artefact windows")),
)
NOTES_COLUMN = Feature("notes", N_("Notes"), "", N_("Why cells are empty, and the record's warnings"))
UNCALIBRATED = Message(
    "features_uncalibrated", "The record has no voltage calibration, so features that depend on amplitude are empty."
)


def select_sets(keys: Iterable[str]) -> list[FeatureSet]:
    """The named sets, each once, in the order given."""
    wanted = list(dict.fromkeys(keys))
    if unknown := [key for key in wanted if key not in FEATURE_SETS]:
        raise LatidoError(
            "unknown_feature_set",
            "There is no feature set {name!r}. Choose from {sets}.",
            name=unknown[0],
            sets=list(FEATURE_SETS),
        )
    return [FEATURE_SETS[key] for key in wanted]


def list_columns(sets: Iterable[str] = DEFAULT_SETS) -> list[Feature]:
    """The columns of a table of these sets, in order."""
    return [*RECORD_COLUMNS, *(column for x in select_sets(sets) for column in x.columns), NOTES_COLUMN]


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
            refusals.setdefault(refusal.message, []).append(feature_set.key)
    notes: list[str] = [
        Message("sets_refused", "{sets}: {reason}", sets=keys, reason=x) for x, keys in refusals.items()
    ]
    if sampled := [x.key for x in chosen if _takes_excerpts(analysis, x.key)]:
        notes.append(
            Message(
                "sets_from_excerpts",
                "{sets}: medians over {excerpts} one-minute excerpts spread over the record.",
                sets=sampled,
                excerpts=EXCERPT_COUNT,
            )
        )
    notes += [warning for warning in analysis.warnings if warning not in refusals]
    notes += [] if record.calibrated else [UNCALIBRATED]
    row["notes"] = join(notes) or None
    return row


def screen_value(feature: Feature, value: float | None, *, calibrated: bool) -> float | None:
    """The value as a plain number, or None where it must not be reported."""
    if value is None or not math.isfinite(value) or (feature.needs_calibration and not calibrated):
        return None
    return float(value)


def _compute_set(feature_set: FeatureSet, analysis: Analysis, lead: str) -> dict[str, Cell]:
    values = _compute_any_length(feature_set, analysis, lead)
    cells: dict[str, Cell] = {
        feature.name: screen_value(feature, values.get(feature.name), calibrated=analysis.record.calibrated)
        for feature in feature_set.features
    }
    if feature_set.too_short:
        marked = set(feature_set.too_short(analysis))
        cells[feature_set.too_short_column.name] = " ".join(name for name in cells if name in marked) or None
    return cells


def _compute_any_length(feature_set: FeatureSet, analysis: Analysis, lead: str) -> FeatureValues:
    """The set's features; beyond an hour, each one's median over excerpts from all through the record."""
    if not _takes_excerpts(analysis, feature_set.key):
        return feature_set.compute(analysis, lead)
    rows, refusal = [], CannotAnswerError(analysis.problem)
    for start_s in _choose_excerpts(analysis):
        try:
            rows.append(feature_set.compute(analysis.window(start_s, start_s + EXCERPT_S), lead))
        except CannotAnswerError as error:
            refusal = error
    if not rows:
        raise refusal
    columns = {x.name: [row.get(x.name) for row in rows] for x in feature_set.features}
    known = {name: [x for x in values if x is not None and np.isfinite(x)] for name, values in columns.items()}
    return {name: median_low(values) if values else None for name, values in known.items()}


def _takes_excerpts(analysis: Analysis, key: str) -> bool:
    return analysis.record.duration_s > WHOLE_S and key not in FROM_BEATS


def _choose_excerpts(analysis: Analysis) -> list[float]:
    """In each of equal shares of the record, the minute that is best covered by readable beats."""
    beats, count = analysis.beats, int(analysis.record.duration_s // EXCERPT_S)
    minutes = (beats.times_s[1:] // EXCERPT_S).astype(int)
    covered_s = np.bincount(minutes, np.nan_to_num(beats.rr_s), count)[:count].clip(0, 0.95 * EXCERPT_S)
    return [float(EXCERPT_S * x[covered_s[x].argmax()]) for x in np.array_split(np.arange(count), EXCERPT_COUNT)]


def write_table(rows: Iterable[Mapping[str, Cell]], path: Path, sets: Iterable[str] = DEFAULT_SETS) -> None:
    """One line for each row from `compute_features`, written as it arrives. A column that a row lacks is left empty."""
    columns = list_columns(sets)
    names = [column.name for column in columns]
    save_sheets([Worksheet("Features", names, (map(row.get, names) for row in rows)), explain_columns(columns)], path)


def explain_columns(columns: Sequence[Feature]) -> Worksheet:
    """The sheet that says what each column of a workbook means."""
    rows = [(column.name, column.label, column.unit, column.meaning) for column in columns]
    return Worksheet("Columns", ("Column", "Name", "Unit", "Meaning"), rows, least_column_width=32)

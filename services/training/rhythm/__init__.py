"""Trains the one-lead rhythm model, and cross-validates it beside the published baselines."""

import json
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.model_selection import StratifiedGroupKFold

from services.analysis import Analysis
from services.arrays import FloatArray, IntArray
from services.errors import CannotAnswerError, LatidoError
from services.features.rhythm import PROFILES_FILE
from services.inference.cards import write_card
from services.inference.estimators import write_model
from services.inference.rhythm.inputs import RhythmInputs, measure_inputs
from services.inference.rhythm.model import (
    INPUTS,
    LABELS,
    MAX_WHOLE_S,
    MODEL_FILE,
    NO_HEARTBEAT,
    RhythmModel,
    choose_lead,
    cut_strip,
)
from services.training.export import export, fit_scaler
from services.training.measuring import Reporter, measure_labelled, run_fits
from services.training.rhythm.baselines import Baselines, learn_profiles, run_baselines
from services.training.rhythm.card import FOLDS, RhythmEvaluation, RhythmExample, build_card
from services.training.rhythm.network import fit_pooling_network

NETWORKS = 3
BOOSTING = {
    "max_iter": 300,
    "learning_rate": 0.035,
    "max_leaf_nodes": 16,
    "max_features": 0.12,
    "max_bins": 48,
    "l2_regularization": 3.0,
    "early_stopping": False,
    "random_state": 0,
}
BEAT_CLIP_SD = 8  # An ectopic beat is an outlier by nature, and must stay one.
RATE_PERCENTILES = (0.5, 99.5)


def train(data: Sequence[Path], out: Path, *, jobs: int, progress: Reporter) -> None:
    measured = measure_labelled(data, "rhythm", {x.lower(): x for x in LABELS}, measure_example, jobs, progress)
    examples = [example for _, example in measured]
    labels = np.array([LABELS.index(record.label) for record, _ in measured], int)
    patients = np.array([record.patient for record, _ in measured])
    usable = np.array([i for i, example in enumerate(examples) if example.inputs], int)
    inputs = [example.inputs for example in examples if example.inputs]
    _require_every_class(labels[usable], patients[usable])
    progress(f"Cross-validating in {FOLDS} folds")
    judged, baselines = _cross_validate(inputs, labels[usable], patients[usable], jobs, progress)
    by_part = np.tile(NO_HEARTBEAT, (len(labels), 2, 1))
    by_part[usable] = judged
    for name, (calls, size) in baselines.items():
        baselines[name] = np.full(len(labels), NO_HEARTBEAT.argmax()), size
        baselines[name][0][usable] = calls
    ranges = _measure_ranges(examples)
    progress("Fitting the final model")
    model = fit_rhythm_model(inputs, labels[usable])
    write_model(out / MODEL_FILE, {"model": model, "ranges": ranges, "inputs": INPUTS})
    profiles = learn_profiles(np.array([x.row for x in inputs]), labels[usable]).astype(float).round(3)
    (out / PROFILES_FILE).write_text(json.dumps(dict(zip(LABELS, profiles.tolist(), strict=True))) + "\n", "utf-8")
    write_card(build_card(RhythmEvaluation(examples, labels, patients, by_part, baselines, ranges)), out)


def measure_example(analysis: Analysis) -> RhythmExample:
    record = analysis.record
    if record.duration_s > MAX_WHOLE_S:
        raise CannotAnswerError(
            "train_long_strip", "One label cannot stand for more than a minute. Cut the record into strips."
        )
    strip = None if analysis.problem else cut_strip(analysis, choose_lead(analysis), 0, record.duration_s)
    inputs, rate_bpm = (measure_inputs(strip), 60_000 / float(np.nanmean(strip.rr_ms))) if strip else (None, np.nan)
    return RhythmExample(inputs, record.duration_s, rate_bpm, record.sex, record.age_years)


def fit_rhythm_model(inputs: Sequence[RhythmInputs], labels: IntArray) -> RhythmModel:
    rows = np.array([x.row for x in inputs])
    row_scaler = fit_scaler(rows)
    beat_scaler = fit_scaler(np.concatenate([x.beats for x in inputs]), clip_sd=BEAT_CLIP_SD)
    scaled_rows = row_scaler.predict(rows).astype(np.float32)
    scaled_beats = [beat_scaler.predict(x.beats).astype(np.float32) for x in inputs]
    networks = tuple(fit_pooling_network(scaled_rows, scaled_beats, labels, len(LABELS), x) for x in range(NETWORKS))
    trees = export(HistGradientBoostingClassifier(**BOOSTING).fit(rows, labels))
    return RhythmModel(trees, row_scaler, beat_scaler, networks)


def _require_every_class(labels: IntArray, patients: np.ndarray) -> None:
    counts = [len(set(patients[labels == index])) for index in range(len(LABELS))]
    if min(counts) < FOLDS:
        raise LatidoError(
            "train_class_too_small",
            "Training needs records with beats from {least} people in each class. These data give: normal rhythm "
            "{normal}, atrial fibrillation {fibrillation}, other rhythm {other}, too noisy {noisy}.",
            least=FOLDS,
            **dict(zip(("normal", "fibrillation", "other", "noisy"), counts, strict=True)),
        )


def _cross_validate(
    inputs: list[RhythmInputs], labels: IntArray, patients: np.ndarray, jobs: int, progress: Reporter
) -> tuple[FloatArray, Baselines]:
    splits = list(StratifiedGroupKFold(FOLDS, shuffle=True, random_state=0).split(labels, labels, patients))
    fits = [
        partial(_run_fold, [inputs[i] for i in fitted], labels[fitted], [inputs[i] for i in held])
        for fitted, held in splits
    ]
    folds = []
    for fold in run_fits(fits, jobs):
        folds.append(fold)
        progress(f"Scored fold {len(folds)} of {FOLDS}")
    order = np.argsort(np.concatenate([held for _, held in splits]))
    baselines = {
        name: (np.concatenate([x[name][0] for _, x in folds])[order], int(np.median([x[name][1] for _, x in folds])))
        for name in folds[0][1]
    }
    return np.concatenate([judged for judged, _ in folds])[order], baselines


def _run_fold(fitted: list[RhythmInputs], labels: IntArray, held: list[RhythmInputs]) -> tuple[FloatArray, Baselines]:
    model = fit_rhythm_model(fitted, labels)
    baselines = run_baselines(np.array([x.row for x in fitted]), labels, np.array([x.row for x in held]))
    return np.array([model.judge_apart(x) for x in held]), baselines


def _measure_ranges(examples: Sequence[RhythmExample]) -> dict[str, list[float]]:
    durations_s = [x.duration_s for x in examples]
    rates_bpm = np.nanpercentile([x.heart_rate_bpm for x in examples], RATE_PERCENTILES)
    return {"duration_s": [min(durations_s), max(durations_s)], "heart_rate_bpm": rates_bpm.tolist()}

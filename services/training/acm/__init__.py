"""Trains the ACM models: the four published logistic ones and the hidden Markov pair."""

from collections.abc import Sequence
from dataclasses import astuple
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.model_selection import StratifiedKFold, StratifiedShuffleSplit

from services.analysis import Analysis
from services.errors import LatidoError
from services.features.acm import NAMES, measure_acm, prepare_acm_trace
from services.inference.acm.model import INPUTS, MODEL_FILE, PERCENTILES, build_frames
from services.inference.cards import write_card
from services.inference.estimators import write_model
from services.training.acm.card import build_card
from services.training.acm.logistic import fit_logistic, score_as_published, score_nested, search_features
from services.training.acm.study import (
    MARKOV_FOLDS,
    PUBLISHED,
    SEARCHES,
    AcmEvaluation,
    AcmStudy,
    Person,
    Trial,
    fit_markov_pair,
    import_markov_model,
    score_markov_pair,
)
from services.training.measuring import Reporter, measure_labelled
from services.training.scores import Outputs

GROUPS = {"acm": "ACM", "case": "ACM", "control": "control"}
MIN_PER_GROUP = 6  # Of cases and of controls: fewer leave a fold of the nested score with nothing to learn from.


def train(data: Sequence[Path], out: Path, *, jobs: int, progress: Reporter) -> None:
    import_markov_model()  # If it is missing, say so before the work.
    measured = measure_labelled(data, "group", GROUPS, _measure, jobs, progress)
    first_records = {record.patient: (record, person) for record, person in reversed(measured)}
    measured = list(first_records.values())[::-1]  # One record a person, so that nobody is on both sides of a split.
    study = AcmStudy(tuple(x for _, x in measured), np.array([record.label == "ACM" for record, _ in measured], bool))
    if not _is_large_enough(study):
        raise LatidoError(
            "train_few_people",
            "Training needs 12-lead ECGs of at least {least} cases and {least} controls. "
            "These data give {cases} and {controls}.",
            least=MIN_PER_GROUP,
            cases=int(study.is_case.sum()),
            controls=int((~study.is_case).sum()),
        )
    evaluation = _evaluate(study, progress)
    progress("Fitting the final models")
    logistic = [_fit_published(key, trial) for key, trial in evaluation.published.items()]
    write_model(
        out / MODEL_FILE,
        {
            "logistic": sorted(logistic, key=lambda model: -model["nested_g"][0]),
            "markov": fit_markov_pair(study.frames, study.is_case),
            "markov_g": astuple(evaluation.markov_folds.g),
            "ranges": study.ranges,
            "inputs": INPUTS,
        },
    )
    write_card(build_card(study, evaluation), out)


def _measure(analysis: Analysis) -> Person:
    trace, record = prepare_acm_trace(analysis), analysis.record
    row = np.array(list(measure_acm(trace).values()))
    rate_bpm = analysis.measurements.heart_rate_bpm
    return Person(record.name, row, build_frames(trace), record.sex, record.age_years, rate_bpm)


def _is_large_enough(study: AcmStudy) -> bool:
    return bool(min(study.is_case.sum(), (~study.is_case).sum()) >= MIN_PER_GROUP)


def _evaluate(study: AcmStudy, progress: Reporter) -> AcmEvaluation:
    cohorts = {sex: x for sex in (None, "female", "male") if _is_large_enough(x := study.of_sex(sex))}
    searched, published = {}, {}
    for sex, cohort in cohorts.items():
        for kind, title in SEARCHES.items():
            progress(f"{title}, {sex or 'everyone'}")
            search = partial(search_features, kind)
            nested = score_nested(search, cohort.rows, cohort.is_case)
            searched[sex, kind] = _try_features(cohort, search(cohort.rows, cohort.is_case), nested)
    for key, model in PUBLISHED.items():
        if model.sex in cohorts:
            columns = [NAMES.index(name) for name in model.features]
            published[key] = _try_features(cohorts[model.sex], columns, searched[model.sex, model.search].nested)
    progress("Hidden Markov models")
    folds = StratifiedKFold(MARKOV_FOLDS, shuffle=True, random_state=0)
    one_split = StratifiedShuffleSplit(1, test_size=0.3, random_state=0)
    return AcmEvaluation(published, searched, score_markov_pair(study, folds), score_markov_pair(study, one_split))


def _try_features(cohort: AcmStudy, columns: list[int], nested: Outputs) -> Trial:
    return Trial(cohort, columns, *score_as_published(cohort.rows[:, columns], cohort.is_case), nested)


def _fit_published(key: str, trial: Trial) -> dict[str, Any]:
    model, cohort = PUBLISHED[key], trial.cohort
    rows = cohort.rows[:, trial.columns]
    scaler, linear = fit_logistic(rows, cohort.is_case)
    return {
        "key": key,
        "sex": model.sex,
        "features": model.features,
        "scaler": scaler,
        "linear": linear,
        "threshold": trial.threshold,
        "nested_g": astuple(trial.nested_g),
        "cases": np.nanpercentile(rows[cohort.is_case], PERCENTILES, axis=0).T,
        "controls": np.nanpercentile(rows[~cohort.is_case], PERCENTILES, axis=0).T,
    }

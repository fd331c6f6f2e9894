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
    compare_held_out,
    fit_markov_pair,
    import_markov_model,
)
from services.training.measuring import Reporter, measure_labelled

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
    logistic = [_fit_published(key, study, evaluation) for key in evaluation.published]
    write_model(
        out / MODEL_FILE,
        {
            "logistic": sorted(logistic, key=lambda model: -model["nested_g"][0]),
            "markov": fit_markov_pair(study.frames, study.is_case),
            "markov_g": astuple(evaluation.score_markov().g),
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
    searched, nested = {}, {}
    for sex, cohort in cohorts.items():
        for kind, title in SEARCHES.items():
            progress(f"{title}, {sex or 'everyone'}")
            searched[sex, kind] = _try_features(cohort, search_features(kind, cohort.rows, cohort.is_case))
            nested[sex, kind] = score_nested(partial(search_features, kind), cohort.rows, cohort.is_case)
    published = {
        key: _try_features(cohorts[model.sex], [NAMES.index(name) for name in model.features])
        for key, model in PUBLISHED.items()
        if model.sex in cohorts
    }
    progress("Hidden Markov models")
    folds = StratifiedKFold(MARKOV_FOLDS, shuffle=True, random_state=0)
    one_split = StratifiedShuffleSplit(1, test_size=0.3, random_state=0)
    markov = [
        compare_held_out(study.frames, study.is_case, x.split(study.rows, study.is_case)) for x in (folds, one_split)
    ]
    return AcmEvaluation(study, published, searched, nested, *markov)


def _try_features(cohort: AcmStudy, columns: list[int]) -> Trial:
    return Trial(columns, *score_as_published(cohort.rows[:, columns], cohort.is_case))


def _fit_published(key: str, study: AcmStudy, evaluation: AcmEvaluation) -> dict[str, Any]:
    model, trial = PUBLISHED[key], evaluation.published[key]
    cohort = study.of_sex(model.sex)
    rows = cohort.rows[:, trial.columns]
    scaler, linear = fit_logistic(rows, cohort.is_case)
    return {
        "key": key,
        "sex": model.sex,
        "features": model.features,
        "scaler": scaler,
        "linear": linear,
        "threshold": trial.threshold,
        "nested_g": astuple(evaluation.score_published(key).g),
        "cases": np.nanpercentile(rows[cohort.is_case], PERCENTILES, axis=0).T,
        "controls": np.nanpercentile(rows[~cohort.is_case], PERCENTILES, axis=0).T,
    }

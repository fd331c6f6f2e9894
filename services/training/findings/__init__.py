"""Trains the findings model for every lead set, scores it and the published baselines, and writes its card."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from services.diagnosis.reading import list_beyond
from services.inference.cards import write_card
from services.inference.findings.lead_sets import LEAD_SETS, TWELVE, Coverage
from services.inference.findings.model import FindingsModel, write_findings_model
from services.training.findings.baselines import score_baselines
from services.training.findings.card import build_card
from services.training.findings.dataset import MODELS, TrainingSet, find_examples, read_dataset
from services.training.findings.ensemble import Ensemble, fit_ensemble
from services.training.findings.evaluation import (
    choose_thresholds,
    find_unreliable,
    measure_best_f1,
    measure_performance,
    read_held_out,
)
from services.training.measuring import Reporter

TRAINED_PERCENTILES = (0.25, 99.75)  # beyond these lie too few records to have learnt from


def train(data: Sequence[Path], out: Path, *, jobs: int, progress: Reporter) -> None:
    """Fit twice: without the held-out records, for every figure, and then with them, for the models that ship."""
    with TemporaryDirectory() as scratch:
        dataset = read_dataset(find_examples(data, Path(scratch)), jobs, progress)
        ensembles = _fit_ensembles(dataset, jobs, progress)
        for key in MODELS:
            write_findings_model(finish_model(dataset, ensembles, key), Path(scratch), key)
        progress("Reading the held-out records as a user would")
        readings = read_held_out(dataset, Path(scratch), jobs, progress)
    card = build_card(dataset, ensembles, readings, score_baselines(dataset, jobs, progress))
    for headline in card.headlines:
        progress(f"{headline.label}: {headline.estimate.value:.3f}")

    progress("Fitting again, on every record")
    everything = dataset.with_nothing_held_out()
    ensembles = _fit_ensembles(everything, jobs, progress)
    for key in MODELS:
        reported, screened = measure_performance(dataset, readings[key])
        model = finish_model(everything, ensembles, key)
        write_findings_model(replace(model, performance=reported, screening_performance=screened), out, key)
    write_card(card, out)


def _fit_ensembles(dataset: TrainingSet, jobs: int, progress: Reporter) -> dict[str, Ensemble]:
    ensembles: dict[str, Ensemble] = {}
    for key in MODELS:
        progress(f"Fitting model {len(ensembles) + 1} of {len(MODELS)}: {key}")
        ensembles[key] = fit_ensemble(dataset, key, jobs)
    return ensembles


def finish_model(dataset: TrainingSet, ensembles: dict[str, Ensemble], key: str) -> FindingsModel:
    """The ensemble with its thresholds and limits, all taken from the fitting records."""
    probabilities = ensembles[key].probabilities
    twelve_lead_f1 = measure_best_f1(dataset, ensembles[TWELVE.model].probabilities)
    unreliable = find_unreliable(measure_best_f1(dataset, probabilities), twelve_lead_f1)
    view = next((lead_set.view for lead_set in LEAD_SETS if lead_set.model == key), Coverage.RHYTHM)
    thresholds = choose_thresholds(dataset, probabilities, list_beyond(view, unreliable))
    seen = np.array([(x.facts.rate_bpm, x.facts.qrs_ms) for x in dataset.measured], float)[dataset.fitted]
    rate_range_bpm, qrs_range_ms = map(tuple, np.nanpercentile(seen, TRAINED_PERCENTILES, axis=0).T.tolist())
    return FindingsModel(ensembles[key].estimator, thresholds, unreliable, rate_range_bpm, qrs_range_ms)

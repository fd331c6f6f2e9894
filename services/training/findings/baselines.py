"""Our reimplementation of the published one-vs-rest classifiers (Jiménez-Serrano et al., 2022), on the same split."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import stats
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from sklearn.naive_bayes import GaussianNB
from sklearn.neural_network import MLPClassifier

from services.arrays import BoolArray, FloatArray, IntArray
from services.diagnosis.catalogue import FINDINGS, UNTRAINED
from services.inference.findings.lead_sets import LEAD_SETS, LeadSet
from services.inference.findings.model import OUTPUTS, SEX_CODES
from services.leads import TWELVE_LEADS
from services.training.export import fit_scaler
from services.training.findings.dataset import TrainingSet
from services.training.findings.ensemble import is_learnable
from services.training.findings.evaluation import find_g_threshold
from services.training.measuring import Reporter, run_fits
from services.training.scores import Outputs

SIGNIFICANCE = 0.05
REDUNDANT_CORRELATION = 0.95
CLUSTERS, MIN_CLUSTER_POSITIVES = 3, 40
MOST_PER_CLASS = 2500  # positives, and as many negatives, drawn at random for each classifier
EPOCHS = 25
SINGLES: dict[str, Callable[[], GaussianNB | MLPClassifier]] = {
    "Naive Bayes": GaussianNB,
    "Network, 18 units": lambda: _make_network(18),
    "Network, 32 units": lambda: _make_network(32),
}
HYBRID, BEST = "k-means hybrid", "Best of these for each class"
CANDIDATES = (*SINGLES, HYBRID, BEST)
BASELINE_SETS = tuple(x for x in LEAD_SETS if set(x.leads) <= set(TWELVE_LEADS))
TRAINED = tuple(kind.code for kind in FINDINGS if kind.code not in UNTRAINED)


@dataclass(frozen=True, eq=False)
class Task:
    """One class. `fit` and `tune` index the rows to fit on and the quarter that sets thresholds and picks winners."""

    rows: FloatArray
    truth: BoolArray
    fit: IntArray
    tune: IntArray

    def measure_g(self, outputs: Outputs) -> float:
        truth, called = self.truth[self.tune], outputs.called[self.tune]
        return float(np.sqrt(called[truth].mean() * (~called[~truth]).mean()))

    def is_sound(self) -> bool:
        return is_learnable(self.truth[self.fit]) and len(set(self.truth[self.tune])) == 2


def score_baselines(dataset: TrainingSet, jobs: int, progress: Reporter) -> dict[LeadSet, dict[str, Outputs]]:
    """By lead set and candidate: (records, TRAINED) outputs."""
    results = {}
    for lead_set in BASELINE_SETS:
        progress(f"Fitting the published baselines for {lead_set.name}")
        rows = _build_rows(dataset, lead_set)
        with np.errstate(invalid="ignore", divide="ignore"):
            redundant = np.abs(np.corrcoef(rows[dataset.fitted].T)) >= REDUNDANT_CORRELATION
        fits = [partial(fit_candidates, _set_task(dataset, rows, code), redundant) for code in TRAINED]
        by_class = list(run_fits(fits, jobs))
        results[lead_set] = {name: _join_classes([x[name] for x in by_class]) for name in CANDIDATES}
    return results


def fit_candidates(task: Task, redundant: BoolArray) -> dict[str, Outputs]:
    if not task.is_sound():
        return dict.fromkeys(CANDIDATES, Outputs(np.zeros(len(task.rows)), np.zeros(len(task.rows), bool)))
    kept = select_features(task.rows[task.fit], task.truth[task.fit], redundant)
    task = Task(task.rows[:, kept], task.truth, task.fit, task.tune)
    outputs = {name: _fit_single(task, make()) for name, make in SINGLES.items()}
    outputs[HYBRID] = _fit_hybrid(task, max(outputs.values(), key=task.measure_g))
    return outputs | {BEST: max(outputs.values(), key=task.measure_g)}


def select_features(rows: FloatArray, truth: BoolArray, redundant: BoolArray) -> list[int]:
    """The features that pass the t-test, less the weaker of any two that are nearly the same."""
    varying = np.flatnonzero(np.ptp(rows, axis=0) > 0)
    moments = [x for group in (truth, ~truth) for x in (rows[group].mean(0), rows[group].std(0, ddof=1), group.sum())]
    with np.errstate(invalid="ignore", divide="ignore"):
        p_values = stats.ttest_ind_from_stats(*moments).pvalue
    kept: list[int] = []
    for column in varying[np.argsort(p_values[varying])]:
        if not kept or (p_values[column] < SIGNIFICANCE and not redundant[column, kept].any()):
            kept.append(int(column))
    return kept


def _join_classes(outputs: list[Outputs]) -> Outputs:
    return Outputs(np.column_stack([x.probability for x in outputs]), np.column_stack([x.called for x in outputs]))


def _build_rows(dataset: TrainingSet, lead_set: LeadSet) -> FloatArray:
    leads = [TWELVE_LEADS.index(lead) for lead in lead_set.leads]
    people = np.array([(x.age_years, SEX_CODES[x.facts.sex]) for x in dataset.measured], np.float32)
    rows = np.hstack([people, np.array([x.leadwise[leads].ravel() for x in dataset.measured])])
    return fit_scaler(rows[dataset.fitted]).predict(rows).astype(np.float32)


def _set_task(dataset: TrainingSet, rows: FloatArray, code: str) -> Task:
    column = OUTPUTS.index(code)
    truth, usable = dataset.labels.given[:, column], dataset.labels.known[:, column] & dataset.fitted
    random = np.random.default_rng(column)
    groups = (np.flatnonzero(usable & (dataset.parts > 0) & (truth == label)) for label in (True, False))
    fit = np.concatenate([random.permutation(group)[:MOST_PER_CLASS] for group in groups])
    return Task(rows, truth, fit, np.flatnonzero(usable & (dataset.parts == 0)))


def _make_network(units: int) -> MLPClassifier:
    return MLPClassifier(
        (units,), "tanh", alpha=1.0, learning_rate_init=0.003, batch_size=128, max_iter=EPOCHS, random_state=0
    )


def _fit_single(task: Task, classifier: GaussianNB | MLPClassifier) -> Outputs:
    with warnings.catch_warnings():
        # A fixed, small number of epochs is what keeps these networks from overfitting.
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.filterwarnings("ignore", "Got `batch_size`")
        classifier.fit(task.rows[task.fit], task.truth[task.fit])
    probability = classifier.predict_proba(task.rows)[:, 1].astype(float)
    return Outputs(probability, probability >= find_g_threshold(probability[task.tune], task.truth[task.tune]))


def _fit_hybrid(task: Task, fallback: Outputs) -> Outputs:
    """The best single classifier in each cluster. A cluster with too few positives keeps the overall best."""
    clusters = KMeans(CLUSTERS, random_state=0).fit(task.rows[task.fit]).predict(task.rows)
    probability, called = fallback.probability.copy(), fallback.called.copy()
    for cluster in range(CLUSTERS):
        members = np.flatnonzero(clusters == cluster)
        fit, tune = (np.flatnonzero(np.isin(members, indices)) for indices in (task.fit, task.tune))
        part = Task(task.rows[members], task.truth[members], fit, tune)
        if part.truth[fit].sum() >= MIN_CLUSTER_POSITIVES and part.is_sound():
            best = max((_fit_single(part, make()) for make in SINGLES.values()), key=part.measure_g)
            probability[members], called[members] = best.probability, best.called
    return Outputs(probability, called)

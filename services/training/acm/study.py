"""The people that the ACM models learn from, the published models, and the fit of the hidden Markov pair."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
from sklearn.cluster import KMeans
from sklearn.model_selection import StratifiedKFold, StratifiedShuffleSplit

from services.arrays import BoolArray, FloatArray, IntArray
from services.errors import LatidoError
from services.inference.acm.model import LeftToRight, MarkovPair, compress_frames
from services.inference.cards import Estimate
from services.training.scores import ClassScores, Outputs, score_classes

MARKOV_FOLDS = 5
SEARCHES = {
    "forward": "Forward selection",
    "backward": "Backward elimination",
    "exhaustive": "Exhaustive search",
    "all": "Every candidate",
}


@dataclass(frozen=True)
class PublishedModel:
    """A model of the study, with its published G. The nested score of `search` stands for this model's."""

    sex: str | None
    search: str
    g: float
    features: tuple[str, ...]


PUBLISHED = {
    "forward": PublishedModel(
        None,
        "forward",
        0.84,
        ("TArea(I)", "C1(PCA)", "difLevel(V3)", "D2(VCG)", "R2(VCG)", "midLevel(I)", "RAmp(I)", "RFrag(I)"),
    ),
    "backward": PublishedModel(
        None, "backward", 0.83, ("TArea(I)", "C1(PCA)", "difLevel(V3)", "difLevel(I)", "RT(VCG(QRS))")
    ),
    "women": PublishedModel("female", "exhaustive", 0.81, ("TArea(I)", "midLevel(aVR)", "difLevel(aVR)", "C2(PCA)")),
    "men": PublishedModel("male", "exhaustive", 0.88, ("TArea(I)", "D2(VCG(QRS))", "C1(PCA)")),
}


@dataclass(frozen=True, eq=False)
class Person:
    name: str
    row: FloatArray
    frames: FloatArray
    sex: str | None
    age_years: float | None
    heart_rate_bpm: float | None


@dataclass(frozen=True, eq=False)
class AcmStudy:
    people: tuple[Person, ...]
    is_case: BoolArray

    @cached_property
    def rows(self) -> FloatArray:
        return np.array([person.row for person in self.people])

    @cached_property
    def frames(self) -> FloatArray:
        return np.array([person.frames for person in self.people])

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        values = {"age": [x.age_years for x in self.people], "heart rate": [x.heart_rate_bpm for x in self.people]}
        known = {name: [x for x in column if x is not None] for name, column in values.items()}
        return {name: (min(column), max(column)) for name, column in known.items() if column}

    def of_sex(self, sex: str | None) -> "AcmStudy":
        """None stands for everyone."""
        kept = np.array([sex in (None, person.sex) for person in self.people], bool)
        return AcmStudy(tuple(compress(self.people, kept)), self.is_case[kept])

    def score(self, outputs: Outputs, among: BoolArray | slice = slice(None)) -> ClassScores:
        return score_classes(self.is_case[among], outputs.probability[among], outputs.called[among]).per_class[0]


@dataclass(frozen=True, eq=False)
class Trial:
    """One list of features, scored by leave-one-out as the study did. `nested` is of the search that stands for it."""

    cohort: AcmStudy
    columns: list[int]
    left_out: Outputs
    threshold: float
    nested: Outputs

    @cached_property
    def nested_g(self) -> Estimate:
        return self.cohort.score(self.nested).g


@dataclass(frozen=True, eq=False)
class AcmEvaluation:
    """Searches are keyed by (sex, kind). The Markov pair is scored by cross-validation, and on one split."""

    published: dict[str, Trial]
    searched: dict[tuple[str | None, str], Trial]
    markov_folds: ClassScores
    markov_split: ClassScores


STATES, GAUSSIANS = 30, 4
EM_ROUNDS = 3  # The beats are aligned already, so an even split into states is a close start.
PRIOR_FRAMES = 20.0  # Each Gaussian is drawn towards its state's spread, or it would shrink onto a few people.
MIN_VARIANCE = 1e-3  # Of compressed frames, whose spread is about 1.


def import_markov_model() -> type:
    """hmmlearn's model, made to keep the starting values it is given instead of first running 310 k-means fits."""
    try:
        from hmmlearn.hmm import GMMHMM
    except ImportError as error:
        raise LatidoError(
            "train_no_hmmlearn", "Training the ACM models needs hmmlearn. Install it with: pip install hmmlearn"
        ) from error

    class StartedModel(GMMHMM):
        def _init(self, X: FloatArray, lengths: IntArray | None = None) -> None:
            self.n_features = X.shape[1]
            self._init_covar_priors()
            self._fix_priors_shape()

    return StartedModel


def fit_markov_pair(beats: FloatArray, is_case: BoolArray) -> MarkovPair:
    """Fit both groups' models to beats given as (people, frames, series)."""
    typical_size = np.median(np.abs(beats), axis=(0, 1))
    frames = compress_frames(beats, typical_size)
    return MarkovPair(typical_size, *(export_markov(fit_group(frames[group])) for group in (is_case, ~is_case)))


def score_markov_pair(study: AcmStudy, splitter: StratifiedKFold | StratifiedShuffleSplit) -> ClassScores:
    """Score the held-out people of each split by their log-likelihood ratio per frame, cases over controls."""
    ratios = np.full(len(study.people), np.nan)
    for fitted, held in splitter.split(study.rows, study.is_case):
        pair = fit_markov_pair(study.frames[fitted], study.is_case[fitted])
        ratios[held] = [np.subtract(*pair.predict(beat)[0]) for beat in study.frames[held]]
    return study.score(Outputs(ratios, ratios > 0), among=np.isfinite(ratios))


def fit_group(beats: FloatArray) -> Any:
    people, length, series = beats.shape
    parts = [x.reshape(-1, series) for x in np.array_split(beats, STATES, axis=1)]
    means = np.array([KMeans(GAUSSIANS, n_init=1, random_state=0).fit(x).cluster_centers_ for x in parts])
    variances = np.repeat([[x.var(axis=0) + MIN_VARIANCE] for x in parts], GAUSSIANS, axis=1)
    transitions = (1 - STATES / length) * np.eye(STATES) + STATES / length * np.eye(STATES, k=1)
    transitions[-1, -1] = 1
    model = import_markov_model()(
        STATES,
        GAUSSIANS,
        transmat_prior=1 + (transitions > 0),
        weights_prior=2.0,
        means_prior=means,
        means_weight=1e-3,
        covars_prior=(PRIOR_FRAMES - 3) / 2,  # hmmlearn's inverse-gamma form of that many frames.
        covars_weight=PRIOR_FRAMES * variances / 2,
        n_iter=EM_ROUNDS,
        params="tmcw",
    )
    model.startprob_, model.transmat_ = np.eye(STATES)[0], transitions
    model.weights_, model.means_, model.covars_ = np.full(means.shape[:2], 1 / GAUSSIANS), means.copy(), variances
    return model.fit(beats.reshape(-1, series), [length] * people)


def export_markov(model: Any) -> LeftToRight:
    arrays = (np.diag(model.transmat_), model.weights_, model.means_, model.covars_)
    return LeftToRight(*(np.asarray(x, np.float32) for x in arrays))

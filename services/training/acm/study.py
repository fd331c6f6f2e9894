"""The people that the ACM models learn from, the published models, and what scoring them gave."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from services.arrays import BoolArray, FloatArray
from services.training.acm.logistic import HeldOut
from services.training.scores import ClassScores, score_classes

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


@dataclass(frozen=True, eq=False)
class Trial:
    """One list of features, scored by leave-one-out as the study did."""

    columns: list[int]
    left_out: HeldOut
    threshold: float


@dataclass(frozen=True, eq=False)
class AcmEvaluation:
    """Searches are keyed by (sex, kind). The Markov arrays hold log-likelihood ratios, NaN where not held out."""

    study: AcmStudy
    published: dict[str, Trial]
    searched: dict[tuple[str | None, str], Trial]
    nested: dict[tuple[str | None, str], HeldOut]
    markov_folds: FloatArray
    markov_split: FloatArray

    def score(self, sex: str | None, held_out: HeldOut) -> ClassScores:
        return score_classes(self.study.of_sex(sex).is_case, held_out.probability, held_out.called).per_class[0]

    def score_published(self, key: str) -> ClassScores:
        """The nested scores that stand for a published model."""
        model = PUBLISHED[key]
        return self.score(model.sex, self.nested[model.sex, model.search])

    def score_markov(self, *, one_split: bool = False) -> ClassScores:
        ratios = self.markov_split if one_split else self.markov_folds
        held = np.isfinite(ratios)
        return score_classes(self.study.is_case[held], ratios[held], ratios[held] > 0).per_class[0]

"""The rhythm model's card, written from its cross-validation."""

import re
from dataclasses import dataclass

import numpy as np

from services.arrays import BoolArray, FloatArray, IntArray
from services.features.rhythm import CLASS_NAMES
from services.inference.cards import Card, Cell, DataCredit, Headline, Table
from services.inference.rhythm.inputs import RhythmInputs
from services.inference.rhythm.model import BLEND
from services.training.rhythm.baselines import SCORED_CLASSES, SEARCH_FIT_RECORDS, SEARCH_SCORE_RECORDS, Baselines
from services.training.scores import Scores, score_classes, tabulate_classes, trace_curves

FOLDS = 5
SOURCE = DataCredit("PhysioNet/CinC Challenge 2017", "Clifford et al. 2017", "ODC-By 1.0")
OWN_DATA = DataCredit("Local recordings", "Given to the training command", "")
PUBLISHED_F1 = {"Network": 0.751, "SVM": 0.733, "Naive Bayes": 0.672}
MIN_GROUP_RECORDS = 30
_CHALLENGE_NAME = re.compile(r"A0\d{4}")
_NAMES = tuple(CLASS_NAMES.values())
_SAME_PERSON = "One person's records may fall on both sides of a split, which flatters the figures."
_F1_COLUMNS = ("Mean F1", "F1, normal", "F1, AF", "F1, other")


@dataclass(frozen=True, eq=False)
class RhythmExample:
    """One training record. `inputs` is None where it has no usable heartbeat."""

    inputs: RhythmInputs | None
    duration_s: float
    heart_rate_bpm: float
    sex: str | None
    age_years: float | None


@dataclass(frozen=True, eq=False)
class RhythmEvaluation:
    """Held-out outputs: `by_part` is (records, trees or networks, classes)."""

    examples: list[RhythmExample]
    labels: IntArray
    patients: np.ndarray
    by_part: FloatArray
    baselines: Baselines
    ranges: dict[str, list[float]]

    @property
    def probability(self) -> FloatArray:
        return BLEND @ self.by_part

    def score(self, probability: FloatArray, classes: int = SCORED_CLASSES, among: BoolArray | None = None) -> Scores:
        kept = slice(None) if among is None else among
        truth, called = (np.eye(len(_NAMES))[x[kept], :classes] for x in (self.labels, probability.argmax(axis=1)))
        return score_classes(truth, probability[kept, :classes], called, patients=self.patients[kept])


def build_card(evaluation: RhythmEvaluation) -> Card:
    labels, probability = evaluation.labels, evaluation.probability
    scored, classes = evaluation.score(probability), evaluation.score(probability, len(_NAMES)).per_class
    by_patient = len(set(evaluation.patients)) < len(labels)
    from_challenge = [bool(_CHALLENGE_NAME.fullmatch(name)) for name in evaluation.patients]
    beatless = sum(example.inputs is None for example in evaluation.examples)
    (shortest_s, longest_s), (slowest, fastest) = evaluation.ranges["duration_s"], evaluation.ranges["heart_rate_bpm"]
    return Card(
        key="rhythm",
        title="Rhythm from one lead",
        summary=(
            "Sorts a single lead into normal rhythm, atrial fibrillation, another rhythm, or too noisy to tell. "
            "Boosted trees on the timing, shape and noise of the beats are blended with networks that look at every "
            "beat. Neither the gain nor the polarity of the lead matters."
        ),
        sources=(*([SOURCE] if any(from_challenge) else []), *([] if all(from_challenge) else [OWN_DATA])),
        split=(
            f"{len(labels):,} records in {FOLDS}-fold cross-validation, split by "
            f"{'patient' if by_patient else 'record, since the data name no patients'}. Scaling, class curves and "
            f"feature searches are redone in each fold. The {beatless} records with no usable heartbeat count as "
            "called too noisy. Mean F1 is the challenge's score, over the first three classes."
        ),
        shipped_fit="The shipped model was then fitted on all the records, the held-out ones included.",
        headlines=(
            Headline("Mean F1", scored.macro.f1),
            Headline("Mean AUROC", scored.macro.auroc),
            Headline("Sensitivity for AF", classes[1].sensitivity),
            Headline("PPV for AF", classes[1].ppv),
        ),
        tables=(
            _compare_models(evaluation),
            tabulate_classes("By class", _NAMES, classes),
            _tabulate_groups(evaluation),
            _tabulate_confusion(labels, probability.argmax(axis=1)),
        ),
        curves=tuple(trace_curves(name, labels == k, probability[:, k]) for k, name in enumerate(_NAMES)),
        limits=(
            "“Other rhythm” is a mixture: early beats, fast or slow sinus rhythm, flutter, wide complexes and more.",
            "“Normal rhythm” says nothing of ischaemia, the QT interval or anything else that needs more leads.",
            f"Training records last {shortest_s:.0f} to {longest_s:.0f} s, and 99% have a rate of {slowest:.0f} to "
            f"{fastest:.0f} a minute. A longer record is judged half a minute at a time.",
            "Figures are for the recorder and lead of the training data. Probabilities assume its share of AF, "
            f"{(labels == 1).mean():.0%}; in screening, where it is rarer, more of the calls are false.",
            "Atrial flutter with varying block, and frequent early atrial beats, can be taken for fibrillation.",
            "The networks' settings and the blend were chosen among a few variants on the challenge's records, which "
            "flatters the figures on those a little.",
            *([] if by_patient else [_SAME_PERSON]),
        ),
    )


def _list_f1(scores: Scores) -> tuple[Cell, ...]:
    return scores.macro.f1, *(x.f1.value for x in scores.per_class)


def _compare_models(evaluation: RhythmEvaluation) -> Table:
    ours = {
        "Boosted trees and beat networks": evaluation.probability,
        "Boosted trees alone": evaluation.by_part[:, 0],
        "Beat networks alone": evaluation.by_part[:, 1],
    }
    count = next(len(x.inputs.row) for x in evaluation.examples if x.inputs)
    rows: list[tuple[Cell, ...]] = [(name, count, None, *_list_f1(evaluation.score(x))) for name, x in ours.items()]
    for (name, selection), (calls, size) in evaluation.baselines.items():
        scores = evaluation.score(np.eye(len(_NAMES))[calls])
        rows.append((f"{name}, {selection}", size, PUBLISHED_F1[name], *_list_f1(scores)))
    return Table(
        "Against the published methods",
        ("Model", "Features", "Published F1", *_F1_COLUMNS),
        tuple(rows),
        "The network, the SVM and naive Bayes are our own reimplementations; only “Published F1” is the authors' "
        "figure, whichever the features. Same folds and same beats for all. "
        f"To keep them quick, searches fit up to {SEARCH_FIT_RECORDS:,} training records and score "
        f"{SEARCH_SCORE_RECORDS:,} others, with least-squares stand-ins for the network and the SVM; the real "
        "classifier is then fitted on the whole training fold. Features are the median count over the folds.",
        shipped_row=0,
    )


def _tabulate_groups(evaluation: RhythmEvaluation) -> Table:
    examples = evaluation.examples
    duration_s, sex = np.array([x.duration_s for x in examples]), np.array([x.sex for x in examples])
    age_years = np.array([x.age_years for x in examples], float)
    groups = {
        "Under 20 s": duration_s < 20,
        "20 to 40 s": (duration_s >= 20) & (duration_s <= 40),
        "Over 40 s": duration_s > 40,
        "Women": sex == "female",
        "Men": sex == "male",
        "Under 65": age_years < 65,
        "65 and over": age_years >= 65,
    }
    rows = tuple(
        (name, int(members.sum()), *_list_f1(evaluation.score(evaluation.probability, among=members)))
        for name, members in groups.items()
        if members.sum() >= MIN_GROUP_RECORDS
    )
    columns = ("Group", "Records", *_F1_COLUMNS)
    if any(x.sex or x.age_years for x in examples):
        return Table("By length, sex and age", columns, rows)
    note = "The data have one lead, and give neither sex nor age, so there are no results by those."
    return Table("By length of the record", columns, rows, note)


def _tabulate_confusion(labels: IntArray, calls: IntArray) -> Table:
    rows = tuple(
        (name, *np.bincount(calls[labels == k], minlength=len(_NAMES)).tolist()) for k, name in enumerate(_NAMES)
    )
    columns = ("Labelled", *(f"Called {name.lower()}" for name in _NAMES))
    return Table("What is taken for what", columns, rows, folded=True)

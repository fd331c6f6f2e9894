"""Chooses one lead set's thresholds and the classes that it cannot be trusted with, and reads the held-out records."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.special import logit

from services.analysis import Analysis
from services.arrays import BoolArray, FloatArray
from services.diagnosis.catalogue import ALARMING, CLASSES, CRITERIA, DEFINITIONS, SUPERCLASSES
from services.diagnosis.criteria import Facts
from services.diagnosis.reading import diagnose
from services.diagnosis.rules import LIKELIER_THAN_NOT, Call, decide
from services.inference.estimators import sigmoid
from services.inference.findings.lead_sets import ANY_LEAD_MODEL, MODEL_LEADS, TWELVE
from services.inference.findings.model import OUTPUTS, Performance, Thresholds
from services.leads import TWELVE_LEADS
from services.training.findings.dataset import MODELS, TrainingSet, draw_lead
from services.training.findings.ensemble import is_learnable
from services.training.measuring import Reporter, measure_records

FALSE_ALARM_BUDGET = 0.08  # of normal ECGs; leaves room for chance under a promise of one in ten
PENALTIES = (0, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 20)  # F1 that a class must gain for each share of normals it flags
LEAST_PRESENT = 0.15  # a statement less likely than this is for screening only
LEAST_WITH_CRITERION = 0.03  # where a criterion is met, the model need only not dismiss it
RELIABLE_SHARE = 0.6  # of the F1 that 12 leads reach
RELIABLE_F1 = 0.2
_GRID = np.linspace(-9, 5, 141)  # logits
_THRESHOLDS = sigmoid(_GRID)
_SOFTNESS = 0.25  # blurs each threshold, so that a handful of lucky records cannot decide it
LEARNT = tuple(code for code in OUTPUTS if code in CLASSES)
_NO_CALL = Call(0.0, present=False, screen=False)


def count_calls(probabilities: FloatArray, groups: Sequence[BoolArray]) -> FloatArray:
    """(groups, thresholds): how many of each group would be called at each threshold of the grid."""
    scores = logit(np.clip(probabilities, 1e-9, 1 - 1e-9))
    return np.array(groups, float) @ (0.5 + 0.5 * np.tanh((scores[:, None] - _GRID) / (2 * _SOFTNESS)))


def find_g_threshold(probabilities: FloatArray, truth: BoolArray) -> float:
    """The probability from which calls have the best G, which is √(sensitivity × specificity)."""
    hits, alarms = count_calls(probabilities, [truth, ~truth])
    return float(_THRESHOLDS[(hits * ((~truth).sum() - alarms)).argmax()])


def choose_thresholds(dataset: TrainingSet, probabilities: FloatArray, unjudged: dict[str, str]) -> Thresholds:
    """Best G for screening. For reporting, best F1 with the mildest penalty that keeps false alarms in budget."""
    labels, facts = dataset.labels, [x.facts for x in dataset.measured]
    normal = labels.normal & dataset.fitted
    screen, f1_curves, alarm_curves = {}, {}, {}
    for column, code in enumerate(OUTPUTS):
        kept = labels.known[:, column] & dataset.fitted
        truth, chances = labels.clinical[:, column], probabilities[:, column]
        if code not in CLASSES or not is_learnable(truth[kept]):
            continue
        screen[code] = find_g_threshold(chances[kept], truth[kept])
        hits, alarms, normals = count_calls(
            _apply_criterion(code, chances, facts), [kept & truth, kept & ~truth, normal]
        )
        f1_curves[code] = 2 * hits / ((kept & truth).sum() + hits + alarms)
        alarm_curves[code] = normals / max(normal.sum(), 1) * (not CLASSES[code].benign)
    floors = dict.fromkeys(CLASSES, LEAST_PRESENT) | dict.fromkeys(DEFINITIONS, LEAST_WITH_CRITERION)
    floors |= {kind.code: LIKELIER_THAN_NOT for kind in SUPERCLASSES}
    never = {code: 1.0 for code in OUTPUTS if code not in screen}
    normal_records = [
        (dict(zip(OUTPUTS, probabilities[i].tolist(), strict=True)), facts[i]) for i in np.flatnonzero(normal)
    ]
    for penalty in PENALTIES:
        present = {
            code: max(float(_THRESHOLDS[(f1 - penalty * alarm_curves[code]).argmax()]), floors[code])
            for code, f1 in f1_curves.items()
        }
        thresholds = Thresholds(present | never, screen | never)
        calls = [decide(*record, thresholds, unjudged) for record in normal_records]
        if sum(map(raises_alarm, calls)) <= FALSE_ALARM_BUDGET * len(calls):
            break
    return thresholds


def raises_alarm(calls: dict[str, Call]) -> bool:
    return any(call.present for code, call in calls.items() if code in ALARMING)


def measure_best_f1(dataset: TrainingSet, probabilities: FloatArray) -> dict[str, float]:
    """For each class with enough examples, the F1 that the best threshold gives on the fitting records."""
    best = {}
    for column, code in enumerate(OUTPUTS):
        kept = dataset.labels.known[:, column] & dataset.fitted
        truth, chances = dataset.labels.clinical[kept, column], probabilities[kept, column]
        if is_learnable(truth):
            hits, alarms = count_calls(chances, [truth, ~truth])
            called = chances >= _THRESHOLDS[(hits / (truth.sum() + hits + alarms + 1e-9)).argmax()]
            best[code] = 2 * (truth & called).sum() / (truth.sum() + called.sum())
    return best


def find_unreliable(best_f1: dict[str, float], twelve_lead_f1: dict[str, float]) -> tuple[str, ...]:
    """The classes that were not learnt, and those on which these leads fall well short of all twelve."""
    least = {code: min(f1, max(RELIABLE_F1, RELIABLE_SHARE * f1)) for code, f1 in twelve_lead_f1.items()}
    return tuple(code for code in LEARNT if code not in best_f1 or best_f1[code] < least[code])


def _apply_criterion(code: str, probabilities: FloatArray, facts: Sequence[Facts]) -> FloatArray:
    """Zero where the measurements rule the class out, and one where they leave no doubt."""
    if code not in CRITERIA:
        return probabilities
    excess = np.array([CRITERIA[code].excess(x) for x in facts], float)
    return np.where(excess <= 0, 0, np.where(excess >= CRITERIA[code].certain, 1, probabilities))


@dataclass(frozen=True, eq=False)
class Readings:
    """(records, LEARNT) over the whole data set, and zero outside the held-out records or where there was no reading.

    `alarmed` says of each record whether any abnormal finding was reported, and `judged` names the classes ever judged.
    """

    probability: FloatArray
    present: BoolArray
    screen: BoolArray
    alarmed: BoolArray
    judged: frozenset[str]


def read_held_out(dataset: TrainingSet, folder: Path, jobs: int, progress: Reporter) -> dict[str, Readings]:
    held_out = np.flatnonzero(~dataset.fitted).tolist()
    paths = [dataset.examples[i].path for i in held_out]
    measured = measure_records(partial(_read_each_lead_set, folder), paths, jobs, progress)
    read = {held_out[index]: calls for index, calls in measured.items()}
    return {key: _tabulate([read.get(i, {}).get(key, {}) for i in range(len(dataset.examples))]) for key in MODELS}


def measure_performance(dataset: TrainingSet, readings: Readings) -> list[dict[str, Performance]]:
    """Sensitivity and PPV against the clinical labels: of the reported calls, then of the screening calls."""
    known = dataset.labels.known & ~dataset.fitted[:, None]
    return [
        {
            code: _measure_class(dataset.labels.clinical[known[:, i], i], calls[known[:, i], i])
            for i, code in enumerate(LEARNT)
        }
        for calls in (readings.present, readings.screen)
    ]


def _measure_class(truth: BoolArray, called: BoolArray) -> Performance:
    hits, positives, calls = int((truth & called).sum()), int(truth.sum()), int(called.sum())
    return Performance(positives, hits / positives if positives else None, hits / calls if calls else None)


def _read_each_lead_set(folder: Path, given: Analysis) -> dict[str, dict[str, Call]]:
    record = given.record.keep_leads(TWELVE_LEADS)
    records = {key: record if key == TWELVE.model else record.keep_leads(leads) for key, leads in MODEL_LEADS.items()}
    records[ANY_LEAD_MODEL] = replace(record.keep_leads([draw_lead(record)]), leads=("ECG",), derived=())
    return {key: dict(diagnose(Analysis(part), folder).calls) for key, part in records.items()}


def _tabulate(readings: Sequence[dict[str, Call]]) -> Readings:
    calls = [[reading.get(code, _NO_CALL) for code in LEARNT] for reading in readings]
    return Readings(
        np.array([[call.probability for call in row] for row in calls], float),
        np.array([[call.present for call in row] for row in calls]),
        np.array([[call.screen for call in row] for row in calls]),
        np.array([raises_alarm(reading) for reading in readings]),
        frozenset(code for reading in readings for code, call in reading.items() if not call.unjudged),
    )

"""The findings model's card. Its figures are from records that no weight or threshold was fitted on."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from services.arrays import BoolArray
from services.diagnosis.catalogue import CLASSES, SUPERCLASSES
from services.diagnosis.cautions import NOT_LOOKED_FOR
from services.diagnosis.statements import RHYTHM
from services.inference.cards import Card, Cell, DataCredit, Estimate, Headline, Table
from services.inference.estimators import sigmoid
from services.inference.findings.lead_sets import ANY_LEAD_MODEL, LEAD_SETS, TWELVE, LeadSet
from services.inference.findings.model import OUTPUTS
from services.training.findings.baselines import BASELINE_SETS, BEST, MOST_PER_CLASS, TRAINED
from services.training.findings.dataset import PARTS, TrainingSet, find_main_database
from services.training.findings.ensemble import MIN_POSITIVES, Ensemble
from services.training.findings.evaluation import LEARNT, Readings, find_g_threshold
from services.training.scores import Outputs, Scores, estimate_share, score_classes, tabulate_classes, trace_curves

SUPER = tuple(kind.code for kind in SUPERCLASSES)
RHYTHMS = tuple(code for code in TRAINED if CLASSES[code].group == RHYTHM)
AGE_BANDS = (("Under 50", 0, 50), ("50 to 69", 50, 70), ("70 and over", 70, 200))
SET_NAMES = {
    "twelve": "12 leads",
    "septal": "4 or 3 leads (I, II, V2)",
    "limb": "6 or 2 leads (I, II)",
    "lead-ii": "Lead II",
    "lead-i": "Lead I",
}
_KNOWN_SOURCES = {
    "ptbxl": DataCredit(
        "PTB-XL", "Wagner et al. 2020, with the codes of the 2021 PhysioNet/CinC challenge", "CC BY 4.0"
    ),
    "chapman": DataCredit("Chapman-Shaoxing", "Zheng et al. 2020", "CC BY 4.0"),
}
_LIMITS = (
    NOT_LOOKED_FOR,
    "It learnt from ten-second resting ECGs of hospital patients, nearly all adults. Probabilities and PPV follow "
    "their mix of findings, and will be too high among healthy people.",
    "Bundle branch block, bradycardia and poor R-wave progression had no training examples. They are called by stated "
    "criteria and could not be scored.",
    "The databases often omit a label whose criterion is met, above all sinus bradycardia. Latido follows the "
    "criterion. The tables count that against it; the curves and the panel's figures name sinus rhythms by their rate.",
    "A normal ECG counts as flagged if it gets any of the 26 findings other than a sinus variant or bradycardia. "
    "Unconfirmed lines and the broad patterns are not counted.",
    "Fibrillation and flutter are confused with each other, and there were few flutters to learn from.",
    "The model sees nothing above 38 Hz, so narrow pacing spikes and fine notches escape it.",
    "MLII is read with the lead II model. It was scored on lead II, which a Holter's electrodes only approximate.",
)


@dataclass(frozen=True, eq=False)
class Scorer:
    """Scores against the labels as the databases give them."""

    dataset: TrainingSet

    @property
    def held_out(self) -> BoolArray:
        return ~self.dataset.fitted & self.dataset.in_main_database

    def score(self, readings: Readings, codes: Sequence[str], kept: BoolArray) -> Scores:
        columns = [LEARNT.index(code) for code in codes]
        tables = (self.dataset.labels.given, readings.probability, readings.present, readings.screen)
        truth, probability, present, screen = (table[kept][:, columns] for table in tables)
        patients = np.array([x.patient for x in self.dataset.examples])[kept]
        return score_classes(truth, probability, present, screen, patients=patients, min_positives=MIN_POSITIVES)

    def score_outputs(self, outputs: Outputs) -> Scores:
        readings = Readings(outputs.probability, outputs.called, outputs.called, self.held_out, frozenset())
        return self.score(readings, TRAINED, self.held_out)

    def score_superclasses(self, readings: Readings, kept: BoolArray) -> Scores | None:
        graded = kept & self.dataset.labels.known[:, OUTPUTS.index("NORM")]
        return self.score(readings, SUPER, graded) if graded.any() else None

    def summarise(self, name: str, readings: Readings, kept: BoolArray) -> tuple[Cell, ...]:
        macro, broad = self.score(readings, TRAINED, kept).macro, self.score_superclasses(readings, kept)
        normal = kept & self.dataset.labels.normal
        alarms = estimate_share(int(readings.alarmed[normal].sum()), int(normal.sum()))
        return name, int(kept.sum()), macro.auroc, macro.g, macro.f1, alarms, broad.macro.auroc if broad else None


_SUMMARY_COLUMNS = ("Records", "AUROC", "G", "F1", "Normals flagged", "Superclass AUROC")


def build_card(
    dataset: TrainingSet,
    ensembles: dict[str, Ensemble],
    readings: dict[str, Readings],
    baselines: dict[LeadSet, dict[str, Outputs]],
) -> Card:
    scorer, twelve = Scorer(dataset), readings[TWELVE.model]
    _, _, auroc, g, f1, alarms, broad = scorer.summarise("", twelve, scorer.held_out)
    labels = ("Macro AUROC, 12 leads", "Macro G", "Macro F1", "Normal ECGs flagged", "Superclass AUROC")
    figures = zip(labels, (auroc, g, f1, alarms, broad), strict=True)
    return Card(
        key="findings",
        title="Findings",
        summary=(
            "26 findings and five broad patterns, from any lead set. Convolutional networks on the median beat are "
            "blended with boosted trees on descriptions of rhythm and shape; stated criteria and consistency rules "
            "then decide what is reported."
        ),
        sources=tuple(map(_credit, sorted({x.database for x in dataset.examples}))),
        split=_describe_split(dataset),
        shipped_fit="No weight or threshold behind these figures was fitted on the held-out records. The criteria for "
        "low voltage, right axis and QT were chosen by cross-validation, but after PTB-XL's fold 9 had been scored "
        "once, so figures on that fold may lean optimistic. The shipped models were then fitted again in the same way "
        "on all records, the held-out ones included.",
        headlines=tuple(Headline(label, figure) for label, figure in figures if isinstance(figure, Estimate)),
        tables=(
            _compare_candidates(scorer, ensembles[TWELVE.model], twelve, baselines[TWELVE]),
            _tabulate_lead_sets(scorer, readings),
            _compare_lead_sets(scorer, readings, baselines),
            _tabulate_classes(scorer, "Each class, 12 leads", twelve, LEARNT, folded=False),
            _tabulate_people(scorer, twelve),
            *_tabulate_other_databases(scorer, twelve),
            *(
                _tabulate_classes(scorer, f"Each class: {name}", readings[key], LEARNT)
                for key, name in list(SET_NAMES.items())[1:]
            ),
            _tabulate_classes(
                scorer, "Each rhythm: an unnamed lead, drawn at random", readings[ANY_LEAD_MODEL], RHYTHMS
            ),
        ),
        curves=tuple(
            trace_curves(CLASSES[code].name, truth, twelve.probability[kept, i])
            for i, code in enumerate(LEARNT)
            if (truth := dataset.labels.clinical[kept := scorer.held_out & dataset.labels.known[:, i], i]).any()
            and not truth.all()
        ),
        limits=_LIMITS,
    )


def _credit(database: str) -> DataCredit:
    name = database.lower().replace("-", "").replace("_", "")
    known = (source for key, source in _KNOWN_SOURCES.items() if name.startswith(key))
    return next(known, DataCredit(database, "Given for this training run", "Not stated"))


def _describe_split(dataset: TrainingSet) -> str:
    counts = Counter((x.database, fitted) for x, fitted in zip(dataset.examples, dataset.fitted.tolist(), strict=True))
    sizes = "; ".join(
        f"{_credit(name).name}: {counts[name, True]:,} fitted, {counts[name, False]:,} held out"
        for name in sorted({name for name, _ in counts}, key=lambda name: -counts[name, True])
    )
    return (
        f"By patient. Folds from 9 on are held out, and a quarter of a database that has no folds ({sizes}). The "
        f"blend, the calibration and the thresholds come from {PARTS}-fold cross-validation within the fitted records. "
        f"Unless a table says otherwise, figures are on {_credit(find_main_database(dataset.examples)).name}, and "
        f"macro figures average the classes with at least {MIN_POSITIVES} held-out positives."
    )


def _tabulate_classes(
    scorer: Scorer, title: str, readings: Readings, codes: Sequence[str], *, folded: bool = True
) -> Table:
    findings = [code for code in codes if code not in SUPER]
    scores = list(scorer.score(readings, findings, scorer.held_out).per_class)
    if len(findings) < len(codes) and (broad := scorer.score_superclasses(readings, scorer.held_out)):
        scores += broad.per_class
    names = [CLASSES[code].name + " (never reported)" * (code not in readings.judged) for code in codes[: len(scores)]]
    note = "G is of the screening calls. Sensitivity, specificity, PPV and F1 are of what the panel reports."
    return replace(tabulate_classes(title, names, scores, note), folded=folded)


def _tabulate_lead_sets(scorer: Scorer, readings: dict[str, Readings]) -> Table:
    rows = tuple(scorer.summarise(name, readings[key], scorer.held_out) for key, name in SET_NAMES.items())
    note = (
        "Each record was read from these leads alone, beat detection included. III, aVR, aVL and aVF are sums of I and "
        "II, so sets that differ only in them share a model. A class that a set never reports counts as F1 0."
    )
    return Table("By lead set", ("Leads", *_SUMMARY_COLUMNS), rows, note)


def _tabulate_people(scorer: Scorer, readings: Readings) -> Table:
    sexes = np.array([str(x.facts.sex) for x in scorer.dataset.measured])
    ages = np.array([x.age_years for x in scorer.dataset.measured], float)
    groups = {"Women": sexes == "female", "Men": sexes == "male"}
    groups |= {name: (ages >= low) & (ages < high) for name, low, high in AGE_BANDS}
    kept = {name: group & scorer.held_out for name, group in groups.items()}
    rows = tuple(scorer.summarise(name, readings, group) for name, group in kept.items() if group.any())
    note = "Each group averages the classes that it has enough of, so the rows are not strictly comparable."
    return Table("By sex and age, 12 leads", ("Group", *_SUMMARY_COLUMNS), rows, note)


def _tabulate_other_databases(scorer: Scorer, readings: Readings) -> list[Table]:
    dataset, databases, tables = scorer.dataset, scorer.dataset.databases, []
    for name in sorted(set(databases[~dataset.in_main_database & ~dataset.fitted])):
        kept = (databases == name) & ~dataset.fitted
        used = (dataset.labels.known & dataset.labels.given)[kept].any(axis=0)
        if codes := [code for code in TRAINED if used[OUTPUTS.index(code)]]:
            names, scores = [CLASSES[code].name for code in codes], scorer.score(readings, codes, kept).per_class
            note = f"{kept.sum()} held-out records. Classes that this database seldom labels are left out."
            tables.append(tabulate_classes(f"{_credit(name).name}, 12 leads", names, scores, note))
    return tables


def _compare_candidates(scorer: Scorer, ensemble: Ensemble, readings: Readings, baselines: dict[str, Outputs]) -> Table:
    networks, trees = np.hsplit(sigmoid(ensemble.scores[:, :-1]), 2)
    ours = {"Convolutional networks": networks, "Boosted trees": trees, "Their blend": ensemble.probabilities}
    candidates = {f"Published: {name[0].lower()}{name[1:]}": outputs for name, outputs in baselines.items()}
    candidates |= {name: _call_at_best_g(scorer.dataset, chances) for name, chances in ours.items()}
    macros = {name: scorer.score_outputs(outputs).macro for name, outputs in candidates.items()}
    macros["The blend with criteria and rules"] = scorer.score(readings, TRAINED, scorer.held_out).macro
    note = (
        "The “published” rows are our own reimplementations of the published classifiers, not the authors' code or "
        "figures. They run on age, sex and 81 features a lead. To save time, each is fitted on at most "
        f"{MOST_PER_CLASS:,} positives and {MOST_PER_CLASS:,} negatives, as the boosted trees roughly are."
    )
    rows = tuple((name, macro.auroc, macro.g) for name, macro in macros.items())
    return Table("Baselines against the shipped model, 12 leads", ("Model", "AUROC", "G"), rows, note, len(rows) - 1)


def _call_at_best_g(dataset: TrainingSet, probabilities: np.ndarray) -> Outputs:
    kept = dataset.labels.known & dataset.fitted[:, None]
    columns = zip(probabilities.T, dataset.labels.given.T, kept.T, strict=True)
    thresholds = [find_g_threshold(chances[k], truth[k]) for chances, truth, k in columns]
    return Outputs(probabilities, probabilities >= thresholds)


def _compare_lead_sets(
    scorer: Scorer, readings: dict[str, Readings], baselines: dict[LeadSet, dict[str, Outputs]]
) -> Table:
    rows = []
    for lead_set in sorted(BASELINE_SETS, key=lambda x: (-len(x.leads), LEAD_SETS.index(x))):
        published = scorer.score_outputs(baselines[lead_set][BEST])
        shipped = scorer.score(readings[lead_set.model], TRAINED, scorer.held_out)
        pairs = [
            (x, y) for x, y in zip(published.per_class, shipped.per_class, strict=True) if x.positives >= MIN_POSITIVES
        ]
        ahead = f"{sum(ours.auroc.value > theirs.auroc.value for theirs, ours in pairs)} of {len(pairs)}"
        name = lead_set.name[0].upper() + lead_set.name[1:]
        rows.append((name, published.macro.auroc, shipped.macro.auroc, published.macro.g, shipped.macro.g, ahead))
    columns = ("Leads", "Baseline AUROC", "Shipped AUROC", "Baseline G", "Shipped G", "Classes with higher AUROC")
    note = (
        "The baseline is our own reimplementation of the published classifiers, with the best of them for each class. "
        "It has the help of beats found in all 12 leads."
    )
    return Table("Baseline against shipped, by lead set", columns, tuple(rows), note)

"""Fit the QRS detector's weights with an averaged structured perceptron, and print them beside the shipped ones.

    python -m services.training.detector MITDB [CHAPMAN] [--noise NOISE]

A folder with a `beats.csv` (record, time_s) is taken as MIT-BIH Arrhythmia, and its records are used with and without
the noise of the Noise Stress Test Database. One with only a `labels.csv` (record, beat_count) is taken as
Chapman-Shaoxing, and single leads are used, some with enlarged T waves or dropped beats. Nothing is written.
"""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import asdict, astuple, dataclass, fields, replace
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from services.analysis import Analysis
from services.arrays import FloatArray, IntArray
from services.formats import read_record
from services.record import Record
from services.signal.beats import Shapes, filter_shapes, qrs
from services.signal.beats.qrs import WEIGHTS, Weights, find_candidates
from services.signal.beats.third_party import AGREEMENT_S
from services.signal.filters.cosine import Bands
from services.signal.filters.diagnostic import clean_leads
from services.training import databases
from services.training.agreement import BeatCount, count_beats

EXAMPLE_S = 60
SNRS_DB = (6, 12, 18)
T_WAVE_S, T_GAIN = (0.12, 0.45), 3.0  # the span after a beat that is enlarged, and by how much
QRST_S = (-0.07, 0.45)  # what a dropped beat loses; its P wave stays, as in second-degree block
EPOCHS = 10
LEARNING_RATE = 0.01
LONGEST_STEP = 10.0  # in features, so that one example of sheer noise does not undo a hundred others
NAMES = [field.name for field in fields(Weights)]
UNINFORMED = replace(Weights(*[1.0] * len(NAMES)), bias=0.0)


@dataclass(frozen=True, eq=False)
class AnnotatedSignal:
    """The detector's input, and the true beats in it."""

    bands: Bands
    shapes: Shapes
    true_s: FloatArray

    @classmethod
    def of(cls, record: Record, true_s: FloatArray) -> Self:
        bands = clean_leads(record.samples_mv, record.rate_hz).bands
        return cls(bands, filter_shapes(bands), true_s)


@dataclass(frozen=True, eq=False)
class CandidateTable:
    """An example's candidates, with all about them that does not depend on the weights."""

    times_s: FloatArray
    features: FloatArray  # (candidates, weights): its product with the weights is the detector's score
    usual_s: FloatArray
    regularity: FloatArray
    true: IntArray  # the most dominant candidate near each true beat

    @classmethod
    def of(cls, example: AnnotatedSignal) -> Self | None:
        found = find_candidates(example.bands, example.shapes)
        if found is None:
            return None
        likeness = qrs.compare_shapes(found, example.shapes, np.ones(len(found.times_s), bool))
        # The score is linear, so with one weight at 1 and the others at 0 it is that weight's feature.
        features = [
            qrs.add_shape_scores(qrs.score_waveform(found, len(example.shapes.samples), unit), *likeness, unit)
            for unit in (Weights(*row) for row in np.eye(len(NAMES)).tolist())
        ]
        near = np.abs(example.true_s[:, None] - found.times_s) <= AGREEMENT_S
        true = np.unique((near * found.dominance).argmax(axis=1)[near.any(axis=1)])
        return cls(found.times_s, np.column_stack(features), *qrs.estimate_rhythm(found), true)

    def choose(self, weights: Weights) -> IntArray:
        scores = self.features @ np.array(astuple(weights))
        return qrs.choose_sequence(self.times_s, scores, self.usual_s, self.regularity, weights)

    def sum_features(self, beats: IntArray) -> FloatArray:
        """The features of a sequence of candidates. Their product with the weights is what `choose` maximises."""
        intervals_s, later = np.diff(self.times_s[beats]), beats[1:]
        earliness = np.maximum(qrs.PREMATURE_SHARE - intervals_s / self.usual_s[later], 0)
        tightness = np.maximum(qrs.TIGHT_S - intervals_s, 0) / 0.1 * (earliness > 0)
        total = self.features[beats].sum(axis=0)
        total[NAMES.index("premature_cost")] = -self.regularity[later] @ earliness
        total[NAMES.index("tight_cost")] = -tightness.sum()
        return total


def fit_weights(examples: Sequence[AnnotatedSignal], start: Weights = UNINFORMED, epochs: int = EPOCHS) -> Weights:
    """Step towards each example's true sequence and away from the chosen one, and average over all the steps."""
    tables = [table for table in map(CandidateTable.of, examples) if table]
    rng, weights, history = np.random.default_rng(0), np.array(astuple(start)), []
    lowest = np.where(np.array(NAMES) == "bias", -np.inf, 0)  # the detector assumes that no other is negative
    for _ in range(epochs):
        for table in (tables[index] for index in rng.permutation(len(tables))):
            step = table.sum_features(table.true) - table.sum_features(table.choose(Weights(*weights.tolist())))
            step /= max(1.0, float(np.linalg.norm(step)) / LONGEST_STEP)
            weights = np.maximum(weights + LEARNING_RATE * step, lowest)
            history.append(weights)
    return Weights(*np.mean(history, axis=0).tolist())


def score_weights(examples: Sequence[AnnotatedSignal], weights: Weights) -> BeatCount:
    """Count the beats that the detector itself finds with these weights."""
    counts = (count_beats(x.true_s, qrs.detect_qrs(x.bands, x.shapes, weights).times_s) for x in examples)
    return sum(counts, BeatCount())


def cut_holter(record: Record, true_s: FloatArray, noises_mv: Sequence[FloatArray]) -> Iterator[AnnotatedSignal]:
    """Each minute of an annotated record, and the same with one of the noises."""
    rng = np.random.default_rng(0)
    for start_s in range(0, int(record.duration_s) - EXAMPLE_S + 1, EXAMPLE_S):
        part = record.window(start_s, start_s + EXAMPLE_S)
        inside_s = true_s[(true_s >= start_s) & (true_s < start_s + EXAMPLE_S)] - start_s
        yield AnnotatedSignal.of(part, inside_s)
        if noises_mv:
            noise_mv = noises_mv[int(rng.integers(len(noises_mv)))]
            noise_mv = np.roll(noise_mv, rng.integers(len(noise_mv)))[: part.sample_count]
            yield AnnotatedSignal.of(databases.add_noise(part, noise_mv, rng.choice(SNRS_DB)), inside_s)


def cut_resting(record: Record, beat_count: int, rng: np.random.Generator) -> Iterator[AnnotatedSignal]:
    """Three single leads: one as it is, one with enlarged T waves and one with a dropped beat.

    The true beats are those found in all leads together, so the record is used only if the cart counted as many.
    """
    analysis = Analysis(record)
    true_s = analysis.beats.times_s
    if len(true_s) != beat_count:
        return
    plain, tall, blocked = (analysis.clean.keep_leads([lead]) for lead in rng.choice(record.leads, 3).tolist())
    dropped = rng.integers(len(true_s))
    yield AnnotatedSignal.of(plain, true_s)
    yield AnnotatedSignal.of(scale_waves(tall, true_s, T_WAVE_S, T_GAIN), true_s)
    yield AnnotatedSignal.of(scale_waves(blocked, true_s[[dropped]], QRST_S, 0), np.delete(true_s, dropped))


def scale_waves(record: Record, beats_s: FloatArray, span_s: tuple[float, float], gain: float) -> Record:
    """Multiply this span after each beat by the gain, with ramps of 40 ms at its ends."""
    corners_s = np.repeat(span_s, 2) + np.tile([-0.02, 0.02], 2)
    inside = np.max([np.interp(record.times_s, beat_s + corners_s, [0, 1, 1, 0]) for beat_s in beats_s], axis=0)
    return replace(record, samples_mv=record.samples_mv * (1 + (gain - 1) * inside))


def read_halves(folder: Path, noises_mv: Sequence[FloatArray]) -> tuple[list[AnnotatedSignal], list[AnnotatedSignal]]:
    """A database's examples to fit on, and its others."""
    fitting: list[AnnotatedSignal] = []
    other: list[AnnotatedSignal] = []
    if (folder / "beats.csv").exists():
        for name, true_s in databases.read_beats(folder).items():
            if name != databases.FLUTTER_RECORD:
                examples = fitting if name in databases.MITDB_FITTED_ON else other
                examples += cut_holter(read_record(folder / f"{name}.hea"), true_s, noises_mv)
    else:
        rng, halves = np.random.default_rng(0), databases.split_halves(databases.read_rows(folder / "labels.csv"))
        for examples, rows in zip((fitting, other), halves, strict=True):
            for row in rows:
                examples += cut_resting(read_record(folder / f"{row['record']}.hea"), int(row["beat_count"]), rng)
    return fitting, other


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", type=Path, nargs="+", metavar="DIR")
    parser.add_argument("--noise", type=Path, help="the folder with the records bw, em and ma")
    arguments = parser.parse_args(words)
    noises = [read_record(arguments.noise / f"{name}.hea") for name in databases.NOISES] if arguments.noise else []
    halves = {folder.name: read_halves(folder, [x.samples_mv[0] for x in noises]) for folder in arguments.folders}
    examples = [example for fitting, _ in halves.values() for example in fitting]
    if not examples:
        parser.error("these folders hold none of the records to fit on")
    sets = {"Start": UNINFORMED, "Fitted": fit_weights(examples), "Shipped": WEIGHTS}
    values = pd.DataFrame({title: asdict(weights) for title, weights in sets.items()})
    # A common factor changes no decision, so the fitted weights are shown at the length of the shipped ones.
    values["Fitted"] *= np.linalg.norm(values["Shipped"]) / np.linalg.norm(values["Fitted"])
    print(values.round(2).to_string(), end="\n\nSensitivity / PPV\n")
    scores = {
        f"{name}, {half} half, {len(part)} examples": {title: str(score_weights(part, x)) for title, x in sets.items()}
        for name, parts in halves.items()
        for half, part in zip(("fitting", "other"), parts, strict=True)
    }
    print(pd.DataFrame(scores).T.to_string())


if __name__ == "__main__":
    main()

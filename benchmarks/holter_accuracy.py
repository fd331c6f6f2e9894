"""The overview of a day whose answers are known: `python -m benchmarks.holter_accuracy MITDB NOISE PLAWIAK`.

The day is the MIT-BIH records, each twice, with fibrillation, noise, gaps, a lost electrode and a pause written over
them. Each folder holds WFDB files; MITDB has `beats.csv` (record, time_s, symbol), and PLAWIAK has `labels.csv`.
"""

import argparse
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from services.analysis import Analysis
from services.arrays import BoolArray, FloatArray
from services.diagnosis.overview import Overview
from services.diagnosis.reading import diagnose
from services.formats import read_record, write_record
from services.formats.options import ReadOptions
from services.record import Record
from services.signal.beats import Span

RATE_HZ = 360
OWN_FIBRILLATION = (201, 203)  # these have no rhythm labels here, so their rhythm is left out of the score
EPISODES_S = (40, 60, 120, 300, 900, 3600)
BURST_COUNT, BURSTS_S, BURST_SIZES = 200, (2, 4, 8, 15, 60), (0.3, 0.6)  # standard deviation over the QRS's height
PAUSE_S, MATCH_S = 4.5, 0.15
VENTRICULAR, SUPRAVENTRICULAR = list("VE"), list("AaJS")


@dataclass
class Day:
    """`planted` lists what was written over the records, by kind."""

    trace: FloatArray
    beats: pd.DataFrame
    unlabelled: list[Span]
    planted: dict[str, list[Span]] = field(default_factory=dict)

    def plant(self, kind: str, start_s: float, length_s: float) -> FloatArray:
        """The samples to overwrite."""
        self.planted.setdefault(kind, []).append((start_s, start_s + length_s))
        return self.trace[round(start_s * RATE_HZ) :][: round(length_s * RATE_HZ)]

    def find_room(self, length_s: float, rng: np.random.Generator) -> float:
        """A time just before a beat, clear of all that was planted."""
        taken = np.array([*self.unlabelled, *(x for spans in self.planted.values() for x in spans)])
        while True:
            start_s = rng.choice(self.beats.time_s) - 0.06
            clear = (start_s > taken[:, 1] + 60) | (start_s + length_s < taken[:, 0] - 60)
            if clear.all() and start_s + length_s < len(self.trace) / RATE_HZ:
                return float(start_s)


def read_trace(path: Path) -> FloatArray:
    return read_record(path.with_suffix(".hea"), ReadOptions()).samples_mv[0]


def level(trace: FloatArray) -> FloatArray:
    return trace - np.linspace(trace[0], trace[-1], len(trace))


def join_records(folder: Path) -> Day:
    traces, tables, unlabelled, start_s = [], [], [], 0.0
    for name, table in 2 * list(pd.read_csv(folder / "beats.csv").groupby("record")):
        traces.append(level(read_trace(folder / str(name))))
        tables.append(table.assign(time_s=table.time_s + start_s))
        end_s = start_s + len(traces[-1]) / RATE_HZ
        unlabelled += [(start_s, end_s)] * (name in OWN_FIBRILLATION)
        start_s = end_s
    return Day(np.concatenate(traces), pd.concat(tables), unlabelled)


def join_fibrillation(folder: Path) -> list[FloatArray]:
    """Each patient's fragments, joined just before a beat so that every interval is a real one."""
    labels = pd.read_csv(folder / "labels.csv").query("rhythm == 'AFIB'")
    patients = []
    for _, names in labels[~labels.patient.isin(OWN_FIBRILLATION)].groupby("patient").record:
        pieces = []
        for trace in (read_trace(folder / name) for name in names):
            beats_s = Analysis(Record("", trace[None], RATE_HZ, ("MLII",))).beats.times_s
            pieces.append(level(trace[slice(*np.rint((beats_s[[1, -1]] - 0.06) * RATE_HZ).astype(int))]))
        patients.append(np.concatenate(pieces))
    return patients


def build_day(mitdb: Path, noise: Path, plawiak: Path, seed: int) -> Day:
    day, rng, patients = join_records(mitdb), np.random.default_rng(seed), join_fibrillation(plawiak)
    for number, length_s in enumerate(sorted(2 * EPISODES_S, reverse=True)):
        samples = day.plant("fibrillation", day.find_room(length_s, rng), length_s)
        samples[:] = samples[0] + np.resize(patients[number % len(patients)], len(samples))
    for length_s in (5, 30, 600):
        day.plant("gap", day.find_room(length_s, rng), length_s)[:] = np.nan
        samples = day.plant("gap", day.find_room(length_s, rng), length_s)
        samples[:] = samples[0] + 0.1 * np.sin(2 * np.pi * 60 * np.arange(len(samples)) / RATE_HZ)
        samples += rng.normal(0, 0.03, len(samples))
    samples = day.plant("pause", day.find_room(PAUSE_S, rng) + 0.55, PAUSE_S)
    samples[:] = np.linspace(samples[0], samples[-1], len(samples)) + rng.normal(0, 0.008, len(samples))
    noises = {kind: read_trace(noise / name) for kind, name in (("motion", "em"), ("muscle", "ma"))}
    for number in range(BURST_COUNT):
        kind, length_s = list(noises)[number % 2], rng.choice(BURSTS_S)
        samples = day.plant(kind, day.find_room(length_s, rng), length_s)
        burst = level(noises[kind][rng.integers(len(noises[kind]) - len(samples)) :][: len(samples)])
        height_mv = np.median(np.ptp(samples.reshape(-1, RATE_HZ), axis=1))
        samples += rng.choice(BURST_SIZES) * height_mv * burst / burst.std()
    return day


def lie_in(times_s: FloatArray, spans: list[Span]) -> BoolArray:
    return np.searchsorted(np.sort(np.ravel(spans)), times_s) % 2 == 1


def count_overlaps(spans: list[Span], others: list[Span]) -> int:
    return sum(
        any(start < other_end and end > other_start for other_start, other_end in others) for start, end in spans
    )


def score_rhythm(day: Day, overview: Overview) -> None:
    seconds = np.arange(0.5, overview.duration_s)
    seconds = seconds[~lie_in(seconds, day.unlabelled) & ~lie_in(seconds, list(overview.beats.gaps))]
    planted, found = day.planted["fibrillation"], [(x.start_s, x.end_s) for x in overview.episodes]
    truth, called = lie_in(seconds, planted), lie_in(seconds, found)
    false = [x for x in found if not count_overlaps([x], planted + day.unlabelled)]
    print(f"AF episodes found: {count_overlaps(planted, found)} of {len(planted)}; false ones: {len(false)}")
    print(f"AF burden: {called.mean():.2%}, against {truth.mean():.2%} planted")
    print(f"AF time: sensitivity {called[truth].mean():.1%}, PPV {truth[called].mean():.1%}")


def score_ectopics(day: Day, overview: Overview) -> None:
    """Over all that still has its labels, noise included. A fusion beat counts neither way."""
    relabelled = [x for kind in ("fibrillation", "gap", "pause") for x in day.planted[kind]]
    beats = day.beats[~lie_in(day.beats.time_s.to_numpy(), relabelled)]
    for name, symbols, found_s in (
        ("Ventricular", VENTRICULAR, overview.ventricular_s),
        ("Supraventricular", SUPRAVENTRICULAR, overview.supraventricular_s),
    ):
        found = pd.DataFrame({"time_s": found_s[~lie_in(found_s, relabelled)]})
        labels = pd.merge_asof(found, beats, on="time_s", direction="nearest", tolerance=MATCH_S).symbol
        right, count, truth = labels.isin(symbols).sum(), (labels != "F").sum(), beats.symbol.isin(symbols).sum()
        print(f"{name} beats: {count} for {truth} labelled; sensitivity {right / truth:.1%}, PPV {right / count:.1%}")


def score_signal(day: Day, overview: Overview) -> None:
    unreadable, pauses = list(overview.beats.gaps), [(x.start_s, x.start_s + x.value) for x in overview.pauses]
    for kind in ("motion", "muscle", "gap"):
        planted = day.planted[kind]
        print(f"Left out as unreadable, {kind}: {count_overlaps(planted, unreadable)} of {len(planted)}")
    seconds = np.arange(0.5, overview.duration_s)
    untouched = ~lie_in(seconds, [x for spans in day.planted.values() for x in spans])
    print(f"Left out of the untouched signal: {lie_in(seconds[untouched], unreadable).mean():.1%}")
    (start_s, end_s), times_s = day.planted["pause"][0], day.beats.time_s
    before_s, after_s = times_s[times_s < start_s].max(), times_s[times_s > end_s].min()
    longest = max(overview.pauses, key=lambda pause: pause.value)
    print(f"Longest pause: {longest.value:.2f} s from {longest.start_s:.2f} s", end="; ")
    print(f"planted {after_s - before_s:.2f} s from {before_s:.2f} s")
    false = count_overlaps(pauses, [x for kind in ("motion", "muscle", "gap") for x in day.planted[kind]])
    print(f"Pauses that are planted noise or gaps: {false} of {len(pauses)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("mitdb", "noise", "plawiak"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, help="also write the day, as FILE.hea or FILE.edf")
    arguments = parser.parse_args()
    day = build_day(arguments.mitdb, arguments.noise, arguments.plawiak, arguments.seed)
    record = Record("day", day.trace[None], RATE_HZ, ("MLII",))
    if arguments.out:
        write_record(record, arguments.out)
    diagnosis = diagnose(Analysis(record))
    assert diagnosis.overview is not None
    for score in (score_rhythm, score_ectopics, score_signal):
        score(day, diagnosis.overview)
    print(*diagnosis.statements, *diagnosis.warnings, sep="\n")


if __name__ == "__main__":
    main()

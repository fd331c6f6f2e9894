"""The findings model of one lead set: its inputs, its network, its file, and its probabilities over a record."""

import math
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field
from functools import cache
from pathlib import Path

import numpy as np

from services.analysis import Analysis
from services.analysis.parts import Part
from services.arrays import FloatArray
from services.errors import LatidoError
from services.inference.estimators import Chain, Dense, Estimator, load_model, name_columns, write_model
from services.inference.findings.lead_sets import MODEL_LEADS, Coverage, LeadSet
from services.inference.findings.rhythm_inputs import describe_rhythm, name_rhythm
from services.inference.findings.shape_inputs import add_limb_leads, describe_shape, name_shape
from services.inference.findings.strip import AFTER, BEAT_RATE_HZ, BEFORE, Strip, cut_strip
from services.record import Record
from services.signal.numerics import take_quantile

KERNEL, STRIDE = 4, 2  # each convolution halves the length
KNEE_MV = 0.15  # amplitudes are compressed above this, so that a P wave counts beside a QRS

SINUS = "sinus"  # any rhythm led by the sinus node, whatever its rate: learnt, but not a finding of its own
# The model's columns, by the codes of the catalogue of statements.
OUTPUTS = (
    *("AF", "AFL", "PR", "SB", "STach", "NSR", "SA", "PAC", "PVC", "IAVB", "LPR", "LBBB", "RBBB", "IRBBB", "LAnFB"),
    *("NSIVCB", "LAD", "RAD", "LQRSV", "QAb", "LQT", "TInv", "TAb", "NORM", "MI", "HYP", "STTC", "CD", SINUS),
)
STRIP_S = 10.0  # the length of every training record
MOST_STRIPS = 180  # half an hour; a longer record is sampled evenly
MIN_STRIP_BEATS = 3
EPISODIC_SHARE = 0.02  # of the strips; in a long record, a single one is more often an artefact
SEX_CODES = {"female": -1, "male": 1, None: 0}


@dataclass(frozen=True)
class Thresholds:
    """The probability from which each class is reported, and from which it is flagged in screening."""

    present: Mapping[str, float]
    screen: Mapping[str, float]


@dataclass(frozen=True)
class Performance:
    """How the reported calls for one class did on held-out records."""

    positives: int
    sensitivity: float | None
    ppv: float | None


@dataclass(frozen=True)
class FindingsModel:
    """A trained model, whose `estimator` gives a calibrated probability for each of `OUTPUTS`, and its limits."""

    estimator: Estimator
    thresholds: Thresholds
    unreliable: tuple[str, ...]
    rate_range_bpm: tuple[float, float]
    qrs_range_ms: tuple[float, float]
    performance: Mapping[str, Performance] = field(default_factory=dict)
    screening_performance: Mapping[str, Performance] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Prediction:
    """Probabilities over a record: `by_strip` has a row for each of `starts_s` and a column for each of `OUTPUTS`."""

    starts_s: FloatArray
    by_strip: FloatArray

    def summarise(self, episodic: Collection[str]) -> dict[str, float]:
        """Each output's median over the strips; for those in `episodic`, its value in the highest strips."""
        usual = take_quantile(self.by_strip, axis=0)
        peak = np.sort(self.by_strip, axis=0)[-math.ceil(EPISODIC_SHARE * len(self.by_strip))]
        return {code: float((peak if code in episodic else usual)[i]) for i, code in enumerate(OUTPUTS)}


@dataclass(frozen=True, eq=False)
class BeatNetwork(Estimator):
    """Convolutions along the median beat of `lead_count` leads, joined by the other inputs. Gives logits."""

    lead_count: int
    scaler: Estimator
    convolutions: tuple[Dense, ...]
    numbers: Dense
    head: tuple[Dense, ...]

    def predict(self, rows: FloatArray) -> FloatArray:
        beats_mv, numbers = split_rows(rows, self.lead_count)
        maps = to_channels(beats_mv)
        for layer in self.convolutions:
            maps = layer.predict(gather_patches(maps)).reshape(len(rows), -1, len(layer.bias))
        hidden = np.hstack([maps.reshape(len(rows), -1), self.numbers.predict(self.scaler.predict(numbers))])
        return Chain(self.head).predict(hidden)


def split_rows(rows: FloatArray, lead_count: int) -> tuple[FloatArray, FloatArray]:
    """The (rows, leads, time) median beats, and the numbers that follow them."""
    size = lead_count * (BEFORE + AFTER)
    return rows[:, :size].reshape(len(rows), lead_count, -1), rows[:, size:]


def to_channels(beats_mv: FloatArray) -> FloatArray:
    """(rows, time, channels): the level of each lead, derived ones too, and the slope of each recorded one."""
    slopes = np.zeros_like(beats_mv)
    slopes[..., 1:] = 2 * (beats_mv[..., 1:] - beats_mv[..., :-1])
    channels = np.concatenate([add_limb_leads(beats_mv), slopes], axis=1) / KNEE_MV
    return (channels / np.sqrt(1 + np.abs(channels))).swapaxes(1, 2)


def gather_patches(maps: FloatArray) -> FloatArray:
    """From (rows, time, channels), one line for each place of the kernel, so that a convolution is a matrix product."""
    count, length, channels = maps.shape
    padded = np.zeros((count, length + KERNEL - STRIDE, channels), maps.dtype)
    padded[:, 1:-1] = maps
    row, step, item = padded.strides
    shape = (count, length // STRIDE, KERNEL * channels)
    return np.ndarray(shape, maps.dtype, padded, strides=(row, STRIDE * step, item)).reshape(-1, KERNEL * channels)


@dataclass(frozen=True, eq=False)
class Apportion(Estimator):
    """Shares out the summed probability of two classes by the last column, which is then dropped."""

    first: int
    second: int

    def predict(self, rows: FloatArray) -> FloatArray:
        result, share = rows[:, :-1].copy(), rows[:, -1]
        either = np.minimum(rows[:, self.first] + rows[:, self.second], 1)
        result[:, self.first], result[:, self.second] = either * (1 - share), either * share
        return result


def name_inputs(key: str) -> tuple[str, ...]:
    """The columns of `describe_strip` for the model of this key."""
    leads = MODEL_LEADS.get(key, ("normalised",))
    beat = name_columns("median", leads, (f"{k * 1000 / BEAT_RATE_HZ:g}ms" for k in range(-BEFORE, AFTER)))
    return (*beat, *name_rhythm(leads), *name_shape(leads), "age_years", "sex")


def describe_strip(strip: Strip, record: Record) -> FloatArray:
    """The model's input: the median beat, the descriptions of rhythm and shape, then age and sex."""
    person = np.array([record.age_years, SEX_CODES[record.sex]], float)
    parts = [strip.median_mv.ravel(), describe_rhythm(strip), describe_shape(strip), person]
    return np.concatenate(parts, dtype=np.float32)


def find_strips(analysis: Analysis) -> list[float]:
    """Where the strips start that cover the record and hold enough beats. The last may overlap the one before."""
    spare_s = max(analysis.record.duration_s - STRIP_S, 0)
    starts_s = np.linspace(0, spare_s, min(1 + math.ceil(spare_s / STRIP_S - 0.05), MOST_STRIPS))
    counted = np.append(0, np.isfinite(analysis.beats.rr_s).cumsum())
    first, last = np.searchsorted(analysis.beats.times_s, [starts_s, starts_s + STRIP_S])
    intervals = counted.take(last - 1, mode="clip") - counted.take(first, mode="clip")
    return starts_s[intervals >= MIN_STRIP_BEATS - 1].tolist()


def predict(model: FindingsModel, analysis: Analysis | Part, lead_set: LeadSet, starts_s: list[float]) -> Prediction:
    clean, good_leads = analysis.clean, analysis.quality.good_leads
    if not set(lead_set.inputs) <= set(good_leads):
        clean = clean.keep_leads(good_leads).with_limb_leads()
    strips = (cut_strip(clean, analysis.beats, lead_set.inputs, start_s, start_s + STRIP_S) for start_s in starts_s)
    rows = [describe_strip(x.normalise() if lead_set.view == Coverage.RHYTHM else x, clean) for x in strips]
    return Prediction(np.array(starts_s), model.estimator.predict(np.array(rows)))


def write_findings_model(model: FindingsModel, folder: Path, key: str) -> None:
    parts = asdict(model) | {"estimator": model.estimator, "outputs": OUTPUTS, "inputs": name_inputs(key)}
    write_model(folder / f"findings-{key}.npz", parts)
    read_findings_model.cache_clear()


@cache
def read_findings_model(folder: Path, key: str) -> FindingsModel:
    parts = load_model(folder, f"findings-{key}.npz", name_inputs(key)).copy()
    if parts.pop("outputs", None) != OUTPUTS:
        raise LatidoError(
            "model_outputs_differ", "The findings model is from another version of Latido. Train it again."
        )
    for name in ("performance", "screening_performance"):
        parts[name] = {code: Performance(**figures) for code, figures in parts[name].items()}
    parts["thresholds"] = Thresholds(**parts["thresholds"])
    return FindingsModel(**parts)

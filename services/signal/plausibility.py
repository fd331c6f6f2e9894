"""Whether a record's time scale is a heart's. A wrong sampling rate leaves the trace looking like a perfect ECG.

A QRS's sharpest bend lasts about the same in everybody, which gives the rate at which the samples would be an ordinary
ECG. The detector is run at that rate, and what it finds there is translated back to the rate that was stated.
"""

import math
from dataclasses import dataclass

import numpy as np

from services.arrays import FloatArray
from services.leads import KNOWN_LEADS, number_channels
from services.messages import Message, where_to_set
from services.record import Record
from services.signal.beats import Beats
from services.signal.detection import Detection
from services.signal.numerics import bridge_gaps
from services.signal.waves.boundaries import Boundaries, find_boundaries
from services.signal.waves.measurements import Measurements, measure_intervals
from services.signal.waves.median import build_median

USUAL_BEND_S = 0.0095  # the median in five databases; nine records in ten lie between 7 and 15 ms
UNSUSPECTED_BEND_S = (0.0063, 0.0155)
MILD_FACTOR = 2.2  # a rate that is wrong by less still lets the detector find the beats
SINGLE_SAMPLE_BEND = 0.5  # the least that can be measured: glitches give it, and a QRS hardly ever
EXCERPT_SAMPLES = 2**14
LOWEST_WAVE_RATE_HZ = 90.0  # at 50 Hz a QRS of 90 ms reads as 140
FEWEST_BEATS = 4
FEW_BEATS, ERRATIC = 15, 0.35  # so few intervals that vary this much, more than in fibrillation, are chance
WAVES_PER_BEAT = 3.3  # a slowed ECG offers the detector its P, QRS and T, and little else
LEAST_DOMINANT_SHARE = 0.6
USUAL_BPM, USUAL_QT_MS = 72.0, 385.0
POSSIBLE_BPM = (18, 320)
# The triples are (beats a minute, QRS ms, QT ms).
ORDINARY = ((35, 190), (45, 170), (220, 560))
IMPOSSIBLE = ((160, 42, 175), (33, 180, 850))  # beyond an infant's tachycardia, and beyond a dying escape rhythm
UNLIKELY = ((100, 62, 250), (45, 115, 580))  # a rate that is off by two, but also a newborn's heart or a complete block
PULSE_BEND_S = 0.02
PULSE_STEEPNESS = 1.5  # a pulse rises this much faster than it falls, where a QRS comes back as fast as it went
PULSE_FILL = 0.3  # and its middle half spans this much of its height, where an ECG rests on its baseline
PULSE_BPM = (30, 140)  # faster, and it could be ventricular tachycardia
COMMON_RATES_HZ = (100, 125, 128, 130, 150, 200, 250, 256, 300, 360, 500, 512, 1000, 2000, 4000, 8000)
PULSE_WAVE = Message(
    "pulse_wave",
    "This looks like a pulse wave, such as blood pressure or a pulse oximeter's, not an ECG: it rises and falls "
    "slowly, without QRS complexes. Choose a file with ECG leads.",
)


@dataclass(frozen=True)
class Doubt:
    """With a `decisive` doubt there are no measurements and no findings."""

    sentence: Message
    decisive: bool


@dataclass(frozen=True)
class RateGuess:
    rate_hz: float
    heart_rate_bpm: float


def doubt_time_scale(record: Record, beats: Beats | None = None) -> Doubt | None:
    """Quick unless the complexes are unusually sharp or blunt. The record's `beats` settle the milder cases."""
    excerpt = cut_excerpt(record.samples_mv)
    bend = measure_bend(excerpt)
    if bend is None or UNSUSPECTED_BEND_S[0] <= bend / record.rate_hz <= UNSUSPECTED_BEND_S[1]:
        return None
    unnamed = not set(record.leads) & set(KNOWN_LEADS)
    if unnamed and bend / record.rate_hz > PULSE_BEND_S and all(map(is_pulse_wave, excerpt)):
        pulses_bpm = 60 * record.rate_hz * count_pulses(excerpt[0]) / excerpt.shape[1]
        if PULSE_BPM[0] <= pulses_bpm <= PULSE_BPM[1]:
            return Doubt(PULSE_WAVE, decisive=True)
    natural_hz = bend / USUAL_BEND_S
    if bend <= SINGLE_SAMPLE_BEND or (beats is not None and _fits_stated_rate(beats, record.rate_hz / natural_hz)):
        return None
    found = _measure_if_ordinary(excerpt, natural_hz)
    if not (found and found.heart_rate_bpm):
        return None
    better_hz = _refine_rate(found, natural_hz, record.sample_count)
    stated = _rescale(found, record.rate_hz / natural_hz)
    doubt = _judge(stated, record.rate_hz, better_hz) if abs(np.log(better_hz / record.rate_hz)) > 0.4 else None
    if doubt and natural_hz > record.rate_hz and _are_artefacts(excerpt, natural_hz, record.rate_hz, stated):
        return None
    return doubt


def guess_rate(values: FloatArray, sample_count: int) -> RateGuess | None:
    """A common sampling rate at which these samples, the start of so many, are an ordinary ECG."""
    excerpt = cut_excerpt(values)
    bend = measure_bend(excerpt)
    found = _measure_if_ordinary(excerpt, bend / USUAL_BEND_S) if bend else None
    if not (bend and found and found.heart_rate_bpm):
        return None
    rate_hz = _refine_rate(found, bend / USUAL_BEND_S, sample_count)
    return RateGuess(rate_hz, found.heart_rate_bpm * rate_hz * USUAL_BEND_S / bend)


def cut_excerpt(values: FloatArray) -> FloatArray:
    """The middle of up to three leads, without gaps. Of twelve leads, they are II, V2 and V5."""
    rows = [1, 7, 10] if len(values) == 12 else list(range(min(3, len(values))))
    start = max(0, (values.shape[1] - EXCERPT_SAMPLES) // 2)
    return bridge_gaps(values[rows, start : start + EXCERPT_SAMPLES].astype(float))


def measure_bend(values: FloatArray) -> float | None:
    """In samples, the time scale at which the trace begins to bend in bursts; None if it never does.

    Each scale has half the samples of the last. Noise, hum and wander bend all the time, and are taken off.
    """
    bursts = []
    while values.shape[1] >= 64:
        bends = np.sort(np.abs(values[:, 1:-1] - (values[:, 2:] + values[:, :-2]) / 2).astype(np.float32))
        top, floor = (bends[:, int(share * bends.shape[1])].astype(float) for share in (0.99, 1 / 3))
        bursts.append(float(np.sqrt(np.maximum(top**2 - (6 * floor) ** 2, 0).sum())))
        values = (values[:, :-1:2] + values[:, 1::2]) / 2
    if not any(bursts):
        return None
    # The first summit is the QRS's. A later one, however high, is the T wave's or an artefact's.
    peak = next(x for x, after in zip(bursts, [*bursts[1:], 0], strict=True) if x >= after and x > 0.2 * max(bursts))
    k = next(k for k, burst in enumerate(bursts) if burst >= peak / 2)
    return 2 ** (k - (bursts[k] - peak / 2) / (bursts[k] - bursts[k - 1]) if k else 1 - 2 * bursts[0] / peak)


def find_beat_times(values: FloatArray, rate_hz: float) -> FloatArray:
    """What the detector takes for beats in samples of any scale."""
    return _detect(values, rate_hz).list_beats().times_s


def is_pulse_wave(trace: FloatArray, steepness: float = PULSE_STEEPNESS) -> bool:
    """Whether a trace leaps one way and slides back for the rest of each beat, at whatever rate it was sampled."""
    pulses = count_pulses(trace)
    if pulses < 3:
        return False
    lag = max(1, len(trace) // (12 * pulses))
    fall, rise = np.abs(np.percentile(trace[lag:] - trace[:-lag], [2, 98]))
    beats = trace[: len(trace) // pulses * pulses].reshape(pulses, -1)
    low, high = np.percentile(beats, [25, 75], axis=1)
    fill = np.median(high - low) > PULSE_FILL * np.median(np.ptp(beats, axis=1))
    return bool(fill and max(rise, fall) >= steepness * min(rise, fall))


def count_pulses(trace: FloatArray) -> int:
    """How often the trace's strongest rhythm recurs in it, or 0 if it has none."""
    slopes = np.diff(trace, prepend=trace[0])
    power = np.abs(np.fft.rfft(slopes - slopes.mean(), 2 * len(trace))) ** 2
    # Half-way between the trace, which wander rules, and its slopes, which noise does.
    likeness = np.fft.irfft(power / np.maximum(np.arange(len(power)), 4))[: len(trace) // 3]
    unlike = np.flatnonzero(likeness < 0)
    if not len(unlike) or likeness[unlike[0] :].max() < 0.25 * likeness[0]:
        return 0
    later = likeness[unlike[0] :]
    first = int(np.argmax(later > 0.6 * later.max()))
    period = unlike[0] + first + int(later[first : first + 1 + (unlike[0] + first) // 3].argmax())
    return round(len(trace) / period)


def _fits_stated_rate(beats: Beats, speed_up: float) -> bool:
    """Whether blunt complexes come too fast, or sharp ones too slowly, for a wrong rate to be the reason."""
    if len(beats) < FEWEST_BEATS or not 1 / MILD_FACTOR < speed_up < MILD_FACTOR:
        return False
    bpm = 60 / float(np.median(np.diff(beats.times_s)))
    return bpm < UNLIKELY[0][0] if speed_up > 1 else bpm > UNLIKELY[1][0]


def _detect(values: FloatArray, rate_hz: float) -> Detection:
    low, middle, high = np.percentile(values, [0.5, 50, 99.5], axis=1, keepdims=True)
    return Detection(Record("", (values - middle) / ((high - low).max() or 1), rate_hz, number_channels(len(values))))


def _measure_if_ordinary(values: FloatArray, rate_hz: float) -> Measurements | None:
    """The intervals that these samples, of any scale, have at this rate; None unless they are an ordinary ECG's."""
    detection = _detect(values, rate_hz)
    beats = detection.list_beats()
    if len(beats) < FEWEST_BEATS or beats.dominant.mean() < LEAST_DOMINANT_SHARE:
        return None
    quality = detection.assess_quality(beats)
    if not quality.good_leads:
        return None
    median = build_median(detection.clean, beats) if rate_hz >= LOWEST_WAVE_RATE_HZ else None
    found = measure_intervals(beats, find_boundaries(median, quality.good_leads) if median else Boundaries())
    limited = zip((found.heart_rate_bpm, found.qrs_ms, found.qt_ms), ORDINARY, strict=True)
    return found if all(value is None or low <= value <= high for value, (low, high) in limited) else None


def _are_artefacts(values: FloatArray, natural_hz: float, stated_hz: float, stated: Measurements) -> bool:
    """Whether what passed for the complexes of a faster clock are slow artefacts or ventricular beats."""
    intervals_s = np.diff(find_beat_times(values, natural_hz))
    if len(intervals_s) < FEW_BEATS and intervals_s.std() > ERRATIC * intervals_s.mean():
        return True
    if len(find_beat_times(values, stated_hz)) > WAVES_PER_BEAT * (len(intervals_s) + 1):
        return True
    sound = _measure_if_ordinary(values, stated_hz)
    if not (sound and sound.qrs_ms):
        return False
    return not math.isclose(sound.heart_rate_bpm or 0, stated.heart_rate_bpm or 0, rel_tol=0.1)


def _rescale(found: Measurements, speed_up: float) -> Measurements:
    bpm, qrs_ms, qt_ms = found.heart_rate_bpm, found.qrs_ms, found.qt_ms
    return Measurements(bpm and bpm * speed_up, qrs_ms=qrs_ms and qrs_ms / speed_up, qt_ms=qt_ms and qt_ms / speed_up)


def _is_beyond(stated: Measurements, limits: tuple[float, float, float]) -> bool:
    """Whether the heart rate, and the waves as far as they were measured, are all faster or slower than these."""
    sign = 1 if limits[0] > USUAL_BPM else -1
    waves = [sign * (limit - x) > 0 for x, limit in zip((stated.qrs_ms, stated.qt_ms), limits[1:], strict=True) if x]
    return sign * ((stated.heart_rate_bpm or USUAL_BPM) - limits[0]) > 0 and all(waves)


def _judge(stated: Measurements, stated_hz: float, better_hz: float) -> Doubt | None:
    bpm = stated.heart_rate_bpm or USUAL_BPM
    values = {"stated_hz": stated_hz, "bpm": bpm}
    if stated.qrs_ms:
        found = Message(
            "rate_and_qrs",
            "At {stated_hz:g} Hz the heart rate is {bpm:.0f} a minute and the QRS {qrs_ms:.0f} ms wide",
            qrs_ms=stated.qrs_ms,
            **values,
        )
    else:
        found = Message("rate_alone", "At {stated_hz:g} Hz the heart rate is {bpm:.0f} a minute", **values)
    impossible = stated.qrs_ms and any(_is_beyond(stated, limits) for limits in IMPOSSIBLE)
    if impossible or not POSSIBLE_BPM[0] <= bpm <= POSSIBLE_BPM[1]:
        message = Message(
            "rate_implausible",
            "{found}, which is implausible; near {better_hz:g} Hz this is an ordinary ECG. Give the right sampling "
            "rate {where}.",
            found=found,
            better_hz=better_hz,
            where=where_to_set("--rate", "rate_hz"),
        )
        return Doubt(message, decisive=True)
    if any(_is_beyond(stated, limits) for limits in UNLIKELY):
        message = Message(
            "rate_unlikely",
            "{found}. That can be true, but check the sampling rate: near {better_hz:g} Hz this is an ordinary ECG.",
            found=found,
            better_hz=better_hz,
        )
        return Doubt(message, decisive=False)
    return None


def _refine_rate(found: Measurements, natural_hz: float, sample_count: int) -> float:
    """The common rate that best gives the usual bend, heart rate and QT, and a length of whole seconds."""
    clues = [1.0, USUAL_BPM / (found.heart_rate_bpm or USUAL_BPM), *[(found.qt_ms or USUAL_QT_MS) / USUAL_QT_MS] * 3]
    best = np.log(natural_hz) + np.log(clues).mean()
    return float(min(COMMON_RATES_HZ, key=lambda x: abs(np.log(x) - best) - 0.15 * (sample_count % x == 0)))

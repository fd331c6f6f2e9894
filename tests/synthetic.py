"""A 12-lead ECG with known answers: a heart vector of smooth waves with exact ends, seen through Dower's leads."""

import numpy as np

from services.leads import INDEPENDENT_LEADS
from services.record import Record

# X points left, Y to the feet, Z to the back. I and II lie at exactly 0° and 60°, so the axis asked for is the axis.
LEAD_VECTORS = np.array(
    [
        [1.0, 0.0, 0.0],
        [0.5, np.sqrt(3) / 2, 0.0],
        [-0.515, 0.157, -0.917],
        [0.044, 0.164, -1.387],
        [0.882, 0.098, -1.277],
        [1.213, 0.127, -0.601],
        [1.125, 0.127, -0.086],
        [0.831, 0.076, 0.230],
    ]
)
R_POSITION = 0.45  # of the way through the QRS


def regular_beats(heart_rate_bpm=70, duration_s=10):
    """The R times that `synthetic_record` uses unless it is given others."""
    return np.arange(0.5, duration_s - 0.3, 60 / heart_rate_bpm)


def irregular_beats(heart_rate_bpm=90, duration_s=10, seed=0):
    """R times as in atrial fibrillation."""
    intervals = np.random.default_rng(seed).uniform(0.65, 1.35, int(duration_s * 6)) * 60 / heart_rate_bpm
    times = np.cumsum(intervals)
    return times[times < duration_s - 0.3]


def synthetic_record(
    rate_hz=500,
    heart_rate_bpm=70,
    duration_s=10,
    pr_ms=160,
    qrs_ms=90,
    qt_ms=None,
    axis_deg=50,
    seed=0,
    *,
    beats_s=None,
    ectopic=(),
    p_ms=100,
    r_mv=1.2,
    t_mv=0.35,
    st_mv=0.0,
    noise_mv=0.005,
    age_years=50,
    sex="female",
):
    """`pr_ms=None` gives fibrillatory waves for P waves; `ectopic` lists the beats that are wide and ventricular.

    QT defaults to a Fridericia QTc of 400 ms. `st_mv` lifts the ST segment along the QRS axis.
    """
    times = np.arange(round(duration_s * rate_hz)) / rate_hz
    beats_s = regular_beats(heart_rate_bpm, duration_s) if beats_s is None else beats_s
    qt = (qt_ms or 400 * (60 / heart_rate_bpm) ** (1 / 3)) / 1000
    qrs = qrs_ms / 1000
    heart = np.zeros((3, len(times)))

    def add(start, peak, end, vector, power=1.5):
        span = slice(*np.searchsorted(times, [start, end]))
        heart[:, span] += np.outer(
            vector, np.sin(np.interp(times[span], [start, peak, end], [0, 0.5, 1]) * np.pi) ** power
        )

    for number, r in enumerate(beats_s):
        if number in ectopic:
            add(r - 0.07, r, r + 0.08, 1.4 * r_mv * _direction(axis_deg - 140, -0.6))
            add(r + 0.08, r + 0.24, r + 0.36, -0.4 * r_mv * _direction(axis_deg - 140, -0.6))
            continue
        onset = r - R_POSITION * qrs
        if pr_ms is not None:
            p_onset, p = onset - pr_ms / 1000, p_ms / 1000
            add(p_onset, p_onset + 0.4 * p, p_onset + 0.8 * p, 0.09 * _direction(65, -0.5), power=1)
            add(p_onset + 0.25 * p, p_onset + 0.6 * p, p_onset + p, 0.07 * _direction(40, 0.4), power=1)
        add(onset, onset + 0.15 * qrs, onset + 0.3 * qrs, r_mv * _direction(axis_deg, 2.0) * -0.1, power=1)
        add(onset + 0.18 * qrs, r, onset + 0.72 * qrs, r_mv * _direction(axis_deg, 0.25))
        add(onset + 0.5 * qrs, onset + 0.75 * qrs, onset + qrs, r_mv * _direction(axis_deg, -2.5) * -0.2, power=1)
        t = 0.75 * (qt - qrs)
        add(onset + qt - t, onset + qt - 0.38 * t, onset + qt, t_mv * _direction(40, -0.5))
        if st_mv:
            corners = onset + np.array([0.6 * qrs, qrs, qt - 0.38 * t, qt])
            heart += np.outer(_direction(axis_deg, 0), np.interp(times, corners, [0, st_mv, st_mv, 0]))

    rng = np.random.default_rng(seed)
    if pr_ms is None:
        phase = 2 * np.pi * np.cumsum(6.5 + rng.normal(0, 0.6 * np.sqrt(rate_hz), len(times))) / rate_hz
        smooth = np.convolve(np.sin(phase), np.hanning(max(3, round(0.06 * rate_hz))), "same")
        heart += np.outer(_direction(80, -0.8), 0.03 * smooth / smooth.std())
    samples = LEAD_VECTORS @ heart + rng.normal(0, noise_mv, (len(LEAD_VECTORS), len(times)))
    full = Record("synthetic", samples, float(rate_hz), INDEPENDENT_LEADS).with_limb_leads()
    return Record("synthetic", full.samples_mv, full.rate_hz, full.leads, age_years, sex)


def _direction(frontal_deg, backward):
    return np.array([np.cos(np.radians(frontal_deg)), np.sin(np.radians(frontal_deg)), backward])

"""Long records with known answers, in one lead at a low rate so that they are quick."""

from dataclasses import replace

import numpy as np

from tests.synthetic import irregular_beats, synthetic_record

RATE_HZ = 200


def sinus(duration_s, *, without=(), ventricular_s=(), early_s=(), leads=("II",), seed=0):
    """A beat on every half second from 0.5 s on, at 60 a minute, less those in the spans `without`.

    The beats at `ventricular_s` are made wide, and they and those at `early_s` come 0.35 s early.
    """
    beats_s = np.arange(0.5, duration_s - 0.3)
    for start_s, end_s in without:
        beats_s = beats_s[(beats_s < start_s) | (beats_s > end_s)]
    ectopic = set(np.flatnonzero(np.isin(beats_s, ventricular_s)))
    beats_s = beats_s - 0.35 * np.isin(beats_s, [*ventricular_s, *early_s])
    record = synthetic_record(RATE_HZ, 60, duration_s, beats_s=beats_s, ectopic=ectopic, seed=seed)
    return record.keep_leads(leads)


def fibrillation(duration_s, rate_bpm=95):
    beats_s = irregular_beats(rate_bpm, duration_s)
    return synthetic_record(RATE_HZ, rate_bpm, duration_s, pr_ms=None, beats_s=beats_s).keep_leads(["II"])


def join(*records):
    return replace(records[0], samples_mv=np.hstack([record.samples_mv for record in records]))


def samples(record, start_s, end_s):
    """To be overwritten."""
    return record.window(start_s, end_s).samples_mv


def eventful():
    """25 minutes: a pause of 5 s across the first seam, ectopic beats, a gap, noise, and 2 minutes of fibrillation."""
    ectopics = {"ventricular_s": np.arange(400.5, 600, 10), "early_s": np.arange(700.5, 790, 10)}
    record = join(sinus(1200, without=[(298, 302)], **ectopics), fibrillation(120), sinus(180))
    samples(record, 100, 130)[:] = np.nan
    samples(record, 1000, 1004)[:] += np.random.default_rng(1).normal(0, 0.8, 4 * RATE_HZ)
    return replace(record, name="eventful")

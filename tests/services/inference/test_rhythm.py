import json
from dataclasses import replace

import numpy as np
import pytest

from services.analysis import Analysis
from services.features.resampling import band_pass
from services.inference.rhythm.model import classify_rhythm, split_record
from services.library.examples import load_resting
from services.record import Record
from tests.synthetic import irregular_beats, regular_beats, synthetic_record

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def classify(record):
    return classify_rhythm(Analysis(record))


def caution_codes(record):
    return [x.code for x in classify(record).cautions]


def one_lead(**options):
    return synthetic_record(**{"duration_s": 30, "rate_hz": 300, "noise_mv": 0.01} | options).keep_leads(["I"])


def with_early_beats():
    beats_s = regular_beats(70, 30)
    beats_s[[5, 14, 22]] -= 0.33
    return one_lead(beats_s=beats_s, ectopic=(5, 14, 22))


@pytest.mark.parametrize(
    ("record", "label"),
    [
        (one_lead(), "N"),
        (synthetic_record(), "N"),
        (one_lead(pr_ms=None, beats_s=irregular_beats(100, 30)), "A"),
        (synthetic_record(pr_ms=None, beats_s=irregular_beats(100)), "A"),
        (with_early_beats(), "O"),
        (one_lead(heart_rate_bpm=38), "O"),
        (one_lead(heart_rate_bpm=130), "O"),
        (Record("noise", np.random.default_rng(0).normal(0, 0.3, (1, 9000)), 300, ("I",)), "~"),
        (Record("flat", np.zeros((1, 9000)), 300, ("I",)), "~"),
    ],
)
def test_textbook_rhythms_get_their_class(record, label):
    result = json.loads(json.dumps(classify(record).to_json(), allow_nan=False))
    assert result["label"] == label
    assert sum(result["probabilities"].values()) == pytest.approx(1, abs=0.001)


def test_a_real_sinus_rhythm_is_not_fibrillation_or_noise():
    rhythm = classify(load_resting())
    assert rhythm.lead == "I"
    assert rhythm.probabilities["A"] + rhythm.probabilities["~"] < 0.1


def test_gain_polarity_and_name_do_not_matter():
    record = with_early_beats()
    unnamed = replace(record, samples_mv=-2.5 * record.samples_mv, leads=("ECG",), calibrated=False)
    assert classify(unnamed).probabilities == pytest.approx(classify(record).probabilities, abs=0.01)
    assert "rhythm_other_lead" in caution_codes(unnamed)


def test_a_dead_lead_i_gives_way_to_lead_ii():
    record = synthetic_record().keep_leads(["I", "II"])
    assert classify(replace(record, samples_mv=record.samples_mv * [[0], [1]])).lead == "II"


def test_a_noisy_lead_i_gives_way_too():
    record = synthetic_record()
    record.samples_mv[0] += band_pass(np.random.default_rng(0).normal(0, 1.5, record.sample_count), 500, 1, 12)
    rhythm = classify(record)
    assert (rhythm.lead, rhythm.label) == ("II", "N")


def test_a_short_episode_of_fibrillation_in_a_long_record_is_named():
    parts = [one_lead(seed=k) for k in range(4)]
    parts[2] = one_lead(pr_ms=None, beats_s=irregular_beats(100, 30))
    rhythm = classify(replace(parts[0], samples_mv=np.hstack([x.samples_mv for x in parts])))
    assert [stretch.label == "A" for stretch in rhythm.stretches] == [False, False, True, False]
    assert (rhythm.cautions[0].code, rhythm.cautions[0].values) == ("rhythm_af_in_part", {"found": 1, "total": 4})


def test_a_gap_is_not_an_irregular_rhythm():
    record = one_lead()
    record.samples_mv[:, 3000:3800] = np.nan
    assert classify(record).label == "N"


def test_a_day_is_sampled_from_end_to_end():
    spans = split_record(86_400)
    assert (len(spans), spans[0], spans[-1]) == (120, (0, 30), (86_370, 86_400))


def test_what_is_outside_training_is_said_or_refused():
    assert classify(one_lead(duration_s=4)) is None
    assert "rhythm_short" in caution_codes(one_lead(duration_s=7))
    assert "rhythm_unusual_rate" in caution_codes(one_lead(heart_rate_bpm=30))
    assert "rhythm_child" in caution_codes(one_lead(age_years=6))

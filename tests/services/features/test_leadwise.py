import numpy as np
import pytest
from scipy import signal

from services.analysis import Analysis
from services.features.leadwise import FEATURE_SET, NAMES, measure_leads
from services.features.resampling import band_pass
from tests.synthetic import regular_beats, synthetic_record


def measure(record, lead, beats_s):
    return dict(zip(NAMES, measure_leads(record.trace(lead)[None], record.rate_hz, beats_s)[0], strict=True))


def test_a_known_ecg_gives_its_rate_qt_and_signs():
    record = synthetic_record(heart_rate_bpm=75, qt_ms=380)
    upright, inverted = (FEATURE_SET.compute(Analysis(record), lead) for lead in ("II", "aVR"))
    assert len(upright) == 81
    assert upright["lead_rr_mean"] == pytest.approx(800, abs=2)
    assert upright["lead_qt_mean"] == pytest.approx(380, abs=40)
    assert upright["lead_qtc_bazett"] == pytest.approx(upright["lead_qt_mean"] / 0.8**0.5, rel=0.01)
    assert [x[f"lead_{wave}_sign"] for x in (upright, inverted) for wave in "rt"] == [1, 1, -1, -1]


def test_ventricular_beats_are_rejected_from_the_template():
    values = measure(synthetic_record(heart_rate_bpm=60, ectopic=(3, 6)), "II", regular_beats(60))
    assert values["lead_r_rejected"] == pytest.approx(20, abs=3)


def test_the_spectrum_is_welchs():
    record = synthetic_record(rate_hz=200)
    frequencies_hz, power = signal.welch(band_pass(record.trace("II"), 200, 0.5, 40), 200, nperseg=800)
    values = measure(record, "II", regular_beats())
    assert values["lead_dominant_hz"] == frequencies_hz[power.argmax()]
    in_band = (frequencies_hz >= 4) & (frequencies_hz < 6)
    assert values["lead_power_4_6_hz"] == pytest.approx(100 * power[in_band].sum() / power.sum(), rel=0.01)


def test_the_sampling_rate_does_not_matter():
    slow, fast = (measure(synthetic_record(rate_hz=x, noise_mv=0), "V5", regular_beats()) for x in (128, 1000))
    for name in ("lead_r_mean", "lead_t_mean", "lead_qt_mean", "lead_r_max_d1", "lead_power_8_10_hz"):
        assert slow[name] == pytest.approx(fast[name], rel=0.05)


@pytest.mark.filterwarnings("error")
def test_a_flat_lead_or_one_beat_gives_nothing():
    samples = synthetic_record().samples_mv[:2] * [[1], [0]]
    assert np.isnan(measure_leads(samples, 500, regular_beats())).all(axis=1).tolist() == [False, True]
    assert np.isnan(measure_leads(samples, 500, np.array([1.0]))).all()

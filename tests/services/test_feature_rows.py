from dataclasses import replace

import pytest

from services.analysis import Analysis
from services.diagnosis import feature_rows
from services.diagnosis.feature_rows import compute_row
from services.diagnosis.reading import diagnose
from services.features.catalogue import compute_features
from tests.synthetic import synthetic_record

SETS = ("measurements", "vcg")


def test_a_sinus_rhythm_keeps_its_p_wave():
    analysis = Analysis(synthetic_record(pr_ms=160))
    assert compute_row(analysis, SETS) == compute_features(analysis, SETS)
    assert compute_row(analysis, SETS)["pr_ms"] == pytest.approx(160, abs=15)


def test_a_p_wave_that_the_reading_takes_for_a_flutter_wave_is_withheld(monkeypatch):
    analysis = Analysis(synthetic_record())
    sinus = diagnose(analysis)
    flutter = replace(sinus, calls={**sinus.calls, "AFL": replace(sinus.calls["AFL"], present=True)})
    monkeypatch.setattr(feature_rows, "diagnose", lambda _: flutter)
    row = compute_row(analysis, SETS)
    assert {row[name] for name in ("pr_ms", "p_ms", "p_axis_deg", "p_loop_peak_mv")} == {None}
    assert row["qrs_ms"] is not None
    assert "flutter" in row["notes"]

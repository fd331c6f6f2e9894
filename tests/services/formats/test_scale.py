import numpy as np
import pytest

from services.formats import read_record
from services.formats.options import UNIT_NAMES
from tests.synthetic import synthetic_record

ECG = synthetic_record(rate_hz=250).keep_leads(["V2", "V4", "V5"])


@pytest.mark.parametrize(
    ("header", "factors", "assumed"),
    [
        ("V2 (mV),V4 (uV),V5", (1, 1000, 1), "mV"),
        ("V2 (mV),V4 (uV),V5", (1, 1000, 1000), "uV"),
        ("V2 (mV),V4 (mV),V5", (1, 1, 1000), "uV"),
        ("V2 (uV),V4,V5", (1000, 1000, 1000), None),
    ],
)
def test_a_column_without_a_unit_is_scaled_by_itself(tmp_path, header, factors, assumed):
    table = np.column_stack([ECG.times_s, ECG.samples_mv.T * factors])
    np.savetxt(tmp_path / "mixed.csv", table, "%.4f", ",", header=f"time_s,{header}", comments="")
    record = read_record(tmp_path / "mixed.csv")
    np.testing.assert_allclose(record.samples_mv, ECG.samples_mv, atol=1e-4)
    expected = [("channel_unit_assumed", {"number": 3, "unit": UNIT_NAMES[assumed]})] if assumed else []
    assert [(x.code, x.values) for x in record.warnings] == expected

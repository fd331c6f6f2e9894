import numpy as np
import pytest

from services.signal import flows
from services.signal.flows import filter_record
from services.signal.numerics import thin
from tests.holter_days import RATE_HZ, samples, sinus


def test_filtering_in_pieces_matches_filtering_at_once(monkeypatch):
    monkeypatch.setattr(flows, "WHOLE_S", 100)
    monkeypatch.setattr(flows, "PIECE_S", 60)
    record = sinus(185)
    record.samples_mv[:] += np.sin(0.5 * record.times_s)
    samples(record, 119, 122)[:] = np.nan
    pieces, whole = (x(record, "3").samples_mv for x in (flows.filter_any_length, filter_record))
    np.testing.assert_allclose(pieces, whole, atol=0.005)


@pytest.mark.parametrize("place", [0, 123_456, 1_500_000, 1_500_006])
def test_thinning_keeps_a_peak_of_one_sample_even_beside_a_gap(place):
    trace = np.zeros(1_500_007, np.float32)
    trace[123_400:123_456] = trace[900_000:950_000] = np.nan
    trace[place], trace[777_777] = 9, -4
    places = thin(trace, RATE_HZ)
    assert len(places) <= RATE_HZ
    assert {place, 777_777} <= set(places)
    assert np.isnan(trace[places]).any()

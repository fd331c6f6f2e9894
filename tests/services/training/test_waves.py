from dataclasses import replace

import numpy as np
import pytest

from services.analysis import Analysis
from services.formats import write_record
from services.signal.waves.thresholds import THRESHOLDS
from services.training.waves import AnnotatedRecord, fit_thresholds, main, measure_loss, pair_intervals
from tests.synthetic import synthetic_record


def make_references(seeds):
    references = []
    for seed in seeds:
        true_ms = {"pr_ms": 140 + 8 * seed, "qrs_ms": 80 + 4 * seed, "qt_ms": 360 + 8 * seed}
        references.append(AnnotatedRecord(Analysis(synthetic_record(seed=seed, **true_ms)), true_ms))
    return references


@pytest.mark.parametrize(
    ("name", "change"),
    [("qt_ms", {"t_smoothing_ms": 35}), ("qrs_ms", {"qrs_smoothing_ms": 12}), ("pr_ms", {"p_corner_reach_ms": 12})],
)
def test_the_search_mends_a_spoiled_threshold_on_other_records(name, change):
    spoiled, others = replace(THRESHOLDS, **change), make_references([1, 3, 5])
    fitted = fit_thresholds(make_references([0, 2, 4]), spoiled)
    before_ms, after_ms = (np.abs(np.subtract(*pair_intervals(others, x)[name])).mean() for x in (spoiled, fitted))
    assert before_ms > 12
    assert after_ms < 5


def test_an_interval_that_is_not_measured_costs_as_much_as_a_gross_error():
    fibrillating, sinus = (Analysis(synthetic_record(pr_ms=pr_ms)) for pr_ms in (None, 160))
    assert measure_loss([AnnotatedRecord(fibrillating, {"pr_ms": 160})], THRESHOLDS) == 1
    assert measure_loss([AnnotatedRecord(sinus, {"pr_ms": 300})], THRESHOLDS) == 1
    assert measure_loss([AnnotatedRecord(sinus, {"pr_ms": 160})], THRESHOLDS) < 0.2


def test_the_command_halves_the_records_that_have_a_reference(tmp_path, capsys):
    rows = {"a": 150, "b": "", "c": 170, "d": 190}
    for name, pr_ms in rows.items():
        write_record(synthetic_record(pr_ms=pr_ms or None), tmp_path / f"{name}.hea")
    (tmp_path / "labels.csv").write_text("record,pr_ms\n" + "".join(f"{name},{x}\n" for name, x in rows.items()))
    main([str(tmp_path)])
    printed = capsys.readouterr().out
    assert "fitting half, 2 records" in printed
    assert "other half, 1 records" in printed

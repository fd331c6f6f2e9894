from dataclasses import astuple, replace
from itertools import combinations

import numpy as np
import pytest

from services.formats import write_record
from services.signal.beats.qrs import REFRACTORY_S, WEIGHTS, detect_qrs
from services.training.agreement import BeatCount
from services.training.detector import AnnotatedSignal, CandidateTable, cut_resting, fit_weights, main, score_weights
from tests.synthetic import irregular_beats, regular_beats, synthetic_record


def make_examples(seeds, **options):
    examples = []
    for seed in seeds:
        true_s = irregular_beats(70, seed=seed) if seed % 2 else regular_beats(55 + seed)
        examples.append(
            AnnotatedSignal.of(synthetic_record(beats_s=true_s, seed=seed, **options).keep_leads(["II"]), true_s)
        )
    return examples


def count_errors(count):
    return count.true + count.reported - 2 * count.matched


@pytest.mark.parametrize(
    ("spoiled", "options"),
    [
        (replace(WEIGHTS, bias=-5.0), {"noise_mv": 0.1}),
        (replace(WEIGHTS, bias=2.0, dominance=0.0, t_wave_cost=0.0, premature_cost=0.0), {"t_mv": 1.5}),
    ],
    ids=["misses beats", "counts T waves"],
)
def test_fitting_mends_spoiled_weights_on_other_records(spoiled, options):
    others = make_examples(range(20, 26), **options)
    assert count_errors(score_weights(others, spoiled)) > 30
    fitted = fit_weights(make_examples(range(10), **options), spoiled)
    assert count_errors(score_weights(others, fitted)) <= 1


def test_the_fitter_chooses_the_beats_that_the_detector_does():
    for example in make_examples(range(6), noise_mv=0.4, t_mv=1.0):
        table = CandidateTable.of(example)
        found_s = detect_qrs(example.bands, example.shapes).times_s
        assert table.times_s[table.choose(WEIGHTS)].tolist() == found_s.tolist()


@pytest.mark.parametrize("seed", range(10))
def test_the_chosen_sequence_has_the_best_total_of_its_features(seed):
    rng, weights = np.random.default_rng(seed), np.array(astuple(WEIGHTS))
    features = np.zeros((8, len(weights)))
    features[:, 1] = rng.uniform(0.5, 4, 8)
    times_s = rng.uniform(REFRACTORY_S, 0.5, 8).cumsum()
    table = CandidateTable(times_s, features, np.full(8, 0.8), rng.random(8), np.arange(0))
    subsets = [np.array(x) for size in range(1, 9) for x in combinations(range(8), size)]
    assert table.choose(WEIGHTS).tolist() == max(subsets, key=lambda x: table.sum_features(x) @ weights).tolist()


def test_a_dropped_beat_leaves_both_the_trace_and_the_truth():
    examples = list(cut_resting(synthetic_record().keep_leads(["II"]), 11, np.random.default_rng(0)))
    assert [score_weights([x], WEIGHTS) for x in examples] == [BeatCount(n, n, n) for n in (11, 11, 10)]


def test_a_record_whose_beats_the_cart_counted_otherwise_is_not_used():
    assert not list(cut_resting(synthetic_record(), 12, np.random.default_rng(0)))


def test_the_command_keeps_the_halves_apart(tmp_path, capsys):
    rows = ["record,time_s"]
    for name, duration_s in (("104", 120), ("101", 60), ("207", 60)):
        write_record(synthetic_record(360, duration_s=duration_s).keep_leads(["II"]), tmp_path / f"{name}.hea")
        rows += [f"{name},{time_s}" for time_s in regular_beats(duration_s=duration_s)]
    (tmp_path / "beats.csv").write_text("\n".join(rows))
    main([str(tmp_path)])
    *_, fitting, other = capsys.readouterr().out.splitlines()
    assert "fitting half, 2 examples" in fitting
    assert "other half, 1 examples" in other
    assert other.endswith("1.0000 / 1.0000")

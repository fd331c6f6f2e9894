from pathlib import Path

import numpy as np
import pytest

from services.analysis import Analysis
from services.diagnosis.reading import diagnose
from services.errors import LatidoError
from services.formats import write_record
from services.inference.cards import read_cards
from services.inference.estimators import read_model, write_model
from services.inference.findings.model import OUTPUTS, to_channels
from services.training.findings import ensemble, train
from services.training.findings.baselines import BEST, HYBRID, Task, fit_candidates, select_features
from services.training.findings.dataset import HELD_OUT, LabelledRecord, find_examples, tabulate_labels
from services.training.findings.evaluation import find_g_threshold
from services.training.findings.network import Learner, Recipe, fit_network
from tests.synthetic import irregular_beats, synthetic_record

AF_CODE, SINUS_CODE = "164889003", "426783006"
SMALL = Recipe((4, 6), 5, (7,), epochs=8, batch=6, learning_rate=0.03, dropout=0, number_dropout=0)


def make_record(seed, fibrillating):
    rhythm = {"pr_ms": None, "beats_s": irregular_beats(90, seed=seed)} if fibrillating else {}
    return synthetic_record(100, 62 + seed % 30, axis_deg=20 + seed % 50, seed=seed, **rhythm)


def write_database(folder, count):
    rows = ["record,dx,fold"]
    for seed in range(count):
        write_record(make_record(seed, seed % 2), folder / f"r{seed}.csv")
        rows.append(f"r{seed},{AF_CODE if seed % 2 else SINUS_CODE},{(1, 2, 3, 4, 9)[seed % 5]}")
    (folder / "labels.csv").write_text("\n".join(rows))


def test_training_writes_models_that_read_new_records_and_a_card(tmp_path, monkeypatch):
    monkeypatch.setattr(ensemble, "RECIPE", SMALL)
    monkeypatch.setattr(ensemble, "TREES_PER_CLASS", 2)
    write_database(tmp_path, 30)
    train([tmp_path], tmp_path / "out", jobs=1, progress=lambda _: None)
    fibrillating, sinus = (diagnose(Analysis(make_record(77, x)), tmp_path / "out") for x in (True, False))
    assert fibrillating.calls["AF"].present
    assert sinus.calls["NSR"].present
    assert sinus.calls["LBBB"].unjudged  # it has seen none
    (card,) = read_cards(tmp_path / "out")
    assert "24 fitted, 6 held out" in card.split


@pytest.mark.parametrize(("count", "code"), [(0, "train_no_codes"), (3, "train_few_records")])
def test_unfit_data_is_refused_with_the_reason(tmp_path, count, code):
    write_database(tmp_path, count)
    with pytest.raises(LatidoError) as refusal:
        train([tmp_path], tmp_path / "out", jobs=1, progress=lambda _: None)
    assert refusal.value.code == code


def test_codes_come_from_headers_and_a_patient_stays_on_one_side(tmp_path):
    for number in range(60):
        (tmp_path / f"r{number}.hea").write_text(f"r{number} 12 500 5000\n# Dx: {AF_CODE},59118001\n")
    (tmp_path / "labels.csv").write_text("record,patient\n" + "".join(f"r{x},p{x % 30}\n" for x in range(60)))
    examples = find_examples([tmp_path], tmp_path)
    assert {x.codes for x in examples} == {frozenset({"AF", "RBBB"})}
    assert len({(x.patient, x.part) for x in examples}) == 30
    assert {x.part for x in examples} == {HELD_OUT, 0, 1, 2, 3}


def test_a_label_that_a_database_omits_is_unknown_there_and_slow_sinus_rhythm_is_bradycardia():
    described = [("main", {"NSR", "LAD"}), ("main", {"AF"}), ("main", {"NSR"}), ("other", {"AF"})]
    examples = [LabelledRecord(Path(), name, "", 0, frozenset(codes), frozenset()) for name, codes in described]
    labels = tabulate_labels(examples, np.array([50, 50, 70, 70]))
    assert labels.known[:, OUTPUTS.index("LAD")].tolist() == [True, True, True, False]
    assert labels.known[:, OUTPUTS.index("AF")].all()
    assert labels.clinical[:, OUTPUTS.index("SB")].tolist() == [True, False, False, False]


def test_the_gradients_match_finite_differences():
    random = np.random.default_rng(0)
    maps, numbers, error = (
        to_channels(random.normal(size=(3, 2, 96))),
        random.normal(size=(3, 4)),
        random.normal(size=(3, 2)),
    )
    learner = Learner(maps.shape[1:], 4, np.array([0.5, 0.5]), SMALL, random)
    learner.forward(maps, numbers)
    for array, gradient in zip(learner.parameters, learner.backward(error), strict=True):
        place = np.unravel_index(np.abs(gradient).argmax(), array.shape)
        start, values, losses = array[place], [], []
        for step in (1e-5, -1e-5):
            array[place] = start + step
            values.append(float(array[place]))
            losses.append((learner.forward(maps, numbers) * error).sum())
        array[place] = start
        assert np.subtract(*losses) / np.subtract(*values) == pytest.approx(gradient[place], rel=0.01)


def test_a_stored_network_predicts_as_fitted_and_ignores_unknown_labels(tmp_path):
    random = np.random.default_rng(0)
    truth = random.random(400) < 0.5
    rows = random.normal(0, 0.05, (400, 96 + 3)).astype(np.float32)
    rows[:, 60:75] += np.where(truth, -0.3, 0.3)[:, None]
    known = np.arange(400) < 130
    network = fit_network(rows, 1.0 * (truth == known)[:, None], 1.0 * known[:, None], 1, SMALL, seed=0)
    write_model(tmp_path / "network.npz", {"network": network})
    logits = read_model(tmp_path / "network.npz")["network"].predict(rows)
    np.testing.assert_allclose(logits, network.predict(rows), atol=1e-5)
    assert ((logits[:, 0] > 0) == truth).mean() > 0.95


def test_the_threshold_of_best_g_lies_at_the_prevalence_for_calibrated_scores():
    random = np.random.default_rng(0)
    truth = random.random(50_000) < 0.1
    evidence = 2 * random.normal(np.where(truth, 1, -1))  # the log likelihood ratio of these two normals
    assert find_g_threshold(1 / (1 + 9 * np.exp(-evidence)), truth) == pytest.approx(0.1, abs=0.02)


def test_the_baselines_drop_useless_and_redundant_features_and_learn_the_rest():
    random = np.random.default_rng(1)
    truth = random.random(1200) < 0.4
    useful = random.normal(3 * truth)
    rows = np.column_stack([useful, 2 * useful, random.normal(size=1200)])
    redundant = np.abs(np.corrcoef(rows.T)) >= 0.95
    assert select_features(rows, truth, redundant) in ([0], [1])
    outputs = fit_candidates(Task(rows, truth, np.arange(600), np.arange(600, 900)), redundant)
    for name in (HYBRID, BEST):
        assert (outputs[name].called == truth)[900:].mean() > 0.8

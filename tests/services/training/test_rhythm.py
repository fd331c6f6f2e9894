import numpy as np
import pytest
from sklearn.metrics import f1_score

from services.analysis import Analysis
from services.errors import LatidoError
from services.formats import write_record
from services.inference.cards import read_cards
from services.inference.rhythm.model import judge_rhythm
from services.training import rhythm
from services.training.measuring import find_labelled
from services.training.rhythm import baselines as rhythm_baselines
from services.training.rhythm import network as rhythm_network
from tests.synthetic import irregular_beats, synthetic_record


def make_record(label, seed):
    options = {
        "N": {"heart_rate_bpm": 65 + seed},
        "A": {"pr_ms": None, "beats_s": irregular_beats(seed=seed)},
        "O": {"heart_rate_bpm": 125 + seed},
        "~": {"heart_rate_bpm": 65 + seed, "noise_mv": 0.06},
    }
    return synthetic_record(rate_hz=200, seed=seed, **options[label]).keep_leads(["I"])


def write_database(folder, labels, each):
    names = {f"r{k}_{seed}": (label, seed) for k, label in enumerate(labels) for seed in range(each)}
    for name, (label, seed) in names.items():
        write_record(make_record(label, seed), folder / f"{name}.hea")
    (folder / "REFERENCE.csv").write_text("".join(f"{name},{label}\n" for name, (label, _) in names.items()))


def test_gradients_match_finite_differences():
    rng = np.random.default_rng(0)
    network = rhythm_network.start_network(5, 3, 4, rng)
    rows, beats, labels = rng.normal(size=(3, 5)), [rng.normal(size=(n, 3)) for n in (4, 7, 5)], np.array([0, 3, 1])
    gradients = rhythm_network.find_gradients(network, rows, beats, labels, np.ones(1))

    def loss():
        return -np.mean([np.log(network.judge(*x)[label]) for *x, label in zip(rows, beats, labels, strict=True)])

    for array, gradient in zip(rhythm_network.list_parameters(network), gradients, strict=True):
        steepest, before = np.abs(gradient).argmax(), loss()
        array.flat[steepest] += 1e-4
        assert (loss() - before) / 1e-4 == pytest.approx(gradient.flat[steepest], rel=0.02)


def test_the_challenge_score_leaves_out_the_noisy_class():
    labels, calls = np.random.default_rng(0).integers(4, size=(2, 200))
    expected = f1_score(labels, calls, labels=[0, 1, 2], average="macro")
    assert rhythm_baselines.score_challenge(labels, calls) == pytest.approx(expected)


def test_training_writes_a_model_and_scores_every_baseline(tmp_path, monkeypatch):
    monkeypatch.setattr(rhythm, "FOLDS", 2)
    monkeypatch.setattr(rhythm, "NETWORKS", 1)
    monkeypatch.setitem(rhythm.BOOSTING, "max_iter", 5)
    write_database(tmp_path, "NAO~", each=6)
    (tmp_path / "r0_0.hea").write_text("damaged")
    messages = []
    rhythm.train([tmp_path], tmp_path / "out", jobs=1, progress=messages.append)
    assert any(message.startswith("Left out r0_0") for message in messages)
    calls = [judge_rhythm(Analysis(make_record(label, 7)), folder=tmp_path / "out").label for label in "NAO~"]
    assert calls == list("NAO~")
    (card,) = read_cards(tmp_path / "out")
    assert card.headlines[0].estimate.value > 0.8
    assert len(card.tables[0].rows) == 3 + 3 * 3


def test_unfit_data_are_refused_with_the_reason(tmp_path):
    with pytest.raises(LatidoError) as refusal:
        rhythm.train([tmp_path], tmp_path / "out", jobs=1, progress=print)
    assert refusal.value.code == "train_no_labels"
    write_database(tmp_path, "NA", each=1)
    with pytest.raises(LatidoError) as refusal:
        rhythm.train([tmp_path], tmp_path / "out", jobs=1, progress=print)
    assert (refusal.value.code, refusal.value.message.values["other"]) == ("train_class_too_small", 0)


def test_a_labels_table_names_patients_and_unknown_labels_are_passed_over(tmp_path):
    write_database(tmp_path, "N", each=3)
    (tmp_path / "labels.csv").write_text("record,rhythm,patient\nr0_0,N,p1\nr0_1,VT,p1\nr0_2,n\n")
    found = find_labelled([tmp_path], tmp_path, "rhythm", {"n": "N"})
    assert [(x.path.stem, x.label, x.patient) for x in found] == [("r0_0", "N", "p1"), ("r0_2", "N", "r0_2")]

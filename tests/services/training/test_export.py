import numpy as np
import pytest
from sklearn.datasets import make_classification
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import GaussianNB
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from services.errors import LatidoError
from services.inference.estimators import read_model, write_model
from services.training.export import export, fit_scaler, join_trees

CLASSIFIERS = {
    "boosting": lambda: HistGradientBoostingClassifier(max_iter=15, random_state=0),
    "logistic": lambda: make_pipeline(StandardScaler(), LogisticRegression()),
    "naive Bayes": GaussianNB,
    "tanh network": lambda: MLPClassifier((18,), activation="tanh", tol=0.1, random_state=0),
    "deep network": lambda: MLPClassifier((16, 8), tol=0.1, random_state=0),
}


def make_data(classes=2):
    return make_classification(400, 12, n_informative=6, n_classes=classes, random_state=0)


@pytest.mark.parametrize("classes", [2, 4])
@pytest.mark.parametrize("kind", CLASSIFIERS)
def test_a_stored_model_predicts_what_the_fitted_one_did(kind, classes, tmp_path):
    rows, labels = make_data(classes)
    fitted = CLASSIFIERS[kind]().fit(rows[:300], labels[:300])
    write_model(tmp_path / "model.npz", {"model": export(fitted)})
    predicted = read_model(tmp_path / "model.npz")["model"].predict(rows)
    np.testing.assert_allclose(predicted, fitted.predict_proba(rows)[:, int(classes == 2) :], atol=1e-6)


def test_joined_forests_keep_their_scores_and_their_way_with_missing_values():
    rows, labels = make_data()
    rows[np.random.default_rng(0).random(rows.shape) < 0.2] = np.nan
    fitted = [CLASSIFIERS["boosting"]().fit(rows, target) for target in (labels, np.isnan(rows[:, 0]))]
    expected = np.column_stack([model.decision_function(rows) for model in fitted])
    np.testing.assert_allclose(join_trees([export(model) for model in fitted]).predict(rows), expected, atol=1e-5)


def test_the_scaler_fills_clips_and_standardises():
    scaler = fit_scaler(np.array([[1.0, np.nan], [2.0, np.nan], [3.0, np.nan]]))
    np.testing.assert_allclose(scaler.predict(np.array([[np.nan, 5], [1e9, np.nan]])), [[0, 0], [3, 0]])


def test_a_file_is_reproducible_and_holds_no_pickle(tmp_path):
    parts = {"names": ("a", "b"), "limits": {"low": 0.5}, "weights": np.ones(3, np.float16)}
    for name in ("first.npz", "second.npz"):
        write_model(tmp_path / name, parts)
    assert (tmp_path / "first.npz").read_bytes() == (tmp_path / "second.npz").read_bytes()
    assert read_model(tmp_path / "first.npz")["limits"] == {"low": 0.5}
    with pytest.raises(ValueError, match="allow_pickle"):
        write_model(tmp_path / "objects.npz", {"objects": np.array([object()])})


@pytest.mark.parametrize("content", [None, b"", b"PK\x03\x04 cut short", b"not a model"])
def test_a_missing_or_damaged_file_is_explained(content, tmp_path):
    if content is not None:
        (tmp_path / "model.npz").write_bytes(content)
    with pytest.raises(LatidoError) as refusal:
        read_model(tmp_path / "model.npz")
    assert refusal.value.code == "model_unreadable"

"""Fitted models as plain arrays. They predict with NumPy alone, and are stored as .npz files without pickles.

A file holds the arrays, and one JSON description of how they nest and of the input columns that they were fitted on.
A new kind of model is a frozen dataclass that derives from `Estimator`, whose fields are arrays, JSON values, other
estimators or tuples of them.
"""

import hashlib
import json
import zipfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from functools import cache, cached_property
from itertools import product, zip_longest
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from services.arrays import BoolArray, FloatArray, IntArray
from services.atomic import replace_whole
from services.errors import LatidoError

FORMAT_VERSION = 1
MODELS_DIR = Path(__file__).resolve().parents[2] / "models"
# A file without input names was fitted on the inputs of the first release. These are the digests of their names.
_UNNAMED_INPUTS = ("1854fdd3", "1e896af5", "8d67fd90", "4aee51da", "2049d4c4", "54ec0c87", "ee4ba1da", "9f69615b")


def sigmoid(scores: FloatArray) -> FloatArray:
    return np.exp(-np.logaddexp(0, -scores))


def softmax(scores: FloatArray) -> FloatArray:
    shares = np.exp(scores - scores.max(axis=1, keepdims=True))
    return shares / shares.sum(axis=1, keepdims=True)


FUNCTIONS: dict[str, Callable[[FloatArray], FloatArray]] = {
    "identity": lambda scores: scores,
    "logistic": sigmoid,
    "softmax": softmax,
    "tanh": np.tanh,
    "relu": lambda scores: np.maximum(scores, 0),
}


@dataclass(frozen=True, eq=False)
class Estimator:
    """Maps (rows, features) to (rows, outputs). With two classes, the one output is the second's probability."""

    kinds: ClassVar[dict[str, type["Estimator"]]] = {}

    def __init_subclass__(cls) -> None:
        Estimator.kinds[cls.__name__] = cls

    def predict(self, rows: FloatArray) -> FloatArray:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Scaler(Estimator):
    """Fills missing values, clips, then standardises."""

    fill: FloatArray
    low: FloatArray
    high: FloatArray
    mean: FloatArray
    scale: FloatArray

    def predict(self, rows: FloatArray) -> FloatArray:
        return (np.where(np.isnan(rows), self.fill, rows).clip(self.low, self.high) - self.mean) / self.scale


@dataclass(frozen=True, eq=False)
class Columns(Estimator):
    kept: IntArray

    def predict(self, rows: FloatArray) -> FloatArray:
        return rows[:, self.kept]


@dataclass(frozen=True, eq=False)
class Dense(Estimator):
    """One layer of a network, or a whole linear model. `weights` are (features, outputs)."""

    weights: FloatArray
    bias: FloatArray
    function: str = "identity"

    def predict(self, rows: FloatArray) -> FloatArray:
        return FUNCTIONS[self.function](rows @ self.weights + self.bias)


@dataclass(frozen=True, eq=False)
class NaiveBayes(Estimator):
    """Gaussian naive Bayes. `means` and `variances` are (classes, features)."""

    priors: FloatArray
    means: FloatArray
    variances: FloatArray

    def predict(self, rows: FloatArray) -> FloatArray:
        surprise = (rows[:, None] - self.means) ** 2 / self.variances + np.log(self.variances)
        probabilities = softmax(np.log(self.priors) - surprise.sum(axis=2) / 2)
        return probabilities[:, 1:] if len(self.priors) == 2 else probabilities


@dataclass(frozen=True, eq=False)
class Trees(Estimator):
    """Boosted trees, with all their nodes in flat arrays. Each tree adds the value of a leaf to one output.

    A node's left child follows it, and its right child lies `right` places on. A leaf has `right` zero. `value` is a
    branch's threshold or a leaf's contribution.
    """

    roots: IntArray
    outputs: IntArray
    feature: IntArray
    value: FloatArray
    right: IntArray
    missing_left: BoolArray
    bias: FloatArray
    function: str = "identity"

    def predict(self, rows: FloatArray) -> FloatArray:
        # NaN fails every test, and so goes right. A node that sends it left reads a copy with -inf in its place.
        pairs = np.empty((*rows.shape, 2), np.float32)
        pairs[..., 0], pairs[..., 1] = rows, np.fmax(rows, -np.inf)
        sums = np.array([self._grid.add_leaves(row.ravel(), len(self.bias)) for row in pairs])
        return FUNCTIONS[self.function](self.bias + sums.reshape(len(rows), -1))

    @cached_property
    def _grid(self) -> "_TreeGrid":
        is_branch, sizes = self.right > 0, np.diff(self.roots, append=len(self.right))
        branches, leaves = np.flatnonzero(is_branch), np.flatnonzero(~is_branch)
        tree = np.arange(len(sizes)).repeat(sizes)
        first_branch, first_leaf = branches.searchsorted(self.roots), leaves.searchsorted(self.roots)
        height = int(sizes.max()) // 2
        places = np.empty(len(tree), np.min_scalar_type(-2 * height - 2))
        places[branches] = np.arange(len(branches)) - first_branch[tree[branches]]
        places[leaves] = height + np.arange(len(leaves)) - first_leaf[tree[leaves]]

        def lay_out(values: np.ndarray) -> np.ndarray:
            grid = np.zeros((height, len(sizes)), values.dtype)
            grid[places[branches], tree[branches]] = values
            return grid

        left, right = places[branches + 1], places[branches + self.right[branches]]
        return _TreeGrid(
            lay_out(2 * self.feature[branches].astype(np.intp) + self.missing_left[branches]),
            lay_out(self.value[branches]),
            lay_out(right - places[branches]),
            lay_out(right - left),
            places[self.roots],
            first_leaf - height,
            self.value[leaves].astype(float),
            self.outputs.astype(np.intp),
        )


@dataclass(frozen=True, eq=False)
class _TreeGrid:
    """Trees as columns, with each one's branches in order down its column. Its leaves are the places below the grid.

    Making every test and then sweeping down the rows is quicker than following each tree about in memory.
    """

    columns: IntArray
    thresholds: FloatArray
    to_right: IntArray
    left_is_nearer_by: IntArray
    starts: IntArray
    leaf_offsets: IntArray
    leaf_values: FloatArray
    outputs: IntArray

    def add_leaves(self, row: FloatArray, output_count: int) -> np.ndarray:
        steps = self.to_right - (row.take(self.columns) <= self.thresholds) * self.left_is_nearer_by
        places = self.starts.copy()
        for place, step in enumerate(steps):
            places += (places == place) * step
        return np.bincount(self.outputs, self.leaf_values.take(self.leaf_offsets + places), output_count)


@dataclass(frozen=True, eq=False)
class Chain(Estimator):
    """Each step takes the output of the one before: a pipeline, or the layers of a network."""

    steps: tuple[Estimator, ...]

    def predict(self, rows: FloatArray) -> FloatArray:
        for step in self.steps:
            rows = step.predict(rows)
        return rows


@dataclass(frozen=True, eq=False)
class Average(Estimator):
    members: tuple[Estimator, ...]

    def predict(self, rows: FloatArray) -> FloatArray:
        return np.add.reduce([member.predict(rows) for member in self.members]) / len(self.members)


@dataclass(frozen=True, eq=False)
class SideBySide(Estimator):
    """Every member sees the same rows, and their outputs are joined."""

    members: tuple[Estimator, ...]

    def predict(self, rows: FloatArray) -> FloatArray:
        return np.concatenate([member.predict(rows) for member in self.members], axis=1)


def name_columns(*parts: str | Iterable[object]) -> list[str]:
    """Column names from every combination of the parts: ("p t", "max min") gives p/max, p/min, t/max and t/min."""
    return ["/".join(map(str, x)) for x in product(*(x.split() if isinstance(x, str) else x for x in parts))]


@cache
def load_model(folder: Path, file: str, inputs: tuple[str, ...]) -> dict[str, Any]:
    """A model's parts, read once. Refuses a model that was not fitted on exactly these input columns, in this order."""
    parts = read_model(folder / file)
    stored = parts.pop("inputs", None)
    if stored is None and hashlib.sha256(" ".join(inputs).encode()).hexdigest()[:8] not in _UNNAMED_INPUTS:
        raise LatidoError(
            "model_unnamed", "The model file {file} is from an earlier version. Train it again.", file=file
        )
    for number, (fitted, computed) in enumerate(zip_longest(stored or inputs, inputs, fillvalue="—"), start=1):
        if fitted != computed:
            raise LatidoError(
                "model_inputs_differ",
                "The model file {file} was trained on other inputs: number {number} is {fitted} in the file, and "
                "{computed} in this version. Reinstall Latido, or train the model again.",
                file=file,
                number=number,
                fitted=fitted,
                computed=computed,
            )
    return parts


def write_model(path: Path, parts: Mapping[str, Any]) -> None:
    """Store named estimators, arrays and JSON values, with the column names under "inputs". It is reproducible."""
    arrays: list[np.ndarray] = []
    description = json.dumps({"version": FORMAT_VERSION, "parts": _describe(parts, arrays)})
    path.parent.mkdir(parents=True, exist_ok=True)
    entries = {"description": np.frombuffer(description.encode(), np.uint8)} | {str(i): a for i, a in enumerate(arrays)}
    with replace_whole(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, array in entries.items():
            entry = zipfile.ZipInfo(f"{name}.npy")  # undated, unlike those of np.savez
            entry.compress_type = zipfile.ZIP_DEFLATED
            with archive.open(entry, "w") as stream:
                np.save(stream, array, allow_pickle=False)
    load_model.cache_clear()


def read_model(path: Path) -> dict[str, Any]:
    """What `write_model` stored. Lists come back as tuples, and half-precision arrays in single precision."""
    try:
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as arrays:
            description = json.loads(arrays["description"].tobytes())
            if description["version"] != FORMAT_VERSION:
                raise ValueError("another format version")
            return _build(description["parts"], arrays)
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise LatidoError(
            "model_unreadable",
            "The model file {file} is missing, damaged or from another version. Reinstall Latido, or train the "
            "model again.",
            file=path.name,
        ) from error


def _describe(part: Any, arrays: list[np.ndarray]) -> Any:
    if isinstance(part, np.ndarray):
        arrays.append(part)
        return {"$array": str(len(arrays) - 1)}
    if isinstance(part, Estimator):
        return {"$kind": type(part).__name__} | {f.name: _describe(getattr(part, f.name), arrays) for f in fields(part)}
    if isinstance(part, Mapping):
        return {name: _describe(item, arrays) for name, item in part.items()}
    if isinstance(part, tuple | list):
        return [_describe(item, arrays) for item in part]
    return part.item() if isinstance(part, np.generic) else part


def _build(part: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    if isinstance(part, list):
        return tuple(_build(item, arrays) for item in part)
    if not isinstance(part, dict):
        return part
    if "$array" in part:
        array = arrays[part["$array"]]
        return array.astype(np.float32) if array.dtype == np.float16 else array
    built = {name: _build(item, arrays) for name, item in part.items() if name != "$kind"}
    return Estimator.kinds[part["$kind"]](**built) if "$kind" in part else built


def choose_folder(folder: Path, file: str) -> Path:
    """The folder to take a model from. `latido train` writes one model, so a folder may lack the others."""
    return folder if folder == MODELS_DIR or (folder / file).exists() else MODELS_DIR

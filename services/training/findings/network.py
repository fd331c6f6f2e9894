"""Fits a `BeatNetwork` by backpropagation.

scikit-learn's networks have no convolutions, no dropout, no augmentation and no way to leave a label unknown.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from services.arrays import FloatArray
from services.inference.estimators import Dense, sigmoid
from services.inference.findings.model import KERNEL, STRIDE, BeatNetwork, gather_patches, split_rows, to_channels
from services.training.export import fit_scaler

MOMENTUM = 0.9
WARM_UP_SHARE = 0.08
RARE_PREVALENCE, MOST_EMPHASIS = 0.1, 5.0  # the positives of a rarer class count for more, up to this much
_NEWTON_SCHULZ = (3.4445, -4.7750, 2.0315)  # of the Muon optimiser: drives every singular value towards one
_NEWTON_SCHULZ_STEPS = 3
_MUON_SCALE = 0.2  # gives its steps the size of Adam's, so that the two share a learning rate


@dataclass(frozen=True)
class Recipe:
    channels: tuple[int, ...] = (32, 48, 64, 64)
    number_units: int = 128
    head_units: tuple[int, ...] = (192,)
    epochs: int = 32
    batch: int = 256
    learning_rate: float = 0.008
    weight_decay: float = 0.4
    dropout: float = 0.3
    number_dropout: float = 0.25
    lead_dropout: float = 0.1  # of each chest lead
    gain_sd: float = 0.08
    shift_sd_samples: float = 1.0
    offset_sd_mv: float = 0.01


def fit_network(
    rows: FloatArray, targets: FloatArray, weights: FloatArray, lead_count: int, recipe: Recipe, seed: int
) -> BeatNetwork:
    """`targets` are (rows, outputs) between 0 and 1, and `weights` say how much each counts: 0 where it is unknown."""
    random = np.random.default_rng(seed)
    beats_mv, numbers = split_rows(rows, lead_count)
    scaler = fit_scaler(numbers, clip_sd=5)
    numbers = scaler.predict(numbers).astype(np.float32)
    prevalence = ((targets * weights).sum(axis=0) + 0.5) / (weights.sum(axis=0) + 1)
    emphasis = np.clip(np.sqrt(RARE_PREVALENCE / prevalence), 1, MOST_EMPHASIS)
    learner = Learner(to_channels(beats_mv[:1]).shape[1:], numbers.shape[1], prevalence, recipe, random)
    batches = [
        batch
        for _ in range(recipe.epochs)
        for batch in np.array_split(random.permutation(len(rows)), max(1, len(rows) // recipe.batch))
    ]
    for step, batch in enumerate(batches):
        logits = learner.forward(to_channels(_augment(beats_mv[batch], recipe, random)), numbers[batch])
        chances, wanted = sigmoid(logits), targets[batch]
        error = (chances * (1 - wanted) - emphasis * wanted * (1 - chances)) * weights[batch] / len(batch)
        gradients = learner.backward(error.astype(np.float32))
        done = (step + 0.5) / len(batches)
        learner.step(gradients, recipe.learning_rate * min(done / WARM_UP_SHARE, (1 - done) / (1 - WARM_UP_SHARE)))
    layers = [Dense(layer.weights.astype(np.float16), layer.bias, layer.function) for layer in learner.layers]
    count = len(recipe.channels)
    return BeatNetwork(lead_count, scaler, tuple(layers[:count]), layers[count], tuple(layers[count + 1 :]))


def _augment(beats_mv: FloatArray, recipe: Recipe, random: np.random.Generator) -> FloatArray:
    """The beats as another recording might have caught them: shifted, tilted, and with other gains."""
    count, leads, length = beats_mv.shape
    shifts = np.rint(random.normal(0, recipe.shift_sd_samples, count)).astype(int)
    index = np.clip(np.arange(length) + shifts[:, None], 0, length - 1)
    moved = np.take_along_axis(beats_mv, index[:, None], axis=2)
    gain = np.exp(random.normal(0, recipe.gain_sd, (count, 1, 1)) + random.normal(0, recipe.gain_sd, (count, leads, 1)))
    gain[:, 2:] *= random.random((count, max(leads - 2, 0), 1)) >= recipe.lead_dropout
    offset, tilt = random.normal(0, recipe.offset_sd_mv, (2, count, leads, 1)).astype(np.float32)
    return moved * gain.astype(np.float32) + offset + tilt * np.linspace(-1, 1, length, dtype=np.float32)


class Learner:
    """The layers in the order convolutions, numbers, head, with what one step of training must remember."""

    def __init__(
        self, shape: tuple[int, ...], numbers: int, prevalence: FloatArray, recipe: Recipe, random: np.random.Generator
    ) -> None:
        self.recipe, self.random, self.depth = recipe, random, len(recipe.channels)
        self.map_units = shape[0] // STRIDE**self.depth * recipe.channels[-1]
        sizes = [
            *((KERNEL * before, after) for before, after in pairwise((shape[1], *recipe.channels))),
            (numbers, recipe.number_units),
            *pairwise((self.map_units + recipe.number_units, *recipe.head_units)),
        ]
        self.layers = [
            Dense(random.normal(0, size[0] ** -0.5, size).astype("f"), np.zeros(size[1], "f"), "relu") for size in sizes
        ]
        prior = np.log(prevalence / (1 - prevalence)).astype("f")
        self.layers.append(Dense(random.normal(0, 0.01, (sizes[-1][1], len(prior))).astype("f"), prior))
        self.parameters = [array for layer in self.layers for array in (layer.weights, layer.bias)]
        self.velocities = [np.zeros_like(array) for array in self.parameters]
        self.powers = [np.zeros_like(array) for array in self.parameters]
        self.steps = 0
        self.seen: list[tuple[FloatArray, FloatArray, FloatArray | None]] = []

    def forward(self, maps: FloatArray, numbers: FloatArray) -> FloatArray:
        self.seen = []
        count = len(maps)
        for _ in range(self.depth):
            flat = self._apply_next(gather_patches(maps))
            maps = flat.reshape(count, -1, flat.shape[1])
        hidden = np.hstack([maps.reshape(count, -1), self._apply_next(numbers, self.recipe.number_dropout)])
        while len(self.seen) < len(self.layers):
            hidden = self._apply_next(hidden, self.recipe.dropout)
        return hidden

    def _apply_next(self, inputs: FloatArray, dropout: float = 0) -> FloatArray:
        layer, kept = self.layers[len(self.seen)], None
        if dropout:
            kept = (self.random.random(inputs.shape, np.float32) >= dropout) * np.float32(1 / (1 - dropout))
            inputs = inputs * kept
        outputs = layer.predict(inputs)
        self.seen.append((inputs, outputs, kept))
        return outputs

    def backward(self, error: FloatArray) -> list[FloatArray]:
        """The gradient for each of `parameters`, given that of the logits."""
        gradients: list[FloatArray] = []
        count = len(error)
        for index in reversed(range(len(self.layers))):
            layer, (inputs, outputs, kept) = self.layers[index], self.seen[index]
            if index == self.depth:
                map_error, error = np.hsplit(error, [self.map_units])
            if layer.function == "relu":
                error = error.reshape(outputs.shape) * (outputs > 0)
            gradients[:0] = inputs.T @ error, np.ones(len(error), error.dtype) @ error
            if index == self.depth:
                error = map_error
            elif index:
                error = error @ layer.weights.T
                error = _scatter_patches(error, count) if index < self.depth else error
                error = error if kept is None else error * kept
        return gradients

    def step(self, gradients: list[FloatArray], rate: float) -> None:
        """Muon for the hidden weights, which then need far fewer epochs; Adam for the biases and the last layer."""
        self.steps += 1
        state = zip(self.parameters, gradients, self.velocities, self.powers, strict=True)
        for array, gradient, velocity, power in state:
            velocity += (1 - MOMENTUM) * (gradient - velocity)
            if array.ndim == 2:
                array *= 1 - rate * self.recipe.weight_decay
            if array.ndim == 2 and array is not self.layers[-1].weights:
                array -= rate * _MUON_SCALE * max(array.shape) ** 0.5 * _orthogonalise(velocity)
            else:
                power += max(0.01, 1 / self.steps) * (gradient**2 - power)
                array -= rate * velocity / (np.sqrt(power) + 1e-8)


def _scatter_patches(patches: FloatArray, count: int) -> FloatArray:
    """The transpose of `gather_patches`."""
    halves = patches.reshape(count, -1, 2, patches.shape[1] // 2)
    padded = np.zeros((count, halves.shape[1] + 1, halves.shape[3]), patches.dtype)
    padded[:, :-1] = halves[:, :, 0]
    padded[:, 1:] += halves[:, :, 1]
    return padded.reshape(count, -1, patches.shape[1] // KERNEL)[:, 1:-1]


def _orthogonalise(matrix: FloatArray) -> FloatArray:
    if matrix.shape[0] > matrix.shape[1]:
        return _orthogonalise(matrix.T).T
    first, second, third = _NEWTON_SCHULZ
    matrix = matrix / (np.linalg.norm(matrix) + 1e-12)
    for _ in range(_NEWTON_SCHULZ_STEPS):
        gram = matrix @ matrix.T
        matrix = first * matrix + (second * gram + third * gram @ gram) @ matrix
    return matrix

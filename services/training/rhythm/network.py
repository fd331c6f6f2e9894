"""Fits a `PoolingNetwork` by backpropagation; scikit-learn has no network that takes a varying number of beats."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from services.arrays import FloatArray, IntArray
from services.inference.estimators import Dense
from services.inference.rhythm.model import PoolingNetwork

BEAT_UNITS = (64, 48)
ROW_UNITS = 64
HEAD_UNITS = 96
EPOCHS = 16
BATCH = 64
MIN_STEPS = 300  # A small data set gets more epochs.
LEARNING_RATE = 0.004
WARM_UP_SHARE = 0.1
WEIGHT_DECAY = 0.15
ROW_DROPOUT = 0.3
HEAD_DROPOUT = 0.2
ROW_ABSENT_SHARE = 0.5  # Strips shown without their row: the beat layers would otherwise be left with little to learn.
MOMENTUM, POWER_MOMENTUM = 0.9, 0.99


def fit_pooling_network(
    rows: FloatArray, beats: Sequence[FloatArray], labels: IntArray, class_count: int, seed: int
) -> PoolingNetwork:
    """AdamW on scaled inputs, with a learning rate that rises briefly and then falls to zero."""
    random = np.random.default_rng(seed)
    network = start_network(rows.shape[1], beats[0].shape[1], class_count, random)
    parameters = list_parameters(network)
    velocities, powers = ([np.zeros_like(x) for x in parameters] for _ in range(2))
    batch_count = max(1, len(rows) // BATCH)
    epochs = max(EPOCHS, MIN_STEPS // batch_count)
    batches = [x for _ in range(epochs) for x in np.array_split(random.permutation(len(rows)), batch_count)]
    for step, batch in enumerate(batches, start=1):
        shown = rows[batch] * _draw_mask(random, rows[batch].shape, ROW_DROPOUT)
        shown[random.random(len(batch)) < ROW_ABSENT_SHARE] = 0
        head_mask = _draw_mask(random, (len(batch), len(network.head[0].weights)), HEAD_DROPOUT)
        gradients = find_gradients(network, shown, [beats[i] for i in batch], labels[batch], head_mask)
        done = (step - 0.5) / len(batches)
        rate = LEARNING_RATE * min(done / WARM_UP_SHARE, (1 - done) / (1 - WARM_UP_SHARE))
        for array, gradient, velocity, power in zip(parameters, gradients, velocities, powers, strict=True):
            velocity += max(1 - MOMENTUM, 1 / step) * (gradient - velocity)
            power += max(1 - POWER_MOMENTUM, 1 / step) * (gradient**2 + 1e-16 - power)
            array -= rate * (velocity / np.sqrt(power) + (WEIGHT_DECAY * array if array.ndim == 2 else 0))
    return network


def start_network(row_size: int, beat_size: int, class_count: int, random: np.random.Generator) -> PoolingNetwork:
    def start_layer(inputs: int, outputs: int, function: str = "relu") -> Dense:
        weights = random.normal(0, inputs**-0.5, (inputs, outputs))
        return Dense(weights.astype(np.float32), np.zeros(outputs, np.float32), function)

    return PoolingNetwork(
        tuple(start_layer(*sizes) for sizes in pairwise((beat_size, *BEAT_UNITS))),
        start_layer(row_size, ROW_UNITS),
        (start_layer(2 * BEAT_UNITS[-1] + ROW_UNITS, HEAD_UNITS), start_layer(HEAD_UNITS, class_count, "softmax")),
    )


def list_parameters(network: PoolingNetwork) -> list[FloatArray]:
    layers = (*network.beat_layers, network.row_layer, *network.head)
    return [array for layer in layers for array in (layer.weights, layer.bias)]


def find_gradients(
    network: PoolingNetwork, rows: FloatArray, beats: Sequence[FloatArray], labels: IntArray, head_mask: FloatArray
) -> list[FloatArray]:
    """Of the batch's mean cross-entropy, in the order of `list_parameters`."""
    counts = np.array([len(x) for x in beats])
    owners = np.repeat(np.arange(len(beats)), counts)
    by_beat, by_row = _run(network.beat_layers, np.concatenate(beats)), _run([network.row_layer], rows)
    described = np.split(by_beat[-1], np.cumsum(counts)[:-1])
    averaging = ((owners == np.arange(len(beats))[:, None]) / counts[:, None]).astype(rows.dtype)
    largest = np.array([x.max(axis=0) for x in described])
    by_head = _run(network.head, np.hstack([averaging @ by_beat[-1], largest, by_row[-1]]) * head_mask)

    error: FloatArray = (by_head[-1] - np.eye(by_head[-1].shape[1], dtype=rows.dtype)[labels]) / len(rows)
    head_gradients, error = _run_back(network.head, by_head, error)
    error = error @ network.head[0].weights.T * head_mask
    mean_error, max_error, row_error = np.hsplit(error, [largest.shape[1], 2 * largest.shape[1]])
    beat_error = averaging.T @ mean_error + max_error[owners] * (by_beat[-1] == largest[owners])
    return [
        *_run_back(network.beat_layers, by_beat, beat_error)[0],
        *_run_back([network.row_layer], by_row, row_error)[0],
        *head_gradients,
    ]


def _run(layers: Sequence[Dense], inputs: FloatArray) -> list[FloatArray]:
    """The inputs, then each layer's outputs."""
    values = [inputs]
    for layer in layers:
        values.append(layer.predict(values[-1]))
    return values


def _run_back(
    layers: Sequence[Dense], values: list[FloatArray], error: FloatArray
) -> tuple[list[FloatArray], FloatArray]:
    """The layers' gradients, and the error at the first layer's sums."""
    gradients: list[FloatArray] = []
    for index in reversed(range(len(layers))):
        if layers[index].function == "relu":
            error = error * (values[index + 1] > 0)
        gradients[:0] = values[index].T @ error, np.ones(len(error), error.dtype) @ error
        if index:
            error = error @ layers[index].weights.T
    return gradients, error


def _draw_mask(random: np.random.Generator, shape: tuple[int, ...], dropout: float) -> FloatArray:
    return (random.random(shape, np.float32) >= dropout) / np.float32(1 - dropout)

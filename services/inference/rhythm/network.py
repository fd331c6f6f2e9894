"""The rhythm model: boosted trees on a strip's features, blended with networks that look at every beat."""

from dataclasses import dataclass

import numpy as np

from services.arrays import FloatArray
from services.inference.estimators import Dense, Estimator
from services.inference.rhythm.inputs import RhythmInputs

BLEND = np.array([2 / 3, 1 / 3])  # Trees, then networks: the trees are the stronger alone.


@dataclass(frozen=True, eq=False)
class PoolingNetwork(Estimator):
    """Describes each beat, then pools the descriptions by mean and by maximum, so that one odd beat can decide."""

    beat_layers: tuple[Dense, ...]
    row_layer: Dense
    head: tuple[Dense, ...]

    def judge(self, row: FloatArray, beats: FloatArray) -> FloatArray:
        """The class probabilities of one strip, from scaled inputs."""
        for layer in self.beat_layers:
            beats = layer.predict(beats)
        hidden = np.concatenate([beats.mean(axis=0), beats.max(axis=0), self.row_layer.predict(row)])[None]
        for layer in self.head:
            hidden = layer.predict(hidden)
        return hidden[0]


@dataclass(frozen=True, eq=False)
class RhythmModel(Estimator):
    trees: Estimator
    row_scaler: Estimator
    beat_scaler: Estimator
    networks: tuple[PoolingNetwork, ...]

    def judge_apart(self, inputs: RhythmInputs) -> FloatArray:
        """(2, classes): the probabilities by the trees, and by the networks."""
        row, beats = self.row_scaler.predict(inputs.row), self.beat_scaler.predict(inputs.beats)
        by_networks = np.mean([network.judge(row, beats) for network in self.networks], axis=0)
        return np.array([self.trees.predict(inputs.row[None])[0], by_networks])

    def judge(self, inputs: RhythmInputs) -> FloatArray:
        return BLEND @ self.judge_apart(inputs)

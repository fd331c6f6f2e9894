"""Fits one left-to-right hidden Markov model to the mean beats of the cases, and one to those of the controls."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from sklearn.cluster import KMeans

from services.arrays import BoolArray, FloatArray, IntArray
from services.errors import LatidoError
from services.inference.acm.markov import LeftToRight, MarkovPair, compress_frames

STATES, GAUSSIANS = 30, 4
EM_ROUNDS = 3  # The beats are aligned already, so an even split into states is a close start.
PRIOR_FRAMES = 20.0  # Each Gaussian is drawn towards its state's spread, or it would shrink onto a few people.
MIN_VARIANCE = 1e-3  # Of compressed frames, whose spread is about 1.


def import_markov_model() -> type:
    """hmmlearn's model, made to keep the starting values it is given instead of first running 310 k-means fits."""
    try:
        from hmmlearn.hmm import GMMHMM
    except ImportError as error:
        raise LatidoError(
            "train_no_hmmlearn", "Training the ACM models needs hmmlearn. Install it with: pip install hmmlearn"
        ) from error

    class StartedModel(GMMHMM):
        def _init(self, X: FloatArray, lengths: IntArray | None = None) -> None:
            self.n_features = X.shape[1]
            self._init_covar_priors()
            self._fix_priors_shape()

    return StartedModel


def fit_markov_pair(beats: FloatArray, is_case: BoolArray) -> MarkovPair:
    """Fit both groups' models to beats given as (people, frames, series)."""
    typical_size = np.median(np.abs(beats), axis=(0, 1))
    frames = compress_frames(beats, typical_size)
    return MarkovPair(typical_size, *(export_markov(fit_group(frames[group])) for group in (is_case, ~is_case)))


def compare_held_out(beats: FloatArray, is_case: BoolArray, splits: Iterable[tuple[IntArray, IntArray]]) -> FloatArray:
    """The log-likelihood ratio per frame, cases over controls, of each held-out person; NaN for the others."""
    ratios = np.full(len(beats), np.nan)
    for fitted, held in splits:
        pair = fit_markov_pair(beats[fitted], is_case[fitted])
        ratios[held] = [np.subtract(*pair.predict(beat)[0]) for beat in beats[held]]
    return ratios


def fit_group(beats: FloatArray) -> Any:
    people, length, series = beats.shape
    parts = [x.reshape(-1, series) for x in np.array_split(beats, STATES, axis=1)]
    means = np.array([KMeans(GAUSSIANS, n_init=1, random_state=0).fit(x).cluster_centers_ for x in parts])
    variances = np.repeat([[x.var(axis=0) + MIN_VARIANCE] for x in parts], GAUSSIANS, axis=1)
    transitions = (1 - STATES / length) * np.eye(STATES) + STATES / length * np.eye(STATES, k=1)
    transitions[-1, -1] = 1
    model = import_markov_model()(
        STATES,
        GAUSSIANS,
        transmat_prior=1 + (transitions > 0),
        weights_prior=2.0,
        means_prior=means,
        means_weight=1e-3,
        covars_prior=(PRIOR_FRAMES - 3) / 2,  # hmmlearn's inverse-gamma form of that many frames.
        covars_weight=PRIOR_FRAMES * variances / 2,
        n_iter=EM_ROUNDS,
        params="tmcw",
    )
    model.startprob_, model.transmat_ = np.eye(STATES)[0], transitions
    model.weights_, model.means_, model.covars_ = np.full(means.shape[:2], 1 / GAUSSIANS), means.copy(), variances
    return model.fit(beats.reshape(-1, series), [length] * people)


def export_markov(model: Any) -> LeftToRight:
    arrays = (np.diag(model.transmat_), model.weights_, model.means_, model.covars_)
    return LeftToRight(*(np.asarray(x, np.float32) for x in arrays))

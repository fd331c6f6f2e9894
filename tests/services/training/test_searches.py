import numpy as np

from services.training.searches import eliminate_backward, search_exhaustively, select_forward


def score(subsets):
    """Feature 0 helps alone, 1 and 2 only together, 3 a little, and every feature has a cost."""
    has = [(subsets == feature).any(axis=1) for feature in range(4)]
    return 0.3 * has[0] + 0.5 * (has[1] & has[2]) + 0.02 * has[3] - 0.01 * np.shape(subsets)[1]


def test_forward_selection_misses_a_pair_that_the_other_searches_keep():
    assert select_forward(range(6), score) == [0, 3]
    assert search_exhaustively(range(6), score) == [0, 1, 2, 3]
    assert eliminate_backward(range(6), score, tolerance=0) == [0, 1, 2, 3]


def test_backward_elimination_trades_a_little_score_for_fewer_features():
    assert eliminate_backward(range(6), score, tolerance=0.02) == [0, 1, 2]

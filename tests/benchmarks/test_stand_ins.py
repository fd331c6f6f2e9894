from unittest.mock import Mock, patch

import numpy as np
import pytest

from benchmarks.stand_ins import use_numpy_quantiles, walk_trees
from services.analysis import Analysis
from services.inference.estimators import Trees
from services.summary import summarise
from tests.synthetic import synthetic_record


def read_probabilities():
    return {code: x["probability"] for code, x in summarise(Analysis(synthetic_record()))["findings"].items()}


def test_a_reading_is_the_same_with_numpys_quantiles():
    expected = read_probabilities()
    with use_numpy_quantiles(), patch.object(np, "quantile", wraps=np.quantile) as quantile:
        assert read_probabilities() == pytest.approx(expected, abs=0.002)
    assert quantile.call_count > 20


def test_a_reading_is_the_same_when_the_trees_are_walked():
    expected, walk = read_probabilities(), Mock(wraps=walk_trees)
    with patch.object(Trees, "predict", lambda trees, rows: walk(trees, rows)):
        assert read_probabilities() == expected
    assert walk.called

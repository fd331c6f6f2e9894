import numpy as np
import pytest

from components.analyses.filters import describe_trials
from services.analysis.flow_comparison import NoiseTrial


@pytest.mark.parametrize(
    ("kind", "gain_db", "code"),
    [("muscle", 3, "joined"), ("wander", 3, "measures_agree"), ("wander", 20, "measures_disagree")],
)
def test_only_another_noise_adds_the_advice_to_choose_wander(kind, gain_db, code):
    trials = {"1": NoiseTrial(np.zeros(1), 3, 10, None, None), "2": NoiseTrial(np.zeros(1), gain_db, 20, None, None)}
    assert describe_trials(trials, kind).code == code

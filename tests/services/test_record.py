import numpy as np

from services.leads import LIMB_LEADS
from services.record import Record


def limb_leads(right_arm, left_arm, leg):
    augmented = [
        a - (b + c) / 2
        for a, b, c in ((right_arm, left_arm, leg), (left_arm, right_arm, leg), (leg, right_arm, left_arm))
    ]
    return Record(
        "limbs", np.array([left_arm - right_arm, leg - right_arm, leg - left_arm, *augmented]), 500, LIMB_LEADS
    )


RIGHT, LEFT, LEG = np.random.default_rng(0).normal(size=(3, 50))


def test_swapping_arms_equals_exchanging_the_electrodes():
    expected = limb_leads(LEFT, RIGHT, LEG)
    np.testing.assert_allclose(limb_leads(RIGHT, LEFT, LEG).with_arms_swapped().samples_mv, expected.samples_mv)
    two = limb_leads(RIGHT, LEFT, LEG).keep_leads(["I", "II"]).with_arms_swapped()
    np.testing.assert_allclose(two.samples_mv, expected.samples_mv[:2])


def test_any_two_limb_leads_give_the_rest():
    full = limb_leads(RIGHT, LEFT, LEG)
    np.testing.assert_allclose(full.keep_leads(["aVF", "III"]).with_limb_leads().samples_mv, full.samples_mv)

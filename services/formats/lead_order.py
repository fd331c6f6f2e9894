"""The order of unnamed leads, from the sums that tie the six limb leads together."""

from itertools import permutations

import numpy as np

from services.arrays import FloatArray
from services.leads import CHEST_LEADS, LIMB_LEADS, LIMB_WEIGHTS, TWELVE_LEADS

COMPARED_SAMPLES = 5000
RISE_SAMPLES = 8  # rises over so many samples have no offset in them, and little of the rounding
MAX_MISFIT = 0.05  # of the size of I and II: carts compute the other four, so only rounding separates them
DOUBTFUL_MISFIT = 0.3  # leads that were filtered one by one stay below it
_NAMES = (*LIMB_LEADS, "-aVR")  # the Cabrera order has aVR upside down
_WEIGHTS = np.array([*LIMB_WEIGHTS.values(), np.negative(LIMB_WEIGHTS["aVR"])])


def find_lead_order(values: FloatArray) -> tuple[str, ...] | None:
    """Labels for six or twelve channels, if one choice alone adds up. The chest leads are taken to be in order."""
    if len(values) not in (len(LIMB_LEADS), len(TWELVE_LEADS)):
        return None
    start = values[:, :COMPARED_SAMPLES].astype(float)
    rises = np.nan_to_num(start[:, RISE_SAMPLES:] - start[:, :-RISE_SAMPLES])
    products = rises @ rises.T
    orders = []
    for pair in map(list, permutations(range(len(values)), 2)):
        basis = products[np.ix_(pair, pair)]
        # The squared distance from each lead, as this pair would give it, to each channel.
        misfits = ((_WEIGHTS @ basis) * _WEIGHTS).sum(axis=1)[:, None] - 2 * _WEIGHTS @ products[pair]
        misfits += products.diagonal()
        fits = misfits.min(axis=1) < MAX_MISFIT**2 * basis.trace() / 2
        found = {int(row.argmin()): name for name, row, fit in zip(_NAMES, misfits, fits, strict=True) if fit}
        if sorted(name.lstrip("-") for name in found.values()) == sorted(LIMB_LEADS):
            chest = iter(CHEST_LEADS)
            orders.append(tuple(found.get(k) or next(chest) for k in range(len(values))))
    return orders[0] if len(orders) == 1 else None


def breaks_limb_relations(values: FloatArray) -> bool:
    """Whether the first six channels are far from being the limb leads in their standard order."""
    slopes = np.nan_to_num(np.diff(values[: len(LIMB_LEADS), :COMPARED_SAMPLES]))
    misfit = np.abs(_WEIGHTS[: len(LIMB_LEADS)] @ slopes[:2] - slopes).sum(axis=1)
    return bool(misfit.max() > DOUBTFUL_MISFIT * np.abs(slopes[:2]).sum())

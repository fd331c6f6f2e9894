"""How features move together, by Spearman's ρ, which neither skew nor an outlier misleads."""

import pandas as pd

from services.cohorts.statistics import FEWEST_IN_GROUP


def correlate(values: pd.DataFrame) -> pd.DataFrame:
    """Each pair over the records that have both; NaN where those are too few, or a feature is constant."""
    return values.corr("spearman", min_periods=FEWEST_IN_GROUP)

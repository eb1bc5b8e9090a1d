"""Quantiles of a few thousand finite values. NumPy's own spend most of their time on their options."""

import numpy as np

from payload.records.arrays import Array


def quantile(values: Array, share: float) -> float:
    """As `np.quantile` gives it. There must be at least one value, and no NaN."""
    position = share * (values.size - 1)
    ordered = np.partition(values, int(position), axis=None)
    below, higher = float(ordered[int(position)]), ordered[int(position) + 1 :]
    return below + (float(higher.min()) - below) * (position % 1) if position % 1 else below


def median(values: Array) -> float:
    return quantile(values, 0.5)

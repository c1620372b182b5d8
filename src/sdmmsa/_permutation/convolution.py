"""The exact distribution of the sum of score times count, given the total affected.

With c_g affected in groups g and above, the sum is that of (s_g - s_(g-1)) c_g, and each c_g is
hypergeometric given the one before. So a group takes one matrix product. Only positive numbers are
added, which keeps the digits of the smallest p-values.
"""

import numpy as np
from scipy import special

_PRODUCTS_PER_CELL = 1024  # so many cost about what a cell's bookkeeping does


def sum_distribution(
    sizes: np.ndarray, scores: np.ndarray, affected: int, most_cells: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """The possible sums in rising order, and their chances; None if that needs too large a table.

    Args:
        scores: Whole numbers that rise from 0.
    """
    above = np.cumsum(sizes[::-1])[::-1].tolist()
    counts, sums, chances = np.array([affected]), np.zeros(1, np.int64), np.ones((1, 1))
    for group in range(1, len(sizes)):
        fewest, most = max(affected - above[0] + above[group], 0), min(affected, above[group])
        products = len(counts) * len(sums) // _PRODUCTS_PER_CELL
        if (most - fewest + 1) * max(len(counts), len(sums), products) > most_cells:
            return None
        left = np.arange(fewest, most + 1)
        chances = _passed_on(counts, left, int(sizes[group - 1]), above[group]) @ chances
        row, column = np.nonzero(chances)
        reached = sums[column] + (scores[group] - scores[group - 1]) * left[row]
        counts, weights, (sums, column) = left, chances[row, column], _distinct(reached)
        if group == len(sizes) - 1:
            return sums, np.bincount(column, weights)
        if len(left) * len(sums) > most_cells:
            return None
        chances = np.zeros((len(left), len(sums)))
        chances[row, column] = weights
    raise AssertionError("a comparison has two groups")


def _passed_on(counts: np.ndarray, left: np.ndarray, size: int, above: int) -> np.ndarray:
    """[left, count]: the chance that `left` of `count` fall in the groups above one of `size`."""
    logs = _log_choices(above, left)[:, None] + _log_choices(size, counts - left[:, None])
    chances = np.exp(logs - logs.max(0))
    return chances / chances.sum(0)


def _log_choices(size: int, chosen: np.ndarray) -> np.ndarray:
    """But for a constant. Minus infinity where there is no way."""
    return -special.gammaln(chosen + 1.0) - special.gammaln(size - chosen + 1.0)


def _distinct(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`np.unique` with its inverse, with no sort where the values lie close."""
    low = values.min()
    if values.max() - low > 4 * len(values):
        return np.unique(values, return_inverse=True)
    occurs = np.bincount(values - low) > 0
    return np.flatnonzero(occurs) + low, (np.cumsum(occurs) - 1)[values - low]

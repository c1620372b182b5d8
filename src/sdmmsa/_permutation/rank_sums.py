"""The exact distribution of Wilcoxon's rank sum, with any ties. Axes: q queries, p patterns."""

import numpy as np

_CELLS = 2**20


def work(sizes: np.ndarray) -> float:
    """The additions that two groups of these sizes take."""
    return 2.0 * float(sizes.min()) ** 2 * float(sizes.sum()) ** 2


def rank_sum_tails(
    sizes: np.ndarray, scores: np.ndarray, pattern: np.ndarray, statistic: np.ndarray
) -> np.ndarray:
    """(q,): the chance of at least each standardised sum, under its row of the (p, n) scores."""
    total, chosen = int(sizes.sum()), int(sizes.min())
    # The smaller group is followed. The control's sum is minus the dose's.
    scores = scores[:, :total].astype(np.int64) * (1 if sizes[1] == chosen else -1)
    deviation = np.sqrt((scores**2).sum(1) * float(sizes.prod()) / (total * (total - 1)))
    # Raised by the total, every score is positive.
    reached = np.rint(statistic * deviation[pattern]).astype(np.int64) + chosen * total
    width, found = 2 * total * chosen, np.empty(len(pattern))
    size = max(_CELLS // (width * chosen), 1)
    for start in range(0, len(scores), size):
        ways = _ways(scores[start : start + size] + total, chosen, width)
        tails = np.cumsum(ways[:, ::-1], 1)[:, ::-1]
        own = (pattern >= start) & (pattern < start + size)
        row = pattern[own] - start
        found[own] = tails[row, reached[own]] / tails[row, 0]
    return found


def _ways(scores: np.ndarray, chosen: int, width: int) -> np.ndarray:
    """(p, width): in how many ways `chosen` of each row's scores add up to each sum."""
    ways = np.zeros((len(scores), chosen + 1, width))
    ways[:, 0, 0] = 1
    for column in scores.T:
        for score in np.unique(column).tolist():
            rows = np.flatnonzero(column == score)
            ways[rows, 1:, score:] += ways[rows, :-1, :-score]
    return ways[:, -1]

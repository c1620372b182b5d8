"""What the library is timed against: PAVA in threaded Numba, and the paper's plain simulation."""

from collections.abc import Callable

import numba
import numpy as np
from scipy import optimize, stats


@numba.njit(inline="always")
def _pava(y: np.ndarray, n: np.ndarray, k: int, fit: np.ndarray, work: np.ndarray) -> None:
    """Fit y[:k]. The rows of `work` hold each block's mean, size and last dose."""
    top = -1
    for dose in range(k):
        mean, size = y[dose], n[dose]
        while top >= 0 and work[0, top] >= mean:
            pooled = size + work[1, top]
            mean, size = (mean * size + work[0, top] * work[1, top]) / pooled, pooled
            top -= 1
        top += 1
        work[0, top], work[1, top], work[2, top] = mean, size, dose
    block = 0
    for dose in range(k):
        fit[dose] = work[0, block]
        block += work[2, block] == dose


@numba.njit(parallel=True)
def pava(means: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Fit each row of (rows, k) means."""
    rows, k = means.shape
    fit, parts = np.empty_like(means), 8 * numba.get_num_threads()
    for part in numba.prange(parts):
        work = np.empty((3, k + 64), means.dtype)
        for row in range(part * rows // parts, (part + 1) * rows // parts):
            _pava(means[row], sizes, k, fit[row], work)
    return fit


@numba.njit(parallel=True)
def _stage(
    means: np.ndarray, s: np.ndarray, sizes: np.ndarray, constants: np.ndarray, doses: int
) -> np.ndarray:
    """The statistic of the top dose; infinite where a lower dose is rejected already."""
    rows, parts = len(means), 8 * numba.get_num_threads()
    statistic = np.empty(rows)
    for part in numba.prange(parts):
        work, fit, n = np.empty((3, doses + 64)), np.empty(doses + 64), sizes[1:]
        for row in range(part * rows // parts, (part + 1) * rows // parts):
            _pava(means[row, 1:], n, doses, fit, work)
            statistic[row] = (fit[doses - 1] - means[row, 0]) / s[row]
            for dose in range(doses - 1):
                if fit[dose] - means[row, 0] > constants[dose] * s[row]:
                    statistic[row] = np.inf
    return statistic


def scipy_stage(
    means: np.ndarray, s: np.ndarray, sizes: np.ndarray, constants: np.ndarray, doses: int
) -> np.ndarray:
    """`_stage` as a Python loop over SciPy's PAVA."""
    n = sizes[1 : doses + 1]
    fit = np.array([optimize.isotonic_regression(y, weights=n).x for y in means[:, 1 : doses + 1]])
    t = (fit - means[:, :1]) / s[:, None]
    return np.where((t[:, :-1] > constants[: doses - 1]).any(1), np.inf, t[:, -1])


def plain_simulation(
    sizes: np.ndarray, alpha: float, df: float, draws: int, seed: int, stage: Callable = _stage
) -> np.ndarray:
    """The step-up constants as Wang and Peng find them, refitting at each stage."""
    rng, k = np.random.default_rng(seed), len(sizes) - 1
    means = rng.standard_normal((draws, k + 1))
    means /= np.sqrt(sizes)
    s = np.sqrt(rng.chisquare(df, draws) / df)
    constants = np.empty(k)
    constants[0] = stats.t.isf(alpha, df) * np.sqrt(1 / sizes[0] + 1 / sizes[1])
    rank = round(draws * (1 - alpha))
    for doses in range(2, k + 1):
        constants[doses - 1] = np.partition(stage(means, s, sizes, constants, doses), rank)[rank]
    return constants

"""What the library is timed against: PAVA in threaded Numba, and the paper's plain simulation."""

from collections.abc import Callable

import numba
import numpy as np
from scipy import optimize, stats


@numba.njit(inline="always")
def _pava(
    y: np.ndarray, n: np.ndarray, k: int, fit: np.ndarray, work: np.ndarray, ends: np.ndarray
) -> None:
    """Fit y[:k]. `work` holds each block's total and size, and `ends` its last dose."""
    top = -1
    for dose in range(k):
        total, size = y[dose] * n[dose], n[dose]
        while top >= 0 and work[0, top] * size >= total * work[1, top]:
            total, size = total + work[0, top], size + work[1, top]
            top -= 1
        top += 1
        work[0, top], work[1, top], ends[top] = total, size, dose
    block = 0
    for dose in range(k):
        fit[dose] = work[0, block] / work[1, block]
        block += ends[block] == dose


@numba.njit(parallel=True, error_model="numpy")
def pava(means: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Fit each row of (rows, k) means."""
    rows, k = means.shape
    fit, parts = np.empty_like(means), 8 * numba.get_num_threads()
    for part in numba.prange(parts):
        work, ends = np.empty((2, k + 64), means.dtype), np.empty(k + 64, np.int64)
        for row in range(part * rows // parts, (part + 1) * rows // parts):
            _pava(means[row], sizes, k, fit[row], work, ends)
    return fit


@numba.njit(parallel=True, error_model="numpy")
def _stage(
    means: np.ndarray, s: np.ndarray, sizes: np.ndarray, constants: np.ndarray, doses: int
) -> np.ndarray:
    """The statistic of the top dose; infinite where a lower dose is rejected already."""
    rows, parts = len(means), 8 * numba.get_num_threads()
    statistic = np.empty(rows)
    for part in numba.prange(parts):
        work, ends = np.empty((2, doses + 64)), np.empty(doses + 64, np.int64)
        fit, n = np.empty(doses + 64), sizes[1:]
        for row in range(part * rows // parts, (part + 1) * rows // parts):
            _pava(means[row, 1:], n, doses, fit, work, ends)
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

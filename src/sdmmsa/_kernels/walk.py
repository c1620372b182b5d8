"""The fit's tables for independent means whose variances are not one over their weights.

A block's mean then depends on whether its doses pool, so `table.tabulate` does not apply. The fit
of dose j exceeds x when the random walk with steps weight * (mean - x) stays positive from j on.
Its density is carried from dose to dose by FFT, at every fourth threshold of the table.
Axes: k doses, g thresholds, w positions of the walk.
"""

from fractions import Fraction
from functools import cache
from math import prod

import numpy as np
from jax import Array

from sdmmsa._kernels.arrays import fori_loop, put, xp
from sdmmsa._kernels.loops import vary_like
from sdmmsa._kernels.problem import Problem
from sdmmsa._kernels.student import normal_cdf, normal_pdf
from sdmmsa._kernels.table import FitTables, Grid, with_highest

_REACH = 4.4  # deviations of the whole walk. From higher up, it does not come back to zero.
_LONGEST_STEP = 0.45  # in deviations of the walk's smallest step
_SPARSE = 4
_HALF = 12  # Both the integral from zero and the filling of the table interpolate 24 points.
_STENCIL = range(1 - _HALF, _HALF + 1)


def _interpolation(at: Fraction) -> list[float]:
    """The weight of each point of the stencil, for a place between 0 and 1."""
    return [float(prod((at - b) / (a - b) for b in _STENCIL if b != a)) for a in _STENCIL]


@cache
def _weights() -> tuple[np.ndarray, np.ndarray]:
    """Of the positions around zero in an integral from zero up, and of thresholds in filling."""
    places, shares = np.polynomial.legendre.leggauss(_HALF)
    cell = shares / 2 @ [_interpolation(Fraction((x + 1) / 2)) for x in places]
    filling = [_interpolation(Fraction(i, _SPARSE)) for i in range(_SPARSE)]
    return np.cumsum(cell), np.array(filling)


def _step_sds(problem: Problem) -> tuple[Array, Array]:
    """(k,) of each step, and that of the whole walk."""
    sds = problem.weights / xp.sqrt(problem.sizes[..., 1:])
    return sds, xp.sqrt(xp.where(problem.real, sds * sds, 0).sum(-1))


def positions_needed(problem: Problem) -> Array:
    sds, total = _step_sds(problem)
    return _HALF + _REACH * total / (_LONGEST_STEP * sds.min(-1))


def tabulate_walk(
    problem: Problem, grid: Grid, count: int, positions: int, doses: Array
) -> FitTables:
    """Tables of about `count` thresholds, for true means of 0."""
    (sds, total), k = _step_sds(problem), len(problem.weights)
    x = grid.points(count // _SPARSE)[0]
    edge, filling = (xp.asarray(each, x.dtype) for each in _weights())
    spacing = _REACH * total / (positions - _HALF)
    weight = xp.concatenate([edge, xp.ones(positions - len(edge), x.dtype)])[None]
    w = xp.arange(1 - _HALF, 1 - _HALF + positions, dtype=x.dtype)[None]
    # Twice the positions, so that no move wraps around.
    moves = xp.asarray(np.fft.fftfreq(2 * positions, 0.5 / positions)[None], x.dtype)
    width, drift = sds / spacing, -problem.weights[:, None] * x[None] / spacing

    def lands(t: Array, at: Array) -> Array:
        return normal_pdf((at - drift[t][:, None]) / width[t]) / width[t]

    def add_dose(t: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        """alive[j] is the mass of the walk from dose j that has stayed positive."""
        alive, lowest = state
        falls = normal_cdf(-(w + drift[t][:, None]) / width[t])

        def lose(j: Array, lowest: Array) -> Array:
            return put(lowest, (j, t), lowest[j, t - 1] - (alive[j] * falls).sum(-1))

        lowest = put(fori_loop(0, t, lose, lowest), (t, t), normal_cdf(drift[t] / width[t]))

        def move_all(_: Array, alive: Array) -> Array:
            spectrum = xp.fft.rfft(lands(t, moves))

            def move(j: Array, alive: Array) -> Array:
                moved = xp.fft.irfft(xp.fft.rfft(alive[j], 2 * positions) * spectrum)
                return put(alive, j, weight * moved[:, :positions])

            return fori_loop(0, t, move, alive)

        # Before the second dose and after the last there is nothing to move.
        alive = fori_loop(0, (t > 0) & (t < doses - 1), move_all, alive)
        return put(alive, t, weight * lands(t, w)), lowest

    start = xp.zeros((k, len(x), positions), x.dtype), xp.zeros((k, k, len(x)), x.dtype)
    sparse = fori_loop(0, doses, add_dose, vary_like(start, problem))[1]
    padded = xp.pad(sparse, ((0, 0), (0, 0), (_HALF - 1, _HALF)), "edge")[..., None]
    filled = sum(
        padded[:, :, i : i + len(x)] * filling[None, None, None, :, i] for i in range(2 * _HALF)
    )
    return with_highest(xp.asarray(filled).reshape(k, k, -1)[..., : 1 - _SPARSE], grid, doses)

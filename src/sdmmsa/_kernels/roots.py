"""The root finder behind every constant."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from jax import Array

from sdmmsa._kernels import student
from sdmmsa._kernels.arrays import fori_loop, while_loop, with_slope, xp
from sdmmsa._kernels.loops import vary_like
from sdmmsa._kernels.problem import Problem, Stages

EXACT_TOLERANCE = 1e-6
_SINGLE_TOLERANCE = 1e-4
_MOST_STEPS = 60
_LONGEST_STEP = 1.5


class _Search(NamedTuple):
    x: Array
    low: Array
    high: Array
    done: Array
    steps: Array
    value: Array
    slope: Array


def solve_tail(
    tail: Callable[[Array], tuple[Array, Array]],
    target: Array,
    start: Array,
    df: Array,
    tolerance: float,
) -> tuple[Array, Array]:
    """Find t, on the scale of Student's statistic, at which a falling probability is `target`.

    `tail(t)` gives (r,) estimates of the probability, and the slope of their mean. `target`
    holds as many estimates. Newton's method runs on the log of the mean against `compress(t)`,
    which is nearly straight for any df, and bisects when a step leaves the bracket. It stops
    after a step below `tolerance`, which leaves an error near the square of that.

    Returns:
        The root, NaN if there is none, and (r,) how far from it each estimate alone would lie.
    """
    goal = target.mean()

    def step(search: _Search) -> _Search:
        t = student.expand(search.x, df)
        values, slope = tail(t)
        value = values.mean()
        above = value > goal
        low, high = xp.where(above, search.x, search.low), xp.where(above, search.high, search.x)
        move = xp.log(goal / value) * value / (slope * student.stretch(t, df))
        usable = (value > 0) & (slope < 0) & xp.isfinite(move)
        move = xp.where(usable, move, xp.where(above, 1, -1).astype(t.dtype))
        arrived = xp.abs(move) < tolerance
        x = search.x + xp.clip(move, -_LONGEST_STEP, _LONGEST_STEP)
        x = xp.where(arrived | ((low < x) & (x < high)), x, (low + high) / 2)
        return _Search(x, low, high, arrived, search.steps + 1, values, slope)

    def searching(search: _Search) -> Array:
        solvable = (goal > 0) & xp.isfinite(search.x)
        return solvable & ~search.done & (search.steps < _MOST_STEPS)

    x = student.compress(start, df)
    wide = xp.full_like(x, xp.inf)
    first = _Search(x, -wide, wide, xp.bool(False), xp.int32(0), xp.zeros_like(target), x)
    found = while_loop(searching, step, vary_like(first, (target, x)))
    shortfall = target - found.value
    root = xp.where(found.done, student.expand(found.x, df), xp.nan)
    return root, (shortfall - shortfall.mean()) / found.slope


def solve_level(
    level: Callable[[Array], Array], target: Array, start: Array, df: Array
) -> tuple[Array, Array]:
    """`solve_tail` to full accuracy, with the slope found by differentiating `level`."""

    def tail(t: Array) -> tuple[Array, Array]:
        values, slopes = with_slope(level, t)
        return values, slopes.mean()

    tolerance = EXACT_TOLERANCE if start.dtype == xp.float64 else _SINGLE_TOLERANCE
    return solve_tail(tail, target, start, df, tolerance)


def solve_each(level: Callable[[Array, Array], Array], problem: Problem, rules: int) -> Stages:
    """Solve level(i, t) = alpha for each dose i. `level` gives one estimate for each rule."""

    def stage(i: Array, found: Stages) -> Stages:
        target, start = xp.full(rules, problem.alpha), found.last(i, problem)
        return found.extended(i, *solve_level(partial(level, i), target, start, problem.df))

    start = vary_like(Stages.blank(problem, rules), problem)
    return fori_loop(0, problem.doses, stage, start)


def student_quantile(alpha: Array, df: Array) -> Array:
    """Student's upper quantile for traced arguments, which JAX lacks: a quadrature over log S."""
    start = student.rough_quantile(alpha, df)
    ends = student.log_deviation(xp.array([-8, 8], alpha.dtype), df)
    log_s = xp.linspace(ends[0] - xp.log1p(start * start / df) / 2, ends[1], 512)
    weight = student.log_deviation_density(log_s, df)

    def level(t: Array) -> Array:
        return (weight * student.normal_cdf(-t * xp.exp(log_s))).sum(keepdims=True) / weight.sum()

    return solve_level(level, alpha[None], start, df)[0]

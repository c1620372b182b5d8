"""Nodes over the control's mean and S. Given those two, the dose means are independent.

Axes: r separate rules, whose disagreement measures the error, and p nodes in each.
"""

import math
from typing import NamedTuple

import numpy as np
from jax import Array

from sdmmsa._kernels import student
from sdmmsa._kernels.arrays import xp
from sdmmsa._kernels.problem import Problem
from sdmmsa._kernels.roots import EXACT_TOLERANCE

# Each half rule aims at this error in a constant. Their mean, which is used, is far closer.
_ABSOLUTE_ERROR = 4e-7
_MOST_DIGITS = 25.0  # in natural logs: beyond this, rounding is the limit
# The halves share their range, so what is cut off must be well below what they disagree by.
_RANGE_MARGIN = 3.0
# Gauss rules that are worth trying. One that misses shows it in its error.
_GAUSS_REACH = ((9, 12.0, 6), (5, 2.0, 16))
_GAUSS_LAST_STEP = 1e-4  # leaves 1e-8, a tenth of these rules' own error


class Nodes(NamedTuple):
    """(r, p) each, for sigma = 1. Each rule's weights add up to about 1."""

    control: Array
    s: Array
    weight: Array
    last_step: float = EXACT_TOLERANCE  # at which a search on these nodes may stop

    def expect(self, values: Array) -> Array:
        """(..., r) from (..., r, p)."""
        return (self.weight.reshape((1,) * (values.ndim - 2) + self.s.shape) * values).sum(-1)


class Span(NamedTuple):
    """An interval, and how many equal steps resolve the integrand on it."""

    low: Array
    high: Array
    steps: Array


class NodeNeeds(NamedTuple):
    """What a design needs of the trapezoid rules."""

    control: Span  # in standard deviations of the control's mean
    log_s: Span
    digits: Array  # log of 1 / (relative error allowed in a probability)
    depth: Array  # how many standard deviations out in a dose's mean rejections may lie
    order: Array  # of a Gauss rule for S that would serve; infinite if none would

    @property
    def nodes(self) -> Array:
        """In both rules together."""
        return 2 * self.control.steps * self.log_s.steps


def node_needs(problem: Problem, tails: int) -> NodeNeeds:
    """On the host, `problem` may have a leading axis of designs."""
    n0, (alpha, df, usual) = problem.sizes[..., 0], problem[1:4]
    total, least = problem.total, problem.least
    # A small group after large ones is left about this much of the level to spend.
    rarest = xp.minimum(alpha, 0.5) * xp.minimum(0.25, 0.3 * least / total)
    extreme = student.rough_quantile(rarest, df)
    sensitivity = (1 + extreme**2 / df) / (1 + extreme) * xp.sqrt(1 / n0 + 1 / least)
    digits = xp.clip(xp.log(sensitivity / _ABSOLUTE_ERROR), 12, _MOST_DIGITS)
    reach = xp.sqrt(2 * (digits + _RANGE_MARGIN))

    # Given a rejection, S is smaller and the control lower than they otherwise are.
    numerator = student.shrink_deviation(extreme, extreme, df)
    low, high = -xp.hypot(reach, numerator), xp.hypot(reach, xp.minimum(usual, 0).clip(-4))
    # A high control rejects nothing, unless the constant is negative or the test has two sides.
    high = -low if tails == 2 else xp.where(usual > 0, reach / xp.sqrt(1 + least / n0), high)
    sharpness = xp.sqrt(1 + total / n0)
    # How much a rejection's chance can vary with S, once the rule is aimed.
    swing = (extreme**2 - xp.maximum(usual, 0) ** 2) / xp.sqrt(df)
    order = xp.full_like(df, xp.inf)
    for size, most_swing, least_df in _GAUSS_REACH:
        order = xp.where((swing < most_swing) & (df >= least_df), size, order)
    shift = -xp.log1p(xp.stack([xp.maximum(extreme, -usual), xp.maximum(usual, 0)]) ** 2 / df) / 2
    log_s = student.log_deviation(xp.stack([-reach, reach]), df) + shift
    return NodeNeeds(
        control_span(low, high, sharpness, digits),
        deviation_span(log_s[0], log_s[1], df, digits),
        digits,
        numerator,
        xp.where(df < student.LARGEST_DF, order, 1),
    )


def control_span(low: Array, high: Array, sharpness: Array, digits: Array) -> Span:
    """The trapezoid rule errs by exp(-2 (pi width / step)^2) on a normal curve of that width."""
    return Span(low, high, xp.ceil((high - low) * sharpness * xp.sqrt(digits / 2) / math.pi))


def deviation_span(low: Array, high: Array, df: Array, digits: Array) -> Span:
    """The density of log S has the transform Gamma(df / 2 + i w), and the rule errs by that."""
    frequency = 1.05 * xp.sqrt(df * digits + (2 * digits / math.pi) ** 2)
    return Span(low, high, xp.ceil((high - low) * frequency / math.pi))


def trapezoid_nodes(control: Span, log_s: Span, n0: Array, df: Array, count: int) -> Nodes:
    """Two rules of `count` / 2 nodes, half a step apart, so their leading errors are opposite.

    Nodes beyond those that the spans ask for make both steps finer.
    """
    each = count // 2
    rows = xp.floor(log_s.steps * xp.sqrt(each / (control.steps * log_s.steps)))
    rows = xp.clip(rows, 1, each)
    columns = xp.floor(each / rows)
    row, column = xp.divmod(xp.arange(each, dtype=xp.int32)[None], columns.astype(xp.int32))
    offset = xp.array([[0.25], [0.75]], n0.dtype)
    y_step, v_step = (control.high - control.low) / columns, (log_s.high - log_s.low) / rows
    y = control.low + (column.astype(n0.dtype) + offset) * y_step
    # The last few nodes start a row that is not complete, and get no weight.
    row = row.astype(n0.dtype)
    v = log_s.low + (xp.minimum(row, rows - 1) + offset) * v_step
    weight = student.normal_pdf(y) * student.log_deviation_density(v, df) * (y_step * v_step)
    return Nodes(y / xp.sqrt(n0), xp.exp(v), xp.where(row < rows, weight, 0))


def gauss_nodes(control: Span, problem: Problem, order: int, count: int) -> Nodes:
    """Gauss rules for S, of `order` and one less, under the two trapezoid rules for the control.

    They are aimed at the S of a rejection, given which a rejection's chance is nearly constant.
    """
    n0, df, aim = problem.sizes[0], problem.df, 1.12 * problem.student_t
    rules = np.zeros((2, 2, order))
    for rule, size in zip(rules, (max(order - 1, 1), order), strict=True):
        rule[:, :size] = np.polynomial.hermite_e.hermegauss(size)
    normal, weight = xp.asarray(rules.swapaxes(0, 1), n0.dtype)
    deviation, density = student.deviation_draws(normal, df, wider=0)
    s = student.shrink_deviation(deviation, aim, df)
    weight = (
        weight * density * xp.exp(student.shrunk_log_weight(s, aim, df)) / math.sqrt(2 * math.pi)
    )

    columns = count // (2 * order)
    step = (control.high - control.low) / columns
    y = control.low + step * xp.asarray(np.arange(columns) + np.c_[[0.25, 0.75]], n0.dtype)
    y, s, weight = xp.broadcast_arrays(y[:, None], s[..., None], weight[..., None])
    parts = y / xp.sqrt(n0), s, weight * step * student.normal_pdf(y)
    y, s, weight = (each.reshape(2, -1) for each in parts)
    return Nodes(y, s, weight, _GAUSS_LAST_STEP)


def random_nodes(problem: Problem, points: Array, tails: int) -> Nodes:
    """Nodes from (2, r, p) standard normal points, aimed at t statistics that are rejected."""
    sizes, _, df, student_t = problem[:4]
    deviation, weight = student.deviation_draws(points[0], df)
    s = student.shrink_deviation(deviation, student_t, df)
    correlation = xp.sqrt(sizes[1:] / (sizes[0] + sizes[1:]))
    centre = -(correlation.min() + correlation.max()) / 2 * student.mean_beyond(student_t * s)
    # Wider than the normal, so the weights are bounded whichever dose is rejected.
    width = 1.3
    y = centre + width * points[1]
    log_weight = student.shrunk_log_weight(s, student_t, df) + (points[1] ** 2 - y * y) / 2
    weight *= xp.exp(log_weight) * (width / points.shape[-1])
    if tails == 2:  # A high control rejects as a low one does, so a draw stands for both.
        weight *= 2 / (1 + xp.exp(-2 * y * centre / width**2))
    return Nodes(y / xp.sqrt(sizes[0]), s, weight)

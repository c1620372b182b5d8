"""Nodes over the control's mean and S. Given those two, the dose means are independent.

Axes: r separate rules, whose disagreement measures the error, and p nodes in each.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sdmmsa._kernels import student
from sdmmsa._kernels.problem import Problem

# Each half rule aims at this error in a constant. Their mean, which is used, is far closer.
_ABSOLUTE_ERROR = 4e-7
_MOST_DIGITS = 25.0  # in natural logs: beyond this, rounding is the limit
# The halves share their range, so what is cut off must be well below what they disagree by.
_RANGE_MARGIN = 3.0


class Nodes(NamedTuple):
    """(r, p) each, for sigma = 1. Each rule's weights add up to about 1."""

    control: Array
    s: Array
    weight: Array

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

    @property
    def nodes(self) -> Array:
        """In both rules together."""
        return 2 * self.control.steps * self.log_s.steps


def node_needs(problem: Problem) -> NodeNeeds:
    sizes, alpha, df, usual, _ = problem
    total, least = problem.total, problem.least
    # A small group after large ones is left about this much of the level to spend.
    rarest = jnp.minimum(alpha, 0.5) * jnp.minimum(0.25, 0.3 * least / total)
    extreme = student.rough_quantile(rarest, df)
    sensitivity = (1 + extreme**2 / df) / (1 + extreme) * jnp.sqrt(1 / sizes[0] + 1 / least)
    digits = jnp.clip(jnp.log(sensitivity / _ABSOLUTE_ERROR), 12, _MOST_DIGITS)
    reach = jnp.sqrt(2 * (digits + _RANGE_MARGIN))

    # Given a rejection, S is smaller and the control lower than they otherwise are.
    numerator = student.shrink_deviation(extreme, extreme, df)
    low, high = -jnp.hypot(reach, numerator), jnp.hypot(reach, jnp.minimum(usual, 0).clip(-4))
    sharpness = jnp.sqrt(1 + total / sizes[0])
    shift = (
        -jnp.log1p(jnp.stack([jnp.maximum(extreme, -usual), jnp.maximum(usual, 0)]) ** 2 / df) / 2
    )
    log_s = student.log_deviation(jnp.stack([-reach, reach]), df) + shift
    return NodeNeeds(
        control_span(low, high, sharpness, digits),
        deviation_span(log_s[0], log_s[1], df, digits),
        digits,
        numerator,
    )


def control_span(low: Array, high: Array, sharpness: Array, digits: Array) -> Span:
    """The trapezoid rule errs by exp(-2 (pi width / step)^2) on a normal curve of that width."""
    return Span(low, high, jnp.ceil((high - low) * sharpness * jnp.sqrt(digits / 2) / math.pi))


def deviation_span(low: Array, high: Array, df: Array, digits: Array) -> Span:
    """The density of log S has the transform Gamma(df / 2 + i w), and the rule errs by that."""
    frequency = 1.05 * jnp.sqrt(df * digits + (2 * digits / math.pi) ** 2)
    return Span(low, high, jnp.ceil((high - low) * frequency / math.pi))


def trapezoid_nodes(control: Span, log_s: Span, n0: Array, df: Array, count: int) -> Nodes:
    """Two rules of `count` / 2 nodes, half a step apart, so their leading errors are opposite.

    Nodes beyond those that the spans ask for make both steps finer.
    """
    each = count // 2
    rows = jnp.floor(log_s.steps * jnp.sqrt(each / (control.steps * log_s.steps)))
    rows = jnp.clip(rows, 1, each)
    columns = jnp.floor(each / rows)
    row, column = jnp.divmod(jnp.arange(each, dtype=jnp.int32)[None], columns.astype(jnp.int32))
    offset = jnp.array([[0.25], [0.75]], n0.dtype)
    y_step, v_step = (control.high - control.low) / columns, (log_s.high - log_s.low) / rows
    y = control.low + (column.astype(n0.dtype) + offset) * y_step
    # The last few nodes start a row that is not complete, and get no weight.
    row = row.astype(n0.dtype)
    v = log_s.low + (jnp.minimum(row, rows - 1) + offset) * v_step
    weight = student.normal_pdf(y) * student.log_deviation_density(v, df) * (y_step * v_step)
    return Nodes(y / jnp.sqrt(n0), jnp.exp(v), jnp.where(row < rows, weight, 0))


def random_nodes(problem: Problem, points: Array) -> Nodes:
    """Nodes from (2, r, p) standard normal points, aimed at t statistics that are rejected."""
    sizes, _, df, student_t, _ = problem
    deviation, weight = student.deviation_draws(points[0], df)
    s = student.shrink_deviation(deviation, student_t, df)
    correlation = jnp.sqrt(sizes[1:] / (sizes[0] + sizes[1:]))
    centre = -(correlation.min() + correlation.max()) / 2 * student.mean_beyond(student_t * s)
    # Wider than the normal, so the weights are bounded whichever dose is rejected.
    width = 1.3
    y = centre + width * points[1]
    log_weight = student.shrunk_log_weight(s, student_t, df) + (points[1] ** 2 - y * y) / 2
    weight *= jnp.exp(log_weight) * (width / points.shape[-1])
    return Nodes(y / jnp.sqrt(sizes[0]), s, weight)

"""Where the simulation puts its draws, so that rare rejections are seen.

A dose with a very high constant is rejected only far out in its own contrast, or with a tiny S.
Such rejections still use up level at later stages, so a share of the draws is sent there.
Axes: k doses, r independent scrambles, p points in each.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sdmmsa._kernels import student

# Plain draws cover a region whose log probability is down by no more than this.
_PLAIN_REACH = 2.0


class Paths(NamedTuple):
    """Draws of the contrasts and of S, with importance weights."""

    contrasts: Array  # (k, r, p), in standard units; the first is unused
    contrast_weight: Array  # (r, p), for use with another draw of S
    s: Array  # (r, p)
    weight: Array  # (r, p), for the contrasts and `s` together


def typical_shift(t: Array, correlation: Array, df: Array) -> Array:
    """Where a contrast lies when the statistic that it is correlated with exceeds `t`."""
    return correlation * student.mean_beyond(student.shrink_deviation(t, t, df))


def is_rare(t: Array, correlation: Array, df: Array) -> Array:
    """(k,): whether plain draws miss the rejections at constants `t`, on Student's scale."""
    log_weight = student.shrunk_log_weight(jnp.zeros_like(t), t, df)
    # Dose 1 has no contrast, and plain draws of S are already aimed at its constant.
    distance = typical_shift(t, correlation, df) ** 2 / 2 + log_weight[0] - log_weight
    return distance > _PLAIN_REACH


def plain_paths(points: Array, deviation: Array, student_t: Array, df: Array) -> Paths:
    """The points as they are, with S aimed at the first constant."""
    s = student.shrink_deviation(deviation, student_t, df)
    return Paths(points, jnp.ones_like(s), s, jnp.exp(student.shrunk_log_weight(s, student_t, df)))


def mixed_paths(points: Array, deviation: Array, t: Array, correlation: Array, df: Array) -> Paths:
    """Leave half of the points plain, and share the rest among the doses that are rare.

    Weights are those of the whole mixture, so none exceeds twice its plain value.
    """
    k, _, p = points.shape
    rare = is_rare(t, correlation, df)
    # Runs of a power of two keep the balance of Sobol points.
    run = max(p // (2 << (k - 1).bit_length()), 1)
    point = jnp.arange(p, dtype=jnp.int32)
    turn = (point // run) % jnp.maximum(rare.sum(dtype=jnp.int32), 1)
    rare_doses = jnp.nonzero(rare, size=k)[0].astype(jnp.int32)
    owner = jnp.where(point < p // 2, 0, rare_doses[turn])
    owns = (owner[None] == jnp.arange(k, dtype=jnp.int32)[:, None]).astype(points.dtype)[:, None]
    share = owns.mean(-1, keepdims=True)

    aim = jnp.where(rare, t, t[0])[:, None, None]
    shift = jnp.where(rare, typical_shift(t, correlation, df), 0)[:, None, None]
    contrasts = points + owns * shift
    s = student.shrink_deviation(deviation, t[owner][None], df)
    tilt = shift * (contrasts - shift / 2)
    joint_tilt = tilt - student.shrunk_log_weight(s[None], aim, df)
    contrast_density, density = ((share * jnp.exp(x)).sum(0) for x in (tilt, joint_tilt))
    return Paths(contrasts, 1 / contrast_density, s, 1 / density)

"""What every calibration kernel takes and returns."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array


class Problem(NamedTuple):
    """One design, padded to k doses so that designs share compiled code. Sigma is 1."""

    sizes: Array  # (k + 1,), the control first; padding repeats the top dose
    alpha: Array
    df: Array  # at most student.LARGEST_DF
    student_t: Array  # Student's upper alpha quantile, which is the first constant
    doses: Array  # int32: how many of the k doses are real

    @property
    def real(self) -> Array:
        return jnp.arange(len(self.sizes) - 1, dtype=jnp.int32) < self.doses

    @property
    def total(self) -> Array:
        """The size of all dose groups together."""
        return jnp.where(self.real, self.sizes[1:], 0).sum()

    @property
    def least(self) -> Array:
        """The size of the smallest dose group."""
        return self.sizes[1:].min()

    @property
    def scale(self) -> Array:
        """(k,): the standard deviation of each dose's mean minus the control's."""
        return jnp.sqrt(1 / self.sizes[0] + 1 / self.sizes[1:])


class Stages(NamedTuple):
    """Constants on the scale of Student's t. A stage that could not be solved is NaN."""

    t: Array  # (k,)
    deviations: Array  # (k, r): how far from them each rule or scramble alone would lie

    @staticmethod
    def blank(problem: Problem, rules: int) -> "Stages":
        zeros = jnp.zeros((len(problem.sizes) - 1, rules), problem.sizes.dtype)
        return Stages(zeros[:, 0], zeros)

    def extended(self, i: Array, t: Array, deviations: Array) -> "Stages":
        return Stages(self.t.at[i].set(t), self.deviations.at[i].set(deviations))

    def last(self, i: Array, problem: Problem) -> Array:
        """The constant before stage i; Student's own before the first."""
        return jnp.where(i == 0, problem.student_t, self.t[i - 1])

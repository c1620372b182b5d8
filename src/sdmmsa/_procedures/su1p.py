"""SU1P: step up through the sorted t statistics."""

import jax.numpy as jnp
from jax import Array

from sdmmsa._kernels.dunnett import su1p_equal_stages, su1p_subset_stages
from sdmmsa._kernels.solvers import Solver
from sdmmsa._procedures.base import Procedure, this_or_lower


def _rule(evidence: Array) -> Array:
    # As the constants do not fall, a t is at or above the first sorted t to pass exactly when
    # it exceeds some constant m that the m-th smallest t exceeds too.
    mth_smallest = jnp.diagonal(jnp.sort(evidence, axis=-2), axis1=-2, axis2=-1)
    return this_or_lower(jnp.minimum(evidence, mth_smallest[..., None, :]).max(-1))


SU1P = Procedure(
    name="su1p",
    title="the step-up Dunnett test SU1P",
    rule=_rule,
    solver=Solver(su1p_subset_stages, state=lambda k: 4 * 2**k, most_doses=10),
    equal_solver=Solver(su1p_equal_stages, state=lambda k: 6 * (k + 1)),
    crossed=True,
)

"""SD1P: step down through Dunnett tests of the lowest m doses."""

import jax.numpy as jnp
from jax import Array, lax

from sdmmsa._kernels.dunnett import sd1p_stages
from sdmmsa._kernels.solver import Solver
from sdmmsa._procedures.base import Procedure, this_and_higher


def _rule(evidence: Array) -> Array:
    # The jump from m to just below the largest t passes only tests that the same t also wins,
    # as the constants rise with m. So dose i needs the test of every m >= i.
    dose, m = (lax.broadcasted_iota(jnp.int32, evidence.shape, evidence.ndim - a) for a in (2, 1))
    return this_and_higher(jnp.where(dose <= m, evidence, -jnp.inf).max(-2))


SD1P = Procedure(
    name="sd1p",
    title="the step-down Dunnett test SD1P",
    rule=_rule,
    solver=Solver(sd1p_stages, state=lambda k: 2 * k),
    crossed=True,
)

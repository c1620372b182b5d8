"""What a procedure is, and the decision that real and simulated studies share.

Axes: k doses, after any number of leading axes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from sdmmsa._kernels.isotonic import isotonic_means
from sdmmsa._kernels.solver import Solver
from sdmmsa._procedures.estimates import Estimates, Hypothesis


class Decision(NamedTuple):
    """(..., k) each. The fit and the bound have the response's own sign."""

    isotonic_means: Array
    statistic: Array
    rejected: Array
    confidence_bound: Array


@dataclass(frozen=True)
class Procedure:
    """A statistic, its constants, and a rule that turns comparisons into rejections.

    A rule takes only minima and maxima of its evidence, so one rule serves every end. Given the
    margin at which each comparison of a statistic with a constant flips, it returns confidence
    bounds, and a dose is rejected when its bound exceeds delta. Given minus the alpha at which
    each flips, it returns minus the adjusted p-values.

    Attributes:
        rule: From evidence (..., k), or (..., k, k) if `crossed`, to (..., k).
        fitted: The statistic uses the monotone fit, not the dose's own mean.
        studentised: The statistic is divided by sqrt(1/n_0 + 1/n_i) as well as by S.
        crossed: Any dose may meet any constant. Evidence is then indexed [dose, constant].
        solver: None where every constant is Student's t.
        equal_solver: A better solver for dose groups of one size.
    """

    name: str
    title: str
    rule: Callable[[Array], Array]
    solver: Solver | None
    fitted: bool = False
    studentised: bool = True
    crossed: bool = False
    equal_solver: Solver | None = None

    def decide(self, estimates: Estimates, hypothesis: Hypothesis, constants: Array) -> Decision:
        """Decide studies by their (..., k) constants. Leading axes of length 1 broadcast."""
        sign, delta = hypothesis.sign[..., None], hypothesis.delta[..., None]
        means, weights = sign * estimates.means, estimates.weights
        fit = isotonic_means(means[..., 1:], weights[..., 1:])
        effect = (fit if self.fitted else means[..., 1:]) - means[..., :1]
        unit = estimates.sd[..., None] * jnp.ones_like(effect)
        if self.studentised:
            unit = unit * jnp.sqrt(1 / weights[..., :1] + 1 / weights[..., 1:])
        statistic = (effect - delta) / unit
        doses = (..., slice(None), None) if self.crossed else ...
        constants = constants[..., None, :] if self.crossed else constants
        bound = self.rule(effect[doses] - constants * unit[doses])
        return Decision(sign * fit, statistic, bound > delta, sign * bound)


def this_or_lower(evidence: Array) -> Array:
    """A dose is rejected if it or any lower dose passes."""
    return lax.cummax(evidence, evidence.ndim - 1)


def this_and_higher(evidence: Array) -> Array:
    """A dose is rejected if it and every higher dose pass."""
    return lax.cummin(evidence, evidence.ndim - 1, reverse=True)

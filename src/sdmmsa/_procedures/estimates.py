"""All that a procedure sees of studies, and what is asked of them. Axes: m studies, k doses.

The fields are NumPy arrays on the host and JAX arrays in a kernel. One study is a batch of one.
"""

from typing import Any, NamedTuple


class Estimates(NamedTuple):
    """What a model makes of m studies with the same number of doses."""

    means: Any  # (m, k + 1), the control first
    weights: Any  # (m, k + 1) of the monotone fit; a mean's variance is sigma^2 over its weight
    sd: Any  # (m,): S, the estimate of sigma
    df: Any  # (m,): its degrees of freedom


class Hypothesis(NamedTuple):
    """(m,) each. A dose is effective if sign * (its mean - the control's) exceeds delta."""

    delta: Any
    sign: Any
    alpha: Any

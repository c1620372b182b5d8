"""What a distribution-free test is: one of ranks, or one of counts. Axes: g groups, k doses."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from sdmmsa._kernels.permutation import Statistic
from sdmmsa._procedures.base import Procedure


def step_down(pvalues: np.ndarray) -> np.ndarray:
    """A dose is rejected if its own step and every higher one reject."""
    return np.maximum.accumulate(pvalues[..., ::-1], -1)[..., ::-1]


def log_arrangements(sizes: np.ndarray) -> np.ndarray:
    """Of the ways to deal values to groups of these (..., g) sizes."""
    return special.gammaln(sizes.sum(-1) + 1.0) - special.gammaln(sizes + 1.0).sum(-1)


@dataclass(frozen=True, kw_only=True)
class FreeTest:
    """A p-value for each dose, and the rule that adjusts them.

    Attributes:
        adjust: From (..., k) p-values to adjusted ones. None may fall when another rises.
        single_step: Each dose is judged alone, and no order is assumed.
        limit: The procedure whose constants at infinite df are the large-sample ones, and whose
            rule is `adjust`. None for the normal curve.
    """

    name: str
    title: str
    adjust: Callable[[np.ndarray], np.ndarray] = step_down
    single_step: bool = False
    limit: Procedure | None = None


@dataclass(frozen=True, kw_only=True)
class RankTest(FreeTest):
    """Dose i is tested on groups 0..i; or, if `single_step`, by score i against the largest score.

    With one dose, the score must be that of Wilcoxon's rank sum.

    Attributes:
        least: From (g,) sizes to the (k,) smallest p-values that values with no ties can give.
    """

    statistic: Statistic
    least: Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, kw_only=True)
class CountTest(FreeTest):
    """The sum of score times count affected, given the total affected.

    Attributes:
        groups: Those on which dose i is tested, in rising order.
    """

    groups: Callable[[int], list[int]]

    def least(self, sizes: np.ndarray) -> np.ndarray:
        """(k,): the smallest p-values, had when just the groups from some dose up are affected."""
        found = []
        for dose in range(1, len(sizes)):
            below = np.cumsum(sizes[self.groups(dose)])
            found.append(log_arrangements(np.c_[below, below[-1] - below]).max())
        return np.exp(-np.array(found))

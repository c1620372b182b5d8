"""Rank statistics of shuffled studies, with no sort and no gather.

The values stay in rising order, and the groups are dealt to them one place at a time, each with a
chance in proportion to what it still lacks. A statistic is a sum over the places, so it is added
up on the way. Sums are whole numbers, so NumPy and every device find the same ones.

Axes: g groups, n places, b arrangements.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jax import Array

from sdmmsa._kernels.arrays import fori_loop, xp
from sdmmsa._kernels.loops import longest, vary_like


class Pattern(NamedTuple):
    """All that a null distribution depends on: the sizes and the ties."""

    ties: Any  # (2,) float64: the sums of t^2 and t^3 over the sets of t equal values
    sizes: Any  # (g,): the control first and the top dose last. Groups between may be empty.
    starts: Any  # (n,): whether the place holds a new value
    scores: Any  # (n,): twice its midrank, less N + 1. Zero beyond the last value.


class Place(NamedTuple):
    """One value of a study. Row e of a (g + 1, ...) array is about the first e groups together."""

    score: Array
    among: Array  # (g + 1, ...): whether the value is theirs
    earlier: Array  # (g + 1, ...): how many earlier places they hold
    smaller: Array  # (g + 1, ...): how many smaller values they hold

    @property
    def member(self) -> Array:
        """(g, ...): whether the value is each group's."""
        return self.among[1:] & ~self.among[:-1]


class Statistic(NamedTuple):
    """A sum over the places, and how it becomes normal scores.

    Attributes:
        tally: What one place adds: a tuple of arrays that hold whole numbers.
        standardise: From the sums, the (g, 1) sizes and the (2, 1) `ties`, all float64, to (s, b)
            scores. The statistic is the largest of the s. Sizes and ties may have b columns too.
    """

    tally: Callable[[Place], tuple[Array, ...]]
    standardise: Callable[[tuple[Array, ...], Array, Array], Array]


def over_deviation(excess: Array, variance: Array) -> Array:
    """Zero where all values tie."""
    return xp.where(variance > 0, excess / xp.sqrt(variance), 0.0)


def shuffled_scores(statistic: Statistic, pattern: Pattern, bits: Callable[[Any], Array]) -> Array:
    """(s, b): the scores of b arrangements. `bits(place)` is (b,) uint32, which deal that place."""
    edges = xp.concatenate([0 * pattern.sizes[:1], xp.cumsum(pattern.sizes, dtype=xp.int32)])
    total, edges = edges[-1], edges[:, None]

    def deal(i: Any, state: Any) -> Any:
        earlier, smaller, sums = state
        # With 24 bits the product rounds to less than the number of places left.
        share = (bits(i) >> 8).astype(xp.float32) * 2.0**-24
        pick = (share * (total - i).astype(xp.float32)).astype(xp.int32)
        among = (pick[None] + earlier < edges) & (i < total)
        smaller = xp.where(pattern.starts[i], earlier, smaller)
        added = statistic.tally(Place(pattern.scores[i], among, earlier, smaller))
        sums = tuple(a + b for a, b in zip(sums, added, strict=True))
        return earlier + among.astype(xp.int32), smaller, sums

    none = xp.zeros((len(edges), len(bits(0))), xp.int32)
    blank = statistic.tally(Place(pattern.scores[0], none > 0, none, none))
    start = vary_like((none, none, jax.tree.map(xp.zeros_like, blank)), (pattern, bits(0)))
    *_, sums = fori_loop(0, longest(total), deal, start)
    sums = tuple(each.astype(xp.float64) for each in sums)
    sizes = pattern.sizes.astype(xp.float64)
    return statistic.standardise(sums, sizes[:, None], pattern.ties[:, None])

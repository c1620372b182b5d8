"""How many draws a p-value gets. That depends on its own study alone. Axes: m studies, k doses."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sdmmsa._permutation.arrangements import BLOCK

_ERRORS = 3  # a decision within this many standard errors of alpha is close
_GROWTH = 4
_ENOUGH_HITS = 2000  # for two digits
_USUAL_DRAWS, _CLOSE_DRAWS, MOST_DRAWS = 2**16, 2**20, 2**24
_HITS_AT_ALPHA = 64
# An exact p-value of 1/20 must reject at 0.05, however it was rounded.
_ROUNDING = 1e-10

Hits = Callable[[np.ndarray, range], np.ndarray]
"""For some places in the flattened (m, k), how many draws in some blocks reach their statistics."""


class Tails(NamedTuple):
    """(m, k): each dose's own p-value, before adjustment."""

    pvalue: np.ndarray
    draws: np.ndarray  # 0 where it is not drawn

    def take(self, rows: Any) -> "Tails":
        return Tails(self.pvalue[rows], self.draws[rows])

    def at_least(self, other: "Tails") -> "Tails":
        """The larger of each two. A NaN in `other` does not count."""
        larger = other.pvalue > self.pvalue
        return Tails._make(np.where(larger, new, old) for new, old in zip(other, self, strict=True))

    @property
    def error(self) -> np.ndarray:
        variance = self.pvalue * (1 - self.pvalue) / np.maximum(self.draws, 1)
        return np.sqrt(np.where(self.draws > 0, variance, 0))

    def moved(self, sign: int) -> np.ndarray:
        """As far as its error allows."""
        return np.clip(self.pvalue + sign * _ERRORS * self.error, 0, 1)


class Rule(NamedTuple):
    """How the doses' own p-values become decisions."""

    adjust: Callable[[np.ndarray], np.ndarray]
    factor: int  # 2 where each of two sides gets half of alpha
    alpha: float

    def adjusted(self, pvalue: np.ndarray) -> np.ndarray:
        found = np.minimum(self.factor * self.adjust(pvalue), 1)
        return np.where(np.abs(found - self.alpha) <= _ROUNDING * self.alpha, self.alpha, found)

    def rejected(self, pvalue: np.ndarray) -> np.ndarray:
        return self.adjusted(pvalue) <= self.alpha

    def borderline(self, tails: Tails) -> np.ndarray:
        return self.rejected(tails.moved(-1)) != self.rejected(tails.moved(1))

    def in_doubt(self, tails: Tails) -> np.ndarray:
        """(m, k): the p-values whose own error could change some decision."""
        found = np.zeros(tails.pvalue.shape, bool)
        rows = np.flatnonzero(self.borderline(tails).any(1))
        low, high = (tails.take(rows).moved(sign) for sign in (-1, 1))
        for dose, alone in enumerate(np.eye(low.shape[-1]) > 0):
            changed = self.rejected(np.where(alone, high, low)) != self.rejected(low)
            found[rows, dose] = changed.any(1)
        return found


def draw_the_rest(exact: np.ndarray, hits_in: Hits, rule: Rule, draws: int | None) -> Tails:
    """Draw where `exact` is NaN: `draws` times, or until the figure and the decision are firm."""
    hits, done, to_draw = np.zeros(exact.shape), np.zeros(exact.shape, np.int64), np.isnan(exact)
    most = min(max(_CLOSE_DRAWS, _HITS_AT_ALPHA / rule.alpha), MOST_DRAWS)
    tails, wanted = Tails(exact, done), to_draw
    while wanted.any():
        for so_far in np.unique(done[wanted])[::-1].tolist():
            places = np.flatnonzero(wanted & (done == so_far))
            blocks = range(so_far // BLOCK, -(-(draws or max(_GROWTH * so_far, 1)) // BLOCK))
            hits.flat[places] += hits_in(places, blocks)
            done.flat[places] = blocks.stop * BLOCK
        # The study itself is one more arrangement, which makes the p-value valid at any count.
        tails = Tails(np.where(to_draw, (hits + 1) / (done + 1), exact), done)
        if draws:
            break
        rough = (rule.adjust(tails.pvalue) * done < _ENOUGH_HITS) & (done < _USUAL_DRAWS)
        wanted = to_draw & (rough | (rule.in_doubt(tails) & (done < most)))
    return tails

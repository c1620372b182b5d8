"""Find a row of means that no label gives away, as at the foot of a spreadsheet."""

import math
import sys
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

_FOOT = 4  # rows of SD, n and the like may follow the means
_FEWEST_ABOVE = 3
_MOST_CHANCE = 1e-5


def find_means(groups: Sequence[np.ndarray]) -> tuple[int, bool] | None:
    """How far from its end every group has the mean of its earlier values, if anywhere.

    Also whether that is certain. It could be chance, unless such a value has more decimals than
    the observations do.
    """
    for back in range(1, _FOOT + 1):
        parts = [(g[:-back], float(g[-back])) for g in groups if len(g) >= back + _FEWEST_ABOVE]
        if len(parts) < 2 or not all(is_mean(above, value) for above, value in parts):
            continue
        if math.prod(_chance(above, value) for above, value in parts) < _MOST_CHANCE:
            recorded = max(_decimals(x) for above, _ in parts for x in above[:1000].tolist())
            return back, any(_decimals(value) > recorded for _, value in parts)
    return None


def is_mean(above: np.ndarray, value: float) -> bool:
    mean = float((above / len(above)).sum())
    return abs(mean - value) <= 0.5 * _last_digit(above, value) + 1e-12 * abs(value)


def _chance(above: np.ndarray, value: float) -> float:
    """Roughly, that an observation would equal the mean to its last digit."""
    step = _last_digit(above, value)
    return step / max(float(above.max()) - float(above.min()), step, sys.float_info.min)


def _last_digit(above: np.ndarray, value: float) -> float:
    # A spreadsheet drops trailing zeros, so the neighbours may show the rounding better.
    return 10.0 ** -max(_decimals(x) for x in [value, *above[:_FEWEST_ABOVE].tolist()])


def _decimals(value: float) -> int:
    return max(-int(Decimal(repr(value)).normalize().as_tuple().exponent), 0)

"""The smallest whole number at which a curve reaches a target, when the curve may also fall."""

from collections.abc import Callable
from itertools import pairwise
from math import log

import numpy as np

_RUNG = 2**0.25  # the ratio of one number on the ladder to the one before
_RUNGS_AT_ONCE = 8
_PARTS = 4  # into which a doubtful gap is cut
_FINEST_GAP = 1e-3  # relative: a peak narrower than this is not looked for


def search(
    curve: Callable[[np.ndarray], np.ndarray], target: float, low: int, high: int, *, jagged: bool
) -> dict[int, float]:
    """Evaluate `curve` on batches of numbers from `low` to `high`, and return every value found.

    If any reaches the target, the lowest that does is the answer, and the number before it is
    among those tried. Bisection would not do: power can rise with the size and fall again.

    Args:
        jagged: The curve has steps of about 1 / n, as from group sizes that are rounded.
    """
    found: dict[int, float] = {}
    wanted = _ladder(low, high)
    while wanted:
        found |= zip(wanted, curve(np.array(wanted)).tolist(), strict=True)
        wanted = _doubtful(found, target, jagged)
        if max(found.values()) < target and max(found) < high:
            wanted += _ladder(max(found), high)[1:]
    return dict(sorted(found.items()))


def _ladder(start: int, high: int) -> list[int]:
    rungs = [start]
    while len(rungs) <= _RUNGS_AT_ONCE and rungs[-1] < high:
        rungs.append(min(max(rungs[-1] + 1, round(rungs[-1] * _RUNG)), high))
    return rungs


def _doubtful(found: dict[int, float], target: float, jagged: bool) -> list[int]:
    """Numbers inside the gaps, below the best answer so far, in which the target may be reached."""
    wanted: list[int] = []
    for a, b in pairwise(sorted(found)):
        if found[a] >= target:
            break
        # Power is made of normal curves in sqrt(n). Its curvature against log n stays below 8,
        # so it rises no further than this above the line between the ends of a gap.
        bulge = log(b / a) ** 2 + (0.5 / a if jagged else 0)
        near = max(found[a], found[b]) + bulge >= target and b - a > _FINEST_GAP * a
        if near or found[b] >= target:
            wanted += sorted({a + (b - a) * part // _PARTS for part in range(1, _PARTS)} - {a})
    return wanted

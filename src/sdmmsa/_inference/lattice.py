"""Calibrations at fixed points of some parameter, between which constants are interpolated.

The points are the same whatever the batch, so no study's result depends on the others.
Axes: q queries, s points of a stencil.
"""

from collections.abc import Callable
from typing import Any

import numpy as np


class Lattice:
    """Remembers `compute(designs, indices)`, which gives a row for each of its pairs."""

    def __init__(
        self, compute: Callable[[np.ndarray, np.ndarray], np.ndarray], points: int
    ) -> None:
        self._compute, self._points = compute, points
        self._keys = np.empty(0, np.int64)
        self._known: Any = None

    def read(self, design: np.ndarray, index: np.ndarray, *within: np.ndarray) -> np.ndarray:
        """(q, s, ...) at (q, s) indices. Each of `within`, (q,), picks from a further axis."""
        keys = design[:, None] * self._points + index
        place = np.searchsorted(self._keys, keys)
        if len(new := np.unique(keys[np.append(self._keys, -1)[place] != keys])):
            found = self._compute(*np.divmod(new, self._points))
            spot = np.searchsorted(self._keys, new)
            self._keys = np.insert(self._keys, spot, new)
            self._known = found if self._known is None else np.insert(self._known, spot, found, 0)
            place = np.searchsorted(self._keys, keys)
        return self._known[place, *(each[:, None] for each in within)]


def through(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At x = 0: the polynomial through (q, s) points, and how much an end point changes it."""
    while y.shape[1] > 1:
        last, left, right = y, x[:, : y.shape[1] - 1], x[:, -(y.shape[1] - 1) :]
        y = (right * y[:, :-1] - left * y[:, 1:]) / (right - left)  # Neville's scheme
    return y[:, 0], np.abs(last - y).max(1)

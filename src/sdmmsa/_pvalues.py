"""The alpha at which a constant equals a statistic.

A step-up constant depends on all the lower ones at the same alpha, so this inverts whole
calibrations. They are made on a fixed lattice of normal scores z, with alpha = Phi(-z), only
where statistics need them. The constant's own normal score is nearly a straight line in z, and
is interpolated. It bends where two constants cross, and there the lattice is refined.
Studies of one design share the calibrations, and no p-value depends on the others asked for.

Axes: q queries; s points of a stencil.
"""

import warnings
from dataclasses import replace

import numpy as np
from scipy import special

from sdmmsa._calibration.api import solve
from sdmmsa._calibration.designs import Designs
from sdmmsa._calibration.job import Settings
from sdmmsa._kernels.student import LARGEST_DF
from sdmmsa._progress import Progress

PVALUE_FLOOR = 1e-8

_CELLS = 32  # before refinement
_REFINEMENTS = 16
_LAST = _CELLS << _REFINEMENTS
_STENCIL = np.arange(-2, 4)
# Above alpha = 0.9999 the line is extended, which moves a p-value by far less than 1e-4.
_LOWEST_SCORE, _HIGHEST_SCORE = -special.ndtri([0.9999, PVALUE_FLOOR])
_ABSOLUTE_ERROR = 2e-7
_SCORE_ERROR = 1e-5  # holds small p-values to four digits


def _lattice_score(index: np.ndarray) -> np.ndarray:
    return _LOWEST_SCORE + (_HIGHEST_SCORE - _LOWEST_SCORE) / _LAST * index


def _normal_score(t: np.ndarray, df: np.ndarray) -> np.ndarray:
    tail = special.stdtr(np.minimum(df, LARGEST_DF), -np.abs(t))
    return np.copysign(special.ndtri(np.maximum(tail, 1e-300)), t)


class _Lattice:
    """Normal scores of the constants at lattice points, computed when first asked for."""

    def __init__(self, designs: Designs, settings: Settings, progress: Progress) -> None:
        # A level that quadrature cannot reach must not cost the study its result.
        method = "auto" if settings.method == "exact" else settings.method
        self._designs, self._settings = designs, replace(settings, method=method)
        self._progress = progress
        self._keys = np.empty(0, np.int64)
        self._known = np.empty((2, 0, designs.sizes.shape[1] - 1))

    def read(self, design: np.ndarray, stage: np.ndarray, index: np.ndarray) -> np.ndarray:
        """(2, q, s): scores, and their simulation errors, at (q, s) lattice indices."""
        keys = design[:, None] * (_LAST + 1) + index
        new = np.setdiff1d(keys, self._keys)
        if len(new):
            merged = np.concatenate([self._keys, new])
            order = np.argsort(merged)
            self._keys = merged[order]
            self._known = np.concatenate([self._known, self._calibrate(new)], 1)[:, order]
        return self._known[:, np.searchsorted(self._keys, keys), stage[:, None]]

    def _calibrate(self, keys: np.ndarray) -> np.ndarray:
        design, index = np.divmod(keys, _LAST + 1)
        levels = replace(self._designs[design], alpha=special.ndtr(-_lattice_score(index)))
        self._progress.expect(len(levels))
        job = solve(levels, self._settings, self._progress)
        noise = np.where(job.draws[:, None] > 0, job.errors, 0)
        t = np.stack([job.constants, job.constants + noise]) / job.unit(slice(None))
        score, moved = _normal_score(t, levels.df[:, None])
        return np.stack([score, moved - score])


def _through(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At x = 0: the polynomial through (q, s) points, and how much an end point changes it."""
    while y.shape[1] > 1:
        last, left, right = y, x[:, : y.shape[1] - 1], x[:, -(y.shape[1] - 1) :]
        y = (right * y[:, :-1] - left * y[:, 1:]) / (right - left)  # Neville's scheme
    return y[:, 0], np.abs(last - y).max(1)


def crossing_levels(
    designs: Designs,
    settings: Settings,
    design: np.ndarray,
    stage: np.ndarray,
    t: np.ndarray,
    progress: Progress,
) -> np.ndarray:
    """(q,): the alpha at which constant `stage` of row `design` equals `t`, on Student's scale.

    A result below PVALUE_FLOOR is returned as the floor.
    """
    score = _normal_score(t, designs.df[design])
    # Constants that are Student's own need no search. No other is lower than Student's.
    if settings.procedure.solver:
        sought = np.flatnonzero((stage > 0) & (score > 2 * _LOWEST_SCORE))
        lattice = _Lattice(designs, settings, progress)
        score[sought] = _search(lattice, design[sought], stage[sought], score[sought])
    return np.maximum(special.ndtr(-score), PVALUE_FLOOR)


def _search(
    lattice: _Lattice, design: np.ndarray, stage: np.ndarray, goal: np.ndarray
) -> np.ndarray:
    found, todo = np.full_like(goal, np.inf), np.ones(len(goal), bool)
    # Most very strong effects are settled by the lattice's last point.
    strong = np.flatnonzero(goal > _HIGHEST_SCORE)
    at_floor = lattice.read(design[strong], stage[strong], np.full((len(strong), 1), _LAST))
    todo[strong] = goal[strong] < at_floor[0, :, 0]

    query = np.flatnonzero(todo)
    guess = goal[query]
    stride = np.full(len(query), 1 << _REFINEMENTS)
    low, high = np.zeros_like(stride), np.full_like(stride, _CELLS - 1)  # the cells left to try
    while len(query):
        position = (guess - _LOWEST_SCORE) / (_HIGHEST_SCORE - _LOWEST_SCORE) * _LAST
        cell = np.clip(position // stride, low, high).astype(np.int64)
        centre = np.clip(cell, -_STENCIL[0], _LAST // stride - _STENCIL[-1])
        index = (centre[:, None] + _STENCIL) * stride[:, None]
        scores, noise = lattice.read(design[query], stage[query], index)
        gap, z = scores - goal[query, None], _lattice_score(index)

        ends = (cell - centre - _STENCIL[0])[:, None] + np.arange(2)
        cell_gap, cell_z = (np.take_along_axis(a, ends, 1) for a in (gap, z))
        below, above = (cell_gap[:, 0] > 0) & (cell > low), (cell_gap[:, 1] <= 0) & (cell < high)
        low, high = np.where(above & ~below, cell + 1, low), np.where(below, cell - 1, high)
        placed = ~below & ~above
        with np.errstate(divide="ignore", invalid="ignore"):
            line = _through(cell_gap, cell_z)[0]
            curve, doubt = _through(gap, z)
        rising = (np.diff(gap) > 0).all(1)
        _warn_if_falling(gap, noise)
        smooth = placed & rising & (cell_gap[:, 0] <= 0) & (cell_gap[:, 1] > 0)
        guess = np.where(smooth, curve.clip(*cell_z.T), np.nan_to_num(line))
        found[query] = guess

        density = np.exp(-(guess.clip(-9, 9) ** 2) / 2) / np.sqrt(2 * np.pi)
        allowed = np.minimum(_ABSOLUTE_ERROR / density, _SCORE_ERROR) + 3 * noise.max(1)
        # Close to 1, only the absolute error matters.
        allowed = np.where(guess < 0, np.maximum(allowed, _ABSOLUTE_ERROR / density), allowed)
        refine = smooth & (doubt > allowed) & (stride > 1)
        low, high = np.where(refine, 2 * cell, low), np.where(refine, 2 * cell + 1, high)
        stride = np.where(refine, stride // 2, stride)
        again = refine | ~placed
        query, guess, stride, low, high = (a[again] for a in (query, guess, stride, low, high))
    return found


def _warn_if_falling(gap: np.ndarray, noise: np.ndarray) -> None:
    """That constants fall as alpha rises has been seen in every design, but is not proved."""
    if (np.diff(gap) < -6 * noise.max(1, keepdims=True) - _SCORE_ERROR).any():
        warnings.warn(
            "a critical value of this design does not fall steadily as alpha rises, so its "
            "adjusted p-value is unreliable. The decision at the given alpha is not affected",
            RuntimeWarning,
            stacklevel=2,
        )

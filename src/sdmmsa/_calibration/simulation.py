"""Calibration by simulation: each design gets more draws until it is solved to the tolerance.

Draws come in groups of scrambles. A group's points depend on the seed, its size and its number
alone, so neither the rest of the batch nor the devices change a design's result.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jax import Array

from sdmmsa._batching import run_batched
from sdmmsa._calibration.designs import Kind
from sdmmsa._calibration.job import Job
from sdmmsa._errors import InputError
from sdmmsa._kernels.problem import Problem
from sdmmsa._kernels.sobol import scrambled_normals
from sdmmsa._kernels.solvers import Estimate, Solver

MOST_DRAWS = 2**32
_FEWEST_DRAWS = 1024
_MOST_DRAWS_FOR_TOLERANCE = 2**26
_MOST_DRAWS_TO_CONVERGE = 2**20
_HOPELESS_ALPHA = 0.99  # only p-values ask for more, and they can do without
_GROUP_NUMBERS = 2**25  # held for one design at one time
_CACHED_NUMBERS = 2**21
# Beyond this ratio, the pull of one group on a pooled mean is lost in float32's rounding.
_FLOAT32_SIZE_RATIO = 1e4


class Layout(NamedTuple):
    groups: int
    scrambles: int
    points: int

    @property
    def draws(self) -> int:
        return self.groups * self.scrambles * self.points


@dataclass(frozen=True)
class SimulationKernel:
    """Batched over designs that share their points, or `over_points` for one design."""

    solver: Solver
    over_points: bool = False

    def __call__(self, item: Problem | Array, shared: Problem | Array) -> Estimate:
        problem, points = (shared, item) if self.over_points else (item, shared)
        return self.solver.simulated(problem, points)  # type: ignore[arg-type]

    def numbers(self, width: int) -> int:
        """How many are held for each draw."""
        return 24 + (5 * width if self.solver.simulate else self.solver.state(width))


def _default_draws(kind: Kind) -> int:
    """Enough for errors below 5e-4 on ordinary designs, from alpha 0.01 up."""
    if not kind.solver.simulate or kind.width <= 5:
        return 2**14
    return 2**15 if kind.width <= 9 else 2**16


def plan_draws(draws: int, numbers: int) -> Layout:
    """Round up to a power of two, or to whole groups once one group would be too large."""
    largest = 1 << (_GROUP_NUMBERS // numbers).bit_length() - 1
    group = min(1 << (max(draws, _FEWEST_DRAWS) - 1).bit_length(), largest)
    # Fewer, longer scrambles are more accurate; more of them tell their error better.
    scrambles = 8 if group < 2**14 else 16
    return Layout(-(-draws // group), scrambles, group // scrambles)


_cached_normals = lru_cache(maxsize=4)(scrambled_normals)


def _points(kind: Kind, layout: Layout, seed: int, group: int, dtype: type) -> np.ndarray:
    shape = kind.solver.dimensions(kind.width), layout.scrambles, layout.points
    make = _cached_normals if np.prod(shape) <= _CACHED_NUMBERS else scrambled_normals
    return make(*shape, seed, group).astype(dtype)


def _group_estimates(job: Job, kind: Kind, layout: Layout, dtype: type) -> Iterator[Estimate]:
    """(m, k) estimates from each group of draws in turn."""
    devices, seed = job.settings.devices, job.settings.seed
    problems = job.designs[kind.rows].problems(kind.width, dtype)
    over_points = len(kind.rows) < min(len(devices), layout.groups)
    kernel = SimulationKernel(kind.solver, over_points)
    numbers = kernel.numbers(kind.width) * layout.scrambles * layout.points

    def run(items: object, shared: object, **limits: int) -> Estimate:
        return run_batched(
            kernel,
            items,
            shared,
            devices=devices,
            item_bytes=numbers * np.dtype(dtype).itemsize,
            x64=dtype is np.float64,
            advance=job.progress.advance,
            **limits,
        )

    if not over_points:
        for group in range(layout.groups):
            yield run(problems, _points(kind, layout, seed, group, dtype))
        return
    # Too few designs to keep the devices busy: give each device a group of draws instead.
    for first in range(0, layout.groups, len(devices)):
        groups = range(first, min(first + len(devices), layout.groups))
        points = np.stack([_points(kind, layout, seed, group, dtype) for group in groups])
        found = [run(points, Problem(*one), most_slots=1) for one in zip(*problems, strict=True)]
        yield from map(Estimate, *np.transpose(found, (1, 2, 0, 3)))


def _simulate(job: Job, kind: Kind, layout: Layout, dtype: type) -> np.ndarray:
    job.progress.expect(len(kind.rows) * (layout.groups - 1))
    total, variance = np.zeros((2, len(kind.rows), kind.width))
    for t, error in _group_estimates(job, kind, layout, dtype):
        total += t
        variance += np.square(error)
    job.draws[kind.rows] = layout.draws
    total /= layout.groups
    return job.store(kind.rows, Estimate(total, np.sqrt(variance) / layout.groups))  # type: ignore[arg-type]


def solve_by_simulation(job: Job, kind: Kind) -> None:
    """Fill in the designs of one kind."""
    sizes = job.designs.sizes[kind.rows]
    lopsided = np.nanmax(sizes, 1) > _FLOAT32_SIZE_RATIO * np.nanmin(sizes, 1)
    for dtype, rows in ((np.float32, kind.rows[~lopsided]), (np.float64, kind.rows[lopsided])):
        draws = job.settings.draws or _default_draws(kind)
        while len(rows):
            layout = plan_draws(draws, SimulationKernel(kind.solver).numbers(kind.width))
            errors = _simulate(job, kind._replace(rows=rows), layout, dtype)
            unfinished = np.isinf(errors) | (errors > (job.settings.tolerance or np.inf))
            unfinished &= job.designs.alpha[rows] < _HOPELESS_ALPHA
            rows, errors = rows[unfinished], errors[unfinished]
            if len(rows):
                _check_hope(job, rows[np.argmax(errors)], errors.max(), layout.draws)
            job.progress.expect(len(rows))
            draws = 4 * layout.draws


def _check_hope(job: Job, row: int, error: float, draws: int) -> None:
    """Stop at once if more draws will not do."""
    design, tolerance = job.designs.describe(row), job.settings.tolerance
    if tolerance is None or np.isinf(error):
        if draws >= _MOST_DRAWS_TO_CONVERGE:
            raise InputError(
                f"simulation did not converge in {draws:,} draws for {design}: its sizes leave "
                "a dose almost no level to spend. Use method 'exact', or another procedure"
            )
    # At best, the error falls in proportion to the draws.
    elif draws * error / tolerance > _MOST_DRAWS_FOR_TOLERANCE:
        raise InputError(
            f"a tolerance of {tolerance:g} is out of simulation's reach for {design}: the "
            f"standard error is {error:.2g} after {draws:,} draws. Raise the tolerance, "
            "or use method 'exact'"
        )

"""Calibration by quadrature: each design climbs to the resolution that it needs."""

from dataclasses import dataclass

import numpy as np
from jax import Array

from sdmmsa._batching import run_batched
from sdmmsa._calibration.designs import Kind
from sdmmsa._calibration.job import Job
from sdmmsa._kernels.problem import Problem
from sdmmsa._kernels.solvers import Estimate, Resolution, Solver

ABSOLUTE_ERROR = 1e-6
RELATIVE_ERROR = 1e-9  # takes over for constants above 1,000

RESOLUTIONS = (
    Resolution(1024, 256),
    Resolution(2048, 512),
    Resolution(8192, 1024),
    Resolution(32768, 2048),
    Resolution(2**17, 4096),
    Resolution(2**19, 8192),
    Resolution(9 * 2**17, 16384),  # enough for 20 doses, sizes 1,000 times apart and 1 df
)
_MOST_BYTES = 5_500_000_000  # for one design


@dataclass(frozen=True)
class ExactKernel:
    solver: Solver
    resolution: Resolution

    def __call__(self, problem: Problem, _: tuple[()]) -> tuple[Estimate, Array]:
        return self.solver.exact(problem, self.resolution)

    def bytes(self, width: int) -> int:
        """The working memory of one design."""
        tables = 8 * width**2 * self.resolution.grid if self.solver.tabulated else 0
        return 8 * ((self.solver.state(width) + 24) * self.resolution.nodes + tables)


def solve_exactly(job: Job, kind: Kind) -> np.ndarray:
    """Fill in the designs of one kind, and return the rows that lie beyond reach."""
    rows, needs = kind.rows, np.zeros((len(kind.rows), 2))
    for resolution in RESOLUTIONS:
        kernel = ExactKernel(kind.solver, resolution)
        ready = np.flatnonzero((needs <= resolution).all(1))
        if kernel.bytes(kind.width) > _MOST_BYTES:
            break
        if not len(ready):
            continue
        # A design that needs more is not solved: the kernel only says how much it needs.
        found, needs[ready] = run_batched(
            kernel,
            job.designs[rows[ready]].problems(kind.width, np.float64),
            devices=job.settings.devices,
            item_bytes=kernel.bytes(kind.width),
            x64=True,
            advance=job.progress.advance,
        )
        job.store(rows[ready], found)
        solved = ready[_accurate(job, rows[ready])]
        job.progress.expect(len(ready) - len(solved))
        rows, needs = np.delete(rows, solved), np.delete(needs, solved, 0)
    return rows


def _accurate(job: Job, rows: np.ndarray) -> np.ndarray:
    allowed = np.maximum(ABSOLUTE_ERROR, RELATIVE_ERROR * np.abs(job.constants[rows]))
    # Only p-values ask for an alpha near 1, where a constant hardly moves the level.
    allowed *= np.maximum(1, 0.5 / (1 - job.designs.alpha[rows, None]))
    allowed = np.minimum(allowed, job.settings.tolerance or np.inf)
    return ((job.errors[rows] <= allowed) | np.isnan(job.designs.sizes[rows, 1:])).all(1)

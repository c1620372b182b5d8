"""Calibration by quadrature: each design climbs to the resolution that it needs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from jax import Array

from sdmmsa._calibration.designs import KernelBatch
from sdmmsa._calibration.worksheet import Worksheet
from sdmmsa._kernels.problem import Problem
from sdmmsa._kernels.solver import Resolution, Solved, Solver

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

    def __call__(self, problem: Problem, _: tuple[()]) -> tuple[Solved, Array]:
        return self.solver.exact(problem, self.resolution)

    def bytes(self, width: int) -> int:
        """The working memory of one design."""
        tables = 8 * width**2 * self.resolution.grid if self.solver.tabulated else 0
        return 8 * ((self.solver.state(width) + 24) * self.resolution.nodes + tables)


def climb(
    rows: np.ndarray,
    fits: Callable[[Resolution], bool],
    attempt: Callable[[np.ndarray, Resolution], tuple[np.ndarray, np.ndarray]],
) -> np.ndarray:
    """Try each row at ever finer resolutions, as far as they `fit`. Return the rows left over.

    `attempt` says which rows are done, and what each needs. A row that needs more is not solved.
    """
    needs = np.zeros((len(rows), len(Resolution._fields)))
    for resolution in filter(fits, RESOLUTIONS):
        if len(ready := np.flatnonzero((needs <= resolution).all(1))):
            done, needs[ready] = attempt(rows[ready], resolution)
            rows, needs = np.delete(rows, ready[done]), np.delete(needs, ready[done], 0)
    return rows


def solve_exactly(sheet: Worksheet, batch: KernelBatch) -> np.ndarray:
    """Fill in the designs of one batch, and return the rows that lie beyond reach."""

    def size(resolution: Resolution) -> int:
        return ExactKernel(batch.solver, resolution).bytes(batch.width)

    def attempt(rows: np.ndarray, resolution: Resolution) -> tuple[np.ndarray, np.ndarray]:
        problems = sheet.designs[rows].problems(batch.width, np.float64)
        how = {"item_bytes": size(resolution), "advance": sheet.progress.advance}
        found, needs = sheet.settings.run(ExactKernel(batch.solver, resolution), problems, **how)
        sheet.store(rows, found)
        done = _accurate(sheet, rows)
        sheet.progress.expect(len(rows) - int(done.sum()))
        return done, needs

    return climb(batch.rows, lambda resolution: size(resolution) <= _MOST_BYTES, attempt)


def _accurate(sheet: Worksheet, rows: np.ndarray) -> np.ndarray:
    allowed = np.maximum(ABSOLUTE_ERROR, RELATIVE_ERROR * np.abs(sheet.constants[rows]))
    # Only p-values ask for an alpha near 1, where a constant hardly moves the level.
    allowed *= np.maximum(1, 0.5 / (1 - sheet.designs.alpha[rows, None]))
    allowed = np.minimum(allowed, sheet.settings.tolerance or np.inf)
    return ((sheet.errors[rows] <= allowed) | np.isnan(sheet.designs.sizes[rows, 1:])).all(1)

"""`calibrate`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sdmmsa._batching import items_at_a_time
from sdmmsa._calibration.designs import Designs, check_designs, kinds
from sdmmsa._calibration.exact import solve_exactly
from sdmmsa._calibration.job import Job, Settings
from sdmmsa._calibration.result import Calibration
from sdmmsa._calibration.simulation import MOST_DRAWS, solve_by_simulation
from sdmmsa._checks import as_scalar, check_choice, check_whole
from sdmmsa._devices import Devices, choose_devices, describe_devices
from sdmmsa._errors import InputError
from sdmmsa._procedures import get_procedure
from sdmmsa._progress import Progress, progress_bar

METHODS = ("auto", "exact", "simulation")


def calibrate(
    sizes: Any,
    *,
    alpha: ArrayLike = 0.05,
    df: ArrayLike | None = None,
    procedure: str = "step-up",
    method: str = "auto",
    draws: int | None = None,
    tolerance: float | None = None,
    seed: int = 0,
    devices: Devices = None,
    progress: bool | None = None,
) -> Calibration:
    """Compute the critical values of one design, or of a batch.

    A design's result does not depend on the rest of its batch.

    Args:
        sizes: Group sizes, the control first: (k + 1,), (..., k + 1), or a list of designs of
            different lengths. From 1 to 64 doses.
        alpha: The familywise level, from 1e-6 to 0.5. Broadcasts against the batch.
        df: Degrees of freedom of the pooled variance, from 1 to infinity. Broadcasts too.
            Default: the number of observations minus the number of groups.
        procedure: "step-up", "williams", "hsu-berger", "sd1p" or "su1p".
        method: "exact" (quadrature), "simulation", or "auto": exact wherever that reaches.
        draws: Selects simulation, with at least this many draws for each design.
        tolerance: The largest standard error to accept. Draws are added until it is met.
        seed: Of the simulation.
        devices: "cpu", "gpu", "all", or JAX devices, to spread the work over.
            Default: JAX's default device, which is a GPU if there is one.
        progress: Whether to show a bar. Default: for long runs on a terminal or in a notebook.

    Example:
        >>> calibrate([6, 6, 6, 6], df=50).critical_values.round(5).tolist()
        [0.96758, 1.03324, 1.04024]
    """
    settings = check_settings(procedure, method, draws, tolerance, seed, devices)
    designs, shape = check_designs(sizes, alpha, df)
    with progress_bar(progress, len(designs), "design") as bar:
        job = solve(designs, settings, bar)
    return Calibration(
        critical_values=job.constants.reshape(*shape, -1),
        standard_error=job.errors.reshape(*shape, -1),
        sizes=designs.sizes.reshape(*shape, -1),
        alpha=designs.alpha.reshape(shape),
        df=designs.df.reshape(shape),
        procedure=procedure,
        method=method_used(settings.method, job.draws),
        draws=job.draws.reshape(shape),
        seed=settings.seed,
        device=describe_devices(settings.devices),
    )


def method_used(asked: str, draws: np.ndarray) -> str:
    """The name of what ran, given each design's draws."""
    if not draws.any():
        return "exact"
    return "simulation" if asked == "simulation" or draws.all() else "mixed"


def check_settings(
    procedure: str, method: str, draws: Any, tolerance: Any, seed: Any, devices: Devices
) -> Settings:
    chosen, method = get_procedure(procedure), check_choice(method, "method", METHODS)
    if draws is not None:
        if method == "exact":
            raise InputError("draws is for simulation; leave it out with method 'exact'")
        method, draws = "simulation", check_whole(draws, "draws", 1, MOST_DRAWS)
    if tolerance is not None:
        tolerance = as_scalar(tolerance, "tolerance")
        if not 0 < tolerance < np.inf:
            raise InputError(f"tolerance must be positive and finite; got {tolerance:g}")
    seed = check_whole(seed, "seed", 0, 2**64 - 1)
    return Settings(chosen, method, choose_devices(devices), draws, tolerance, seed)


def solve(designs: Designs, settings: Settings, progress: Progress | None = None) -> Job:
    """Calibrate designs that are known to be valid, at any alpha between 0 and 1."""
    job = Job(designs, settings, progress or Progress())
    part = items_at_a_time(settings.devices)
    work = [
        kind._replace(rows=kind.rows[start : start + part])
        for kind in kinds(designs, settings.procedure)
        for start in range(0, len(kind.rows), part)
    ]
    job.progress.advance(len(designs) - sum(len(kind.rows) for kind in work))
    for kind in work:
        rows = kind.rows if settings.method == "simulation" else solve_exactly(job, kind)
        if len(rows) and settings.method == "exact":
            goal = f" to a tolerance of {settings.tolerance:g}" if settings.tolerance else ""
            raise InputError(
                f"the exact method does not reach {designs.describe(rows[0])}{goal}: so many "
                "doses, such unequal sizes or so few df need too fine a quadrature. "
                "Use method 'auto' or 'simulation'"
            )
        solve_by_simulation(job, kind._replace(rows=rows))
    return job

"""Every kernel, with inputs of the shapes that an accelerator would get."""

from typing import Any, NamedTuple

import jax
import numpy as np

from sdmmsa import kernels
from sdmmsa._calibration.exact import RESOLUTIONS, ExactKernel
from sdmmsa._calibration.simulation import SimulationKernel
from sdmmsa._inference.decisions import DecisionKernel, PvalueKernel
from sdmmsa._kernels.power import Scenario
from sdmmsa._kernels.problem import Problem
from sdmmsa._planning.chances import ExactPowerKernel, SimulatedPowerKernel
from sdmmsa._procedures import PROCEDURES
from sdmmsa._procedures.estimates import Estimates, Hypothesis

ITEMS, K, SCRAMBLES, POINTS = 256, 5, 16, 1024


class Entry(NamedTuple):
    """A kernel as `run_batched` takes it."""

    kernel: Any
    items: Any
    shared: Any = ()
    item_bytes: int | None = None  # what the library plans for one item

    @property
    def x64(self):
        return jax.tree.leaves(self.items)[0].dtype == np.float64


def batch(dtype, *shapes):
    return [jax.ShapeDtypeStruct((ITEMS, *shape), dtype) for shape in shapes]


def problems(dtype):
    return Problem(*batch(dtype, [K + 1], [], [], []), *batch(np.int32, []))


def scenarios(dtype):
    return Scenario(*batch(dtype, [K], [K + 1], [], [K]), *batch(np.int32, []))


def normals(*shape):
    return jax.ShapeDtypeStruct(shape, np.float32)


def calibration_kernels(name, solver):
    exact, simulated = ExactKernel(solver, RESOLUTIONS[1]), SimulationKernel(solver)
    yield f"exact {name}", Entry(exact, problems(np.float64), (), exact.bytes(K))
    points = normals(solver.dimensions(K), SCRAMBLES, POINTS)
    planned = 4 * simulated.numbers(K) * SCRAMBLES * POINTS
    yield f"simulated {name}", Entry(simulated, problems(np.float32), points, planned)


def procedure_kernels(name, procedure):
    if procedure.solver:
        yield from calibration_kernels(name, procedure.solver)
    if procedure.equal_solver:
        yield from calibration_kernels(f"{name}, equal sizes", procedure.equal_solver)
    estimates = Estimates(*batch(np.float64, [K + 1], [K + 1], [], []))
    studies = estimates, Hypothesis(*batch(np.float64, [], [], [])), *batch(np.float64, [K], [K])
    yield f"decide {name}", Entry(DecisionKernel(procedure), studies)
    (levels,) = batch(np.float64, [K, K] if procedure.crossed else [K])
    yield f"p-values {name}", Entry(PvalueKernel(procedure), levels)
    power = SimulatedPowerKernel(procedure)
    points, planned = normals(SCRAMBLES, K + 2, POINTS), 4 * power.numbers(K) * POINTS
    yield f"power {name}", Entry(power, scenarios(np.float32), points, planned)


def public_kernels():
    for k in (K, 1000):
        rows = batch(np.float32, [64, k], [1, k])
        for fit in (kernels.isotonic_means, kernels.isotonic_blocks):
            yield f"{fit.__name__} {k}", Entry(lambda row, _, fit=fit: fit(*row), rows)
    gradient = jax.grad(lambda row, _: kernels.isotonic_means(*row).prod())
    yield "isotonic_means gradient", Entry(gradient, batch(np.float32, [K], [K]))
    designs = [K + 1], [], []
    yield (
        "exact_constants",
        Entry(lambda design, _: kernels.exact_constants(*design), batch(np.float64, *designs)),
    )
    yield (
        "simulated_constants",
        Entry(
            lambda design, points: kernels.simulated_constants(*design, points),
            batch(np.float32, *designs),
            normals(K, SCRAMBLES, POINTS),
        ),
    )
    studies = batch(np.float32, [K + 1], [K + 1], [], [K])
    yield "decide", Entry(lambda study, _: kernels.decide(*study), studies)


def every_kernel():
    for name, procedure in PROCEDURES.items():
        yield from procedure_kernels(name, procedure)
    power = ExactPowerKernel(RESOLUTIONS[1])
    yield "exact power", Entry(power, scenarios(np.float64), (), power.bytes(K))
    yield from public_kernels()


KERNELS = dict(every_kernel())

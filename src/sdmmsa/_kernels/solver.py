"""The ways to find constants, each by quadrature and by simulation, with their errors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sdmmsa._kernels import student
from sdmmsa._kernels.loops import longest
from sdmmsa._kernels.nodes import Nodes, node_needs, random_nodes, trapezoid_nodes
from sdmmsa._kernels.problem import Problem, Stages
from sdmmsa._kernels.table import FitTables, null_grid, tabulate

# Relative error that rounding and the stopping rule leave, in float64 and in float32.
_ROUNDING = {8: 2e-11, 4: 2.5e-7}


class Resolution(NamedTuple):
    """The size of a quadrature."""

    nodes: int  # over the control's mean and S
    grid: int  # points in each table


class Solved(NamedTuple):
    """(k,) constants on the scale of Student's t, and their errors."""

    t: Array
    error: Array


@dataclass(frozen=True)
class Solver:
    """Finds the constants of one procedure.

    Attributes:
        integrate: Solves on quadrature nodes, given tables if `tabulated`.
        simulate: Solves on (k, r, p) normal points. None runs `integrate` on random nodes.
        state: How many numbers `integrate` holds for each node, given k.
        most_doses: A limit of the solver's own. Its cost rises so fast that it is not padded.
    """

    integrate: Callable[..., Stages]
    state: Callable[[int], int]
    tabulated: bool = False
    simulate: Callable[[Problem, Array], Stages] | None = None
    most_doses: int | None = None

    def dimensions(self, k: int) -> int:
        """Coordinates in each simulated point."""
        return k if self.simulate else 2

    def exact(self, problem: Problem, resolution: Resolution) -> tuple[Solved, Array]:
        """The constants, and the (2,) resolution that they need. With less, they are NaN."""
        plan = node_needs(problem)
        grid = null_grid(problem.total, problem.least)
        points = grid.points_needed(problem.total**-0.5, plan.depth, plan.digits)
        needs = jnp.stack([plan.nodes, points if self.tabulated else jnp.zeros_like(points)])
        enough = (needs <= jnp.array(resolution, needs.dtype)).all()
        # If the rest of a batch carries this design along, NaN ends its searches at once.
        problem = problem._replace(
            df=jnp.where(enough, problem.df, jnp.nan),
            doses=longest(jnp.where(enough, problem.doses, 0)),
        )

        n0, n = problem.sizes[0], problem.sizes[1:]
        given: list[Nodes | FitTables]
        given = [trapezoid_nodes(plan.control, plan.log_s, n0, problem.df, resolution.nodes)]
        if self.tabulated:
            given.append(tabulate(n, jnp.zeros_like(n), grid, resolution.grid, problem.doses))
        t, deviations = self.integrate(problem, *given)
        # The first constant is known, so its miss shows the error that both rules share.
        size = jnp.maximum(jnp.abs(t), 1)
        shared = jnp.abs(t[0] - problem.student_t) / size[0] + _ROUNDING[t.dtype.itemsize]
        error = jnp.abs(deviations).max(-1) + shared * size
        return _finish(problem, jnp.where(enough, t, jnp.nan), error), needs

    def simulated(self, problem: Problem, points: Array) -> Solved:
        """The constants and their standard errors, from (dimensions, r, p) normal points."""
        if self.simulate:
            t, deviations = self.simulate(problem, points)
        else:
            problem = problem._replace(doses=longest(problem.doses))
            t, deviations = self.integrate(problem, random_nodes(problem, points))
        scrambles = points.shape[1]
        variance = (deviations**2).sum(-1) / (scrambles * (scrambles - 1))
        # The search rounds `compress(t)`, which few degrees of freedom stretch back into t.
        rounding = _ROUNDING[t.dtype.itemsize] * student.stretch(t, problem.df)
        rounding *= jnp.maximum(jnp.abs(student.compress(t, problem.df)), 1)
        return _finish(problem, t, jnp.sqrt(variance + rounding**2))


def _finish(problem: Problem, t: Array, error: Array) -> Solved:
    """Put in the first constant, which is Student's for every procedure."""
    t, error = t.at[0].set(problem.student_t), error.at[0].set(0)
    return Solved(t, jnp.where(jnp.isnan(t), t, error))

"""Exact constants of the step-up and Williams tests, by the renewal recursion.

Given the control's mean and S, dose j is rejected when its fit exceeds x_j = control + c_j S.
docs/method.md derives the recursion. Axes: k doses, r rules, p nodes in each.
"""

from jax import Array

from sdmmsa._kernels.arrays import fori_loop, put_window, window, with_slope, xp
from sdmmsa._kernels.loops import vary_like
from sdmmsa._kernels.nodes import Nodes
from sdmmsa._kernels.problem import Problem, Stages
from sdmmsa._kernels.roots import solve_each, solve_tail
from sdmmsa._kernels.student import compress, expand, rough_quantile
from sdmmsa._kernels.table import FitTables, locate, read, read_slope

_Carry = tuple[Array, Stages, Array]
_FIRST_MISS = -0.1  # usual at alpha 0.05


def state_size(k: int) -> int:
    return (k + 1) * (k + 2) // 2


def no_rejections(k: int, nodes: Nodes) -> Array:
    """The recursion's empty state, (state_size(k), r, p).

    At `place(k, a, t)`, for t >= a, it holds the chance that one of the lowest a doses is rejected
    when the lowest t are fitted.
    """
    return xp.zeros((state_size(k), *nodes.s.shape), nodes.s.dtype)


def place(k: int, a: Array, t: Array | int) -> Array:
    return a * k - (a * (a - 1) >> 1) + t


def _run_start(constants: Array, i: Array, constant: Array) -> Array:
    """The fit rises with the dose, so `constant` overrides the higher ones just below dose i."""
    dose = xp.arange(len(constants), dtype=xp.int32)
    return xp.where((dose < i) & (constants <= constant), dose + 1, 0).max()


def add_stage(
    state: Array,
    tables: FitTables,
    constants: Array,
    i: Array,
    x: Array,
    wanted: Array | bool = True,
) -> Array:
    """Fill a = i + 1, for dose i (from 0) with constants[i] and the (r, p) threshold `x`."""
    position, k = locate(tables, x), len(constants)

    def add_renewal(j: Array, rejected: Array) -> Array:
        table = tables.lowest[j]
        stays_above = read(xp.concatenate([xp.zeros_like(table[:1]), table]), position)
        return rejected + (1 - rejected[j])[None] * stays_above

    start = _run_start(constants, i, constants[i])
    new = fori_loop(
        start, xp.where(wanted, i + 1, 0), add_renewal, window(state, place(k, start, 0), k + 1)
    )
    # The places of t < a are those of the row before.
    own, first = xp.arange(k + 1, dtype=xp.int32)[:, None, None] > i, place(k, i + 1, 0)
    return put_window(state, first, xp.where(own, new, window(state, first, k + 1)))


def step_up_stages(problem: Problem, nodes: Nodes, tables: FitTables) -> Stages:
    """The constants of the paper's Theorem 5."""
    scale, df, k = problem.scale, problem.df, len(problem.sizes) - 1

    def stage(i: Array, carry: _Carry) -> _Carry:
        state, found, miss = carry
        kept = state[place(k, i, i + 1)]
        # Balancing what is lost against what is gained keeps the digits of a small remainder.
        left = xp.where(i == 0, problem.alpha, nodes.expect(state[place(k, i, i)] - kept))

        def gain(t: Array) -> tuple[Array, Array]:
            start = _run_start(found.t * scale, i, t * scale[i])
            row = place(k, start, 0)
            position, rate = with_slope(
                lambda t: locate(tables, nodes.control + t * scale[i] * nodes.s), t
            )

            def add_renewal(j: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
                # The doses below the run are first all clear just before dose j.
                clear = xp.where(j == start, 1, state[row + j - 1]) - state[row + j]
                table = tables.highest[j, i]
                value, slope = read(table, position), read_slope(table, position)
                return sums[0] + clear * value, sums[1] + clear * slope

            below = state[row + i + 1] - kept
            value, slope = fori_loop(start, i + 1, add_renewal, (below, xp.zeros_like(below)))
            return nodes.expect(value), nodes.expect(slope * rate).mean()

        guess = rough_quantile(left.mean(), df)
        # The guess misses by about as much as it did at the stage before.
        first = xp.where(i == 0, problem.student_t, expand(compress(guess, df) + miss, df))
        t, deviation = solve_tail(gain, left, first, df, nodes.last_step)
        miss = xp.where(i == 0, miss, compress(t, df) - compress(guess, df))
        found = found.extended(i, t, deviation)
        x = nodes.control + (t + deviation[:, None]) * scale[i] * nodes.s
        return add_stage(state, tables, found.t * scale, i, x, i + 1 < problem.doses), found, miss

    start = (
        no_rejections(k, nodes),
        Stages.blank(problem, len(nodes.s)),
        xp.full_like(df, _FIRST_MISS),
    )
    return fori_loop(0, problem.doses, stage, vary_like(start, problem))[1]


def williams_stages(problem: Problem, nodes: Nodes, tables: FitTables) -> Stages:
    """The constants of the paper's Lemma 4."""
    scale = problem.scale

    def level(i: Array, t: Array) -> Array:
        position = locate(tables, nodes.control + t * scale[i] * nodes.s)
        return nodes.expect(read(tables.highest[0, i], position))

    return solve_each(level, problem, len(nodes.s))

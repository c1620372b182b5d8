"""A validated batch of designs. Axes: m designs, k doses in the longest."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from operator import length_hint
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from sdmmsa._checks import as_floats, at, batch_shape, check_alpha, first_failure, require
from sdmmsa._errors import InputError
from sdmmsa._kernels.problem import Problem
from sdmmsa._kernels.solver import Solver
from sdmmsa._kernels.student import LARGEST_DF
from sdmmsa._limits import MAX_DOSES, MAX_GROUP
from sdmmsa._procedures.base import Procedure

_GIVE_DF = "Give df if the variance is estimated elsewhere"
# Designs are padded to these numbers of doses, so that few kernels are compiled.
_WIDTHS = np.array([3, 5, 9, 14, 20, 32, MAX_DOSES])


@dataclass(frozen=True)
class Designs:
    sizes: np.ndarray  # (m, k + 1), the control first, padded with NaN
    alpha: np.ndarray  # (m,)
    df: np.ndarray  # (m,)

    def __len__(self) -> int:
        return len(self.sizes)

    def __getitem__(self, rows: Any) -> "Designs":
        return Designs(self.sizes[rows], self.alpha[rows], self.df[rows])

    @property
    def doses(self) -> np.ndarray:
        return np.isfinite(self.sizes).sum(1, dtype=np.int32) - np.int32(1)

    @property
    def scale(self) -> np.ndarray:
        """(m, k): the standard deviation of each dose's mean minus the control's, over sigma."""
        variance = 1 / self.sizes[:, 1:]
        variance += 1 / self.sizes[:, :1]
        return np.sqrt(variance, out=variance)

    @property
    def student_t(self) -> np.ndarray:
        """(m,): Student's upper alpha quantile."""
        return 0.0 - special.stdtrit(np.minimum(self.df, LARGEST_DF), self.alpha)

    def statistic_scale(self, procedure: Procedure) -> np.ndarray:
        """(m, k): what turns a constant on Student's scale into the statistic's; NaN if padding."""
        scale = self.scale
        return scale / scale if procedure.studentised else scale

    def distinct(self) -> tuple["Designs", np.ndarray]:
        """The distinct designs, and (m,) the row of each design among them."""
        table = np.ascontiguousarray(np.column_stack([self.sizes, self.alpha, self.df]))
        _, first, row = np.unique(table.view(f"V{table[0].nbytes}"), True, True)
        return self[first], row.ravel()

    def describe(self, row: int) -> str:
        sizes = ", ".join(f"{n:.0f}" for n in self.sizes[row] if np.isfinite(n))
        return f"the design with sizes {sizes}, alpha {self.alpha[row]:g} and df {self.df[row]:g}"

    def problems(self, width: int, dtype: type) -> Problem:
        """The kernels' input, with a leading axis of designs, in NumPy arrays."""
        doses = self.doses
        column = np.minimum(np.arange(width + 1, dtype=np.int32), doses[:, None])
        floats = (
            np.take_along_axis(self.sizes, column, 1),
            self.alpha,
            np.minimum(self.df, LARGEST_DF),
        )
        fields: list[Any] = [a.astype(dtype, copy=False) for a in (*floats, self.student_t)]
        return Problem(*fields, doses=doses)  # type: ignore[arg-type, misc]


class KernelBatch(NamedTuple):
    """Designs that one compiled kernel can serve."""

    solver: Solver
    width: int
    rows: np.ndarray


def padded_width(doses: np.ndarray) -> np.ndarray:
    return _WIDTHS[np.searchsorted(_WIDTHS, doses)]


def kernel_batches(designs: Designs, procedure: Procedure) -> Iterator[KernelBatch]:
    """Sort the designs that need solving by their own figures alone. One dose needs none."""
    doses, general = designs.doses, designs.doses > 1
    groups = []
    if procedure.equal_solver:
        equal = np.nanmin(designs.sizes[:, 1:], 1) == np.nanmax(designs.sizes[:, 1:], 1)
        groups.append((procedure.equal_solver, general & equal))
        general = general & ~equal
    if procedure.solver:
        groups.append((procedure.solver, general))
        most = procedure.solver.most_doses or MAX_DOSES
        index = first_failure(~general | (doses <= most))
        if index is not None:
            raise InputError(
                f"{procedure.name} takes at most {most} doses when the dose groups differ in "
                f"size; {designs.describe(index[0])} has {doses[index]}. Choose another procedure"
            )
    for solver, chosen in groups:
        widths = doses if solver.most_doses else padded_width(doses)
        for width in np.unique(widths[chosen]).tolist():
            yield KernelBatch(solver, width, np.flatnonzero(chosen & (widths == width)))


def pad_rows(values: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Rows that lie end to end, as one array padded with NaN."""
    padded = np.full((len(lengths), lengths.max()), np.nan)
    padded[np.arange(lengths.max()) < lengths[:, None]] = values
    return padded


def _size_array(sizes: Any) -> np.ndarray:
    if getattr(sizes, "dtype", None) == np.dtype(object):
        sizes = sizes.tolist()
    if not isinstance(sizes, Sequence) or len({length_hint(row, -1) for row in sizes}) < 2:
        return as_floats(sizes, "sizes")
    rows = [as_floats(row, "sizes") for row in sizes]
    if any(row.ndim != 1 for row in rows):
        raise InputError("designs of different lengths must come as one list of lists of sizes")
    return pad_rows(np.concatenate(rows), np.array([len(row) for row in rows]))


def check_sizes(sizes: Any) -> np.ndarray:
    """(..., k + 1) whole numbers. NaN may pad the end of a design."""
    n = _size_array(sizes)
    if n.ndim == 0 or n.size == 0:
        raise InputError(
            "sizes must list the control's size and then each dose's, for at least one design; "
            f"got shape {n.shape}"
        )
    padding = np.logical_and.accumulate(np.isnan(n)[..., ::-1], -1)[..., ::-1]
    rule = f"sizes must be whole numbers from 1 to {MAX_GROUP:,}"
    require(n != 0, n, f"a group is empty: {rule}")
    require(padding | ((n >= 1) & (n <= MAX_GROUP) & (np.floor(n) == n)), n, rule)
    doses = (~padding).sum(-1) - 1
    index = first_failure((doses >= 1) & (doses <= MAX_DOSES))
    if index is not None:
        raise InputError(
            f"a design needs a control and from 1 to {MAX_DOSES} doses; "
            f"the one{at(index) or ' given'} has {max(doses[index], 0)} doses"
        )
    return n


def residual_df(sizes: np.ndarray, mend: str = _GIVE_DF) -> np.ndarray:
    """The one-way layout's degrees of freedom."""
    df = np.asarray(np.nansum(sizes - 1, -1))
    index = first_failure(df >= 1)
    if index is not None:
        raise InputError(
            f"the design{at(index)} has no residual degrees of freedom, as every group has one "
            f"observation. {mend}"
        )
    return df


def check_designs(sizes: Any, alpha: Any, df: Any) -> tuple[Designs, tuple[int, ...]]:
    """The designs in a flat batch, and the shape that the batch had."""
    n, levels = check_sizes(sizes), check_alpha(alpha)
    freedom = residual_df(n) if df is None else as_floats(df, "df")
    require(freedom >= 1, freedom, "df must be at least 1, or infinite")
    shape = batch_shape({"sizes": n.shape[:-1], "alpha": levels.shape, "df": freedom.shape})
    flat = (np.broadcast_to(a, shape).ravel() for a in (levels, freedom))
    return Designs(np.broadcast_to(n, (*shape, n.shape[-1])).reshape(-1, n.shape[-1]), *flat), shape

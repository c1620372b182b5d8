"""Do the labels of a column move the response, within the doses? Axes: l labels, g groups."""

from typing import NamedTuple

import numpy as np
from scipy import special

from sdmmsa._reading.marks import crosstab

_PRIOR_DF = 2  # with which a group's own variance is drawn toward the pooled one


class Fit(NamedTuple):
    """What a model explains beyond the doses."""

    squares: float
    df: int


class Effects(NamedTuple):
    """P-values of F tests."""

    shift: float  # each label adds the same at every dose
    trend: float  # beyond that, each has its own slope
    cells: float  # the rows that share a label and a dose are alike
    shift_beyond_cells: float  # the shift is more than the cells' own differences explain
    share: float  # of the squares within doses, that the shift explains
    is_separable: bool  # whether a shift for each label leaves every dose's effect estimable
    distance: np.ndarray  # (l,) of each label from the other rows, in standard errors


def effects(codes: np.ndarray, group: np.ndarray, values: np.ndarray, spent: int) -> Effects:
    """For (n,) rows. The `values` have been adjusted for `spent` other terms.

    A test must be passed both with one variance and with each group's own, so that unequal
    spread by itself raises no alarm.
    """
    sizes = np.bincount(group)
    values = values / max(np.abs(values).max(), np.finfo(float).tiny)
    residuals = values - (np.bincount(group, values) / sizes)[group]
    squares, df = np.bincount(group, residuals**2), len(values) - len(sizes)
    pooled = squares.sum() / max(df, 1) or 1.0
    scale = np.sqrt((squares + _PRIOR_DF * pooled) / (sizes - 1 + _PRIOR_DF))[group]
    # Rounding makes ties, which must not pass for perfect agreement.
    rounding = np.diff(np.unique(values)).min(initial=1.0) ** 2 / 12
    plain = _tests(codes, group, residuals, df - spent, rounding)
    scaled = _tests(codes, group, residuals / scale, df - spent, rounding / pooled)
    return Effects._make([*map(max, plain[:4], scaled[:4]), *plain[4:]])


def _tests(
    codes: np.ndarray, group: np.ndarray, residuals: np.ndarray, df: int, rounding: float
) -> Effects:
    counts, sums = crosstab(codes, group), crosstab(codes, group, residuals)
    rank = np.arange(counts.shape[1])
    slope = rank - (counts @ rank / counts.sum(1))[:, None]
    none, total = Fit(0.0, 0), Fit(float(residuals @ residuals), df)
    shift = _fit(counts, sums, [np.ones(counts.shape)])
    trend = _fit(counts, sums, [np.ones(counts.shape), slope])
    cells = Fit((sums**2 / np.maximum(counts, 1)).sum(), int((counts > 0).sum()) - len(rank))

    def pvalue(small: Fit, large: Fit, whole: Fit) -> float:
        gained, left = large.df - small.df, whole.df - large.df
        if gained < 1 or left < 1:
            return 1.0
        error = max((whole.squares - large.squares) / left, rounding, 1e-100)
        return float(
            special.fdtrc(gained, left, max(large.squares - small.squares, 0) / gained / error)
        )

    spread = np.sqrt((counts * (1 - counts / counts.sum(0))).sum(1) * total.squares / max(df, 1))
    return Effects(
        shift=pvalue(none, shift, total),
        trend=pvalue(shift, trend, total),
        cells=pvalue(none, cells, total),
        shift_beyond_cells=pvalue(none, shift, cells),
        share=shift.squares / (total.squares or 1.0),
        is_separable=shift.df == len(counts) - 1 < df,
        distance=np.abs(sums.sum(1)) / np.maximum(spread, 1e-100) * (spread > 0),
    )


def _fit(counts: np.ndarray, sums: np.ndarray, shapes: list[np.ndarray]) -> Fit:
    """Least squares with each label's own multiple of these orthogonal (l, g) shapes.

    The labels are absorbed first, which leaves a system only as large as the doses.
    """
    normal, right = np.diag(counts.sum(0)).astype(float), sums.sum(0)
    squares, df = 0.0, -counts.shape[1]
    for shape in shapes:
        length = np.sqrt((counts * shape**2).sum(1))
        used = length > 1e-9
        unit = shape[used] / length[used, None]
        along, overlap = (unit * sums[used]).sum(1), unit * counts[used]
        normal, right = normal - overlap.T @ overlap, right - overlap.T @ along
        squares, df = squares + along @ along, df + int(used.sum())
    lengths, axes = np.linalg.eigh(normal)
    kept = lengths > 1e-9 * counts.sum()
    return Fit(squares + ((right @ axes[:, kept]) ** 2 / lengths[kept]).sum(), df + int(kept.sum()))

"""P-values of many studies with one design, read from a table of p against t.

Each cell of the table is a cubic in log p, and is checked against a direct value at its middle.
Where that fails, as at a kink, the statistics in the cell are computed directly.
Axes: m studies, k stages, c cells, q queries.
"""

from collections.abc import Callable

import numpy as np

from sdmmsa._kernels.student import LARGEST_DF
from sdmmsa._kernels.table import lagrange_basis

Direct = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]  # (q,) design, stage, t -> p

_STEP = 1 / 96
_LOWEST, _CELLS = -4, 768
_WORTH_A_TABLE = _CELLS  # studies of one design
_BASIS = lagrange_basis(range(-1, 3))
_ABSOLUTE_ERROR, _RELATIVE_ERROR = 4e-7, 2e-4


def read_curves(
    direct: Direct, df: np.ndarray, design: np.ndarray, stage: np.ndarray, t: np.ndarray
) -> np.ndarray:
    """`direct` for (m,) designs; `stage`, (1, ...), and `t`, (m, ...), broadcast to the result."""
    found = np.full(np.broadcast_shapes(stage.shape, t.shape), np.nan, order="F")
    for common in np.flatnonzero(np.bincount(design) >= _WORTH_A_TABLE).tolist():
        rows = slice(None) if len(df) == 1 else np.flatnonzero(design == common)
        found[rows] = _from_table(direct, common, min(df[common], LARGEST_DF), stage, t[rows])
    left = np.nonzero(np.isnan(found))
    stage, t = np.broadcast_arrays(stage, t)
    found[left] = direct(design[left[0]], stage[left], t[left])
    return found


def _from_table(
    direct: Direct, design: int, df: float, stage: np.ndarray, t: np.ndarray
) -> np.ndarray:
    """NaN in a cell that failed its check."""
    # Steps are shortest near 0, where p bends most, and widen as the tail of Student's t does.
    root = df**0.5
    position = (np.arcsinh(2 * root * np.arcsinh(t / root)) - _LOWEST) / _STEP
    position = position.clip(-1, _CELLS)
    cell = np.floor(position)
    position -= cell
    # Only cells that hold a statistic are made, since their levels must be calibrated.
    key = stage * (_CELLS + 8) + (cell.astype(np.intp) + 3)
    table = np.full((len(_BASIS), (stage.max() + 1) * (_CELLS + 8)), np.nan)
    used = np.flatnonzero(np.bincount(key.ravel("K")))
    halves, place = np.unique(2 * used[:, None] + [-2, 0, 2, 4, 1], return_inverse=True)
    own_stage, half = np.divmod(halves, 2 * (_CELLS + 8))
    at = root * np.sinh(np.sinh(_LOWEST + _STEP * (half / 2 - 3)) / (2 * root))
    levels = direct(np.full(len(at), design), own_stage, at)[place]
    cubics, middle = np.log(levels[:, :-1]) @ _BASIS, levels[:, -1]
    error = np.abs(np.exp(np.polyval(cubics.T, 0.5)) - middle)
    good = error <= np.minimum(_ABSOLUTE_ERROR, _RELATIVE_ERROR * middle)
    # The end cells stand for all that lies beyond, which is right only where p no longer moves.
    flat, end = np.ptp(levels, axis=1) == 0, np.isin(used % (_CELLS + 8) - 3, (-1, _CELLS))
    cubics[flat] = np.log(middle[flat, None]) * [0, 0, 0, 1]
    good = flat | (good & ~end)
    table[:, used[good]] = cubics[good].T
    log_p = table[0][key]
    for coefficients in table[1:]:
        log_p = log_p * position + coefficients[key]
    # Rounding must not lift a p-value off the floor, nor above 1.
    least = levels.min()
    return np.where(log_p <= np.log(least), least, np.exp(np.minimum(log_p, 0)))

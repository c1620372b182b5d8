"""A validated batch of planned studies. Axes: m scenarios, k doses."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sdmmsa._calibration.designs import Designs, check_sizes, residual_df
from sdmmsa._checks import as_floats, batch_shape, check_alpha, check_delta, direction, require
from sdmmsa._errors import InputError
from sdmmsa._limits import MAX_DOSES

_LARGEST_EFFECT = 1e100  # in standard deviations


@dataclass(frozen=True)
class Scenarios:
    """What the user gave, broadcast and flat, and what follows from it."""

    means: np.ndarray  # (m, k + 1)
    sizes: np.ndarray  # (m, k + 1)
    sd: np.ndarray  # (m,)
    delta: np.ndarray  # (m,)
    alpha: np.ndarray  # (m,)
    excess: np.ndarray  # (m, k): each dose's effect less the margin, in standard deviations
    monotone: np.ndarray  # (m,): whether the doses' effects never fall

    def __len__(self) -> int:
        return len(self.means)

    def __getitem__(self, rows: Any) -> "Scenarios":
        return Scenarios(*(each[rows] for each in vars(self).values()))

    @property
    def designs(self) -> Designs:
        return Designs(self.sizes, self.alpha, (self.sizes - 1).sum(1))

    @property
    def effective(self) -> np.ndarray:
        return self.excess > 0

    @property
    def true_med(self) -> np.ndarray:
        """(m,): the lowest effective dose, counted from 0; k if there is none."""
        return np.pad(self.effective, ((0, 0), (0, 1)), constant_values=True).argmax(1)


def check_means(means: Any) -> np.ndarray:
    """(..., k + 1) finite numbers."""
    mu = as_floats(means, "means")
    if mu.ndim == 0 or not 2 <= mu.shape[-1] <= MAX_DOSES + 1:
        raise InputError(
            f"means must list the control's mean and then those of 1 to {MAX_DOSES} doses; "
            f"got shape {mu.shape}"
        )
    require(np.isfinite(mu), mu, "means must be finite")
    return mu


def _check_group_sizes(sizes: Any, groups: int) -> np.ndarray:
    """(..., groups). One size serves every group."""
    n = np.atleast_1d(as_floats(sizes, "sizes"))
    if n.shape[-1] not in (1, groups):
        raise InputError(
            f"means has {groups} groups, counting the control, and sizes has {n.shape[-1]}. Give "
            "a size for each group or one for all; several designs go in rows, as in [[10], [20]]"
        )
    require(~np.isnan(n), n, "sizes must be whole numbers")
    n = check_sizes(np.broadcast_to(n, (*n.shape[:-1], groups)))
    residual_df(n, "Make at least one group larger")
    return n


def _precision(value: Any) -> float:
    """The relative rounding of the numbers as the user held them."""
    dtype = np.asarray(value).dtype
    return float(np.finfo(np.float32 if dtype == np.float32 else np.float64).eps)


def check_scenarios(
    means: Any, sizes: Any, sd: Any, delta: Any, alpha: Any, alternative: Any
) -> tuple[Scenarios, tuple[int, ...]]:
    """The scenarios in a flat batch, and the shape that the batch had."""
    sign, mu = direction(alternative), check_means(means)
    groups = mu.shape[-1]
    n = _check_group_sizes(sizes, groups)
    sigma = as_floats(sd, "sd")
    require(np.isfinite(sigma) & (sigma > 0), sigma, "sd must be positive and finite")
    scalars = {"sd": sigma, "delta": check_delta(delta), "alpha": check_alpha(alpha)}
    shapes = {"means": mu.shape[:-1], "sizes": n.shape[:-1]}
    shapes |= {name: value.shape for name, value in scalars.items()}
    shape = batch_shape(shapes)
    mu, n = (np.broadcast_to(a, (*shape, groups)).reshape(-1, groups) for a in (mu, n))
    sigma, margin, level = (np.broadcast_to(a, shape).ravel() for a in scalars.values())

    with np.errstate(over="ignore", invalid="ignore"):
        excess = sign * (mu[:, 1:] - mu[:, :1]) - margin[:, None]
        # 0.1 + 0.2 does not exceed 0.3: whether a dose is effective must not hang on rounding.
        rounding = 2 * _precision(means) * np.maximum(np.abs(mu[:, 1:]), np.abs(mu[:, :1]))
        rounding += 2 * _precision(delta) * margin[:, None]
        excess[np.abs(excess) <= rounding] = 0
        monotone = (np.diff(excess) >= -rounding[:, 1:] - rounding[:, :-1]).all(1)
        excess /= sigma[:, None]
    if not (np.abs(excess) <= _LARGEST_EFFECT).all():
        raise InputError("an effect overflows: the means or delta are too large for sd")
    return Scenarios(mu, n, sigma, margin, level, excess, monotone), shape

"""A validated batch of planned studies. Axes: m scenarios, k doses."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sdmmsa._calibration.checks import check_sizes, residual_df
from sdmmsa._calibration.designs import Designs
from sdmmsa._checks import (
    as_floats,
    batch_shape,
    check_alpha,
    check_margin,
    check_switch,
    require,
    signs,
)
from sdmmsa._errors import InputError
from sdmmsa._limits import MAX_DOSES
from sdmmsa._procedures.base import Procedure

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
    group_sd: np.ndarray  # (m, k + 1), in units of `sd`
    ratio: np.ndarray  # (m, sides): what the control's mean is multiplied by, for each side
    opposite: np.ndarray  # (m, k): `excess` on the second side; minus infinity if there is none
    alternative: str
    equal_var: bool
    relative: bool

    def __len__(self) -> int:
        return len(self.means)

    def __getitem__(self, rows: Any) -> "Scenarios":
        arrays = {n: each[rows] for n, each in vars(self).items() if isinstance(each, np.ndarray)}
        return replace(self, **arrays)

    @property
    def designs(self) -> Designs:
        """Of the first side, where all groups have one variance."""
        sizes = self.sizes.copy()
        sizes[:, 0] /= self.ratio[:, 0] ** 2
        return Designs(sizes, self.alpha, (self.sizes - 1).sum(1))

    @property
    def effective(self) -> np.ndarray:
        return (self.excess > 0) | (self.opposite > 0)

    def follow_the_paper(self, procedure: Procedure) -> np.ndarray:
        """(m,): one side, one variance, and a test that declares all doses from the MED up."""
        ordered = not procedure.single_step or self.excess.shape[1] == 1
        return (self.group_sd == 1).all(1) & (
            ordered and self.equal_var and self.ratio.shape[1] == 1
        )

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


def _check_group_sd(group_sd: Any, groups: int) -> np.ndarray:
    spread = np.ones(groups) if group_sd is None else as_floats(group_sd, "group_sd")
    if spread.shape[-1:] != (groups,):
        raise InputError(
            f"group_sd needs a factor for each of the {groups} groups, the control first; got "
            f"shape {spread.shape}"
        )
    require(np.isfinite(spread) & (spread > 0), spread, "group_sd must be positive and finite")
    return spread


def _precision(value: Any) -> float:
    """The relative rounding of the numbers as the user held them."""
    dtype = np.asarray(value).dtype
    return float(np.finfo(np.float32 if dtype == np.float32 else np.float64).eps)


def check_scenarios(
    means: Any,
    sizes: Any,
    sd: Any,
    delta: Any,
    alpha: Any,
    alternative: Any,
    group_sd: Any,
    equal_var: Any,
    relative: Any,
) -> tuple[Scenarios, tuple[int, ...]]:
    """The scenarios in a flat batch, and the shape that the batch had."""
    sides, mu = signs(alternative), check_means(means)
    equal_var, relative = check_switch(equal_var, "equal_var"), check_switch(relative, "relative")
    groups = mu.shape[-1]
    n, spread = _check_group_sizes(sizes, groups), _check_group_sd(group_sd, groups)
    if not equal_var:
        require(n > 1, n, "unequal variances need sizes of at least 2")
    if relative:
        require(mu[..., 0] > 0, mu[..., 0], "a relative delta needs a positive control mean")
    sigma = as_floats(sd, "sd")
    require(np.isfinite(sigma) & (sigma > 0), sigma, "sd must be positive and finite")
    scalars = {
        "sd": sigma,
        "delta": check_margin(delta, alternative, relative),
        "alpha": check_alpha(alpha),
    }
    shapes = {"means": mu.shape[:-1], "sizes": n.shape[:-1], "group_sd": spread.shape[:-1]}
    shapes |= {name: value.shape for name, value in scalars.items()}
    shape = batch_shape(shapes)
    mu, n, spread = (
        np.broadcast_to(a, (*shape, groups)).reshape(-1, groups) for a in (mu, n, spread)
    )
    sigma, margin, level = (np.broadcast_to(a, shape).ravel() for a in scalars.values())

    with np.errstate(over="ignore", invalid="ignore"):
        effect = mu[:, 1:] - mu[:, :1]
        # With two sides, the first is the one on which the means go furthest.
        sign = np.where(effect.max(1) < -effect.min(1), sides[-1], sides[0])[:, None]
        sign = sign * np.array([1, -1][: len(sides)])
        width = margin[:, None] * (mu[:, :1] if relative else 1)
        # 0.1 + 0.2 does not exceed 0.3: whether a dose is effective must not hang on rounding.
        rounding = 2 * _precision(means) * np.maximum(np.abs(mu[:, 1:]), np.abs(mu[:, :1]))
        rounding += 2 * (_precision(delta) + relative * _precision(means)) * width
        excess = sign.T[..., None] * effect - width
        excess[np.abs(excess) <= rounding] = 0
        monotone = (np.diff(excess[0]) >= -rounding[:, 1:] - rounding[:, :-1]).all(1)
        excess /= sigma[:, None]
    if not (np.abs(excess) <= _LARGEST_EFFECT).all():
        raise InputError("an effect overflows: the means or delta are too large for sd")
    opposite = excess[1] if len(sides) == 2 else np.full_like(effect, -np.inf)
    ratio = 1 + relative * sign * margin[:, None]
    arrays = mu, n, sigma, margin, level, excess[0], monotone, spread, ratio, opposite
    return Scenarios(*arrays, alternative, equal_var, relative), shape

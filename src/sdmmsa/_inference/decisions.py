"""Estimates and a hypothesis in, decisions out. Axes: m studies, k doses."""

import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sdmmsa._calibration.designs import Designs
from sdmmsa._calibration.lookup import look_up
from sdmmsa._calibration.record import CalibrationRecord
from sdmmsa._calibration.settings import Settings
from sdmmsa._calibration.solve import solve
from sdmmsa._errors import InputError
from sdmmsa._inference.pvalues import crossing_levels
from sdmmsa._procedures.base import Decision, Procedure
from sdmmsa._procedures.estimates import Estimates, Hypothesis
from sdmmsa._runtime.progress import Progress

_BORDERLINE_ERRORS = 3


class Inference(NamedTuple):
    """(m, k) each, and (m,) draws. `MedResult` describes the fields."""

    isotonic_means: np.ndarray
    statistic: np.ndarray
    rejected: np.ndarray
    confidence_bound: np.ndarray
    borderline: np.ndarray
    pvalue: np.ndarray
    critical_values: np.ndarray
    standard_error: np.ndarray
    draws: np.ndarray


def infer(
    estimates: Estimates,
    hypothesis: Hypothesis,
    settings: Settings,
    progress: Progress,
    calibration: CalibrationRecord | None = None,
) -> Inference:
    """Each distinct design is calibrated once, or looked up in `calibration`."""
    procedure = settings.procedure
    designs, design = Designs(estimates.weights, hypothesis.alpha, estimates.df).distinct()
    if calibration is None:
        progress.expect(len(designs))
        constants = solve(designs, settings, progress).take(design)
    else:
        constants = look_up(calibration, designs, procedure.name).take(design)
    studies = estimates, hypothesis, constants.values, constants.errors
    decision, borderline = settings.run(DecisionKernel(procedure), studies, item_bytes=2**20)
    if not np.isfinite(decision.statistic).all():
        raise InputError(
            "a statistic overflows: the means or delta are too large for the deviation"
        )
    t = decision.statistic / designs.statistic_scale(procedure)[design]
    grid = (design[:, None, None], t[..., None]) if procedure.crossed else (design[:, None], t)
    row, t, stage = np.broadcast_arrays(*grid, np.arange(t.shape[1]))
    levels = crossing_levels(designs, settings, row.ravel(), stage.ravel(), t.ravel(), progress)
    pvalue = settings.run(PvalueKernel(procedure), levels.reshape(t.shape), item_bytes=2**20)
    pvalue = _reconciled(pvalue, hypothesis.alpha[:, None], decision.rejected, borderline)
    return Inference(*decision, borderline, pvalue, *constants)  # type: ignore[call-arg]


@dataclass(frozen=True)
class DecisionKernel:
    procedure: Procedure

    def __call__(self, study: Any, _: tuple[()]) -> tuple[Decision, Array]:
        """The decision, and where it would change within the error of the constants."""
        moves = jnp.array([[0.0], [-_BORDERLINE_ERRORS], [_BORDERLINE_ERRORS]])
        estimates, hypothesis, constants, errors = jax.tree.map(lambda a: a[None], study)
        found = self.procedure.decide(estimates, hypothesis, constants + moves * errors)
        return Decision(*(value[0] for value in found)), found.rejected[1] != found.rejected[2]


@dataclass(frozen=True)
class PvalueKernel:
    procedure: Procedure

    def __call__(self, levels: Array, _: tuple[()]) -> Array:
        return -self.procedure.rule(-levels)


def _reconciled(
    pvalue: np.ndarray, alpha: np.ndarray, rejected: np.ndarray, borderline: np.ndarray
) -> np.ndarray:
    at_odds = (pvalue <= alpha) != rejected
    if (at_odds & ~borderline & (np.abs(pvalue / alpha - 1) > 0.01)).any():
        warnings.warn(
            f"a decision at alpha {alpha.max():g} disagrees with the critical values at other "
            "levels, so its p-value is not reliable. If you gave a calibration, run again "
            "without it",
            RuntimeWarning,
            stacklevel=4,
        )
    # Within numerical error of alpha, the p-value sides with the decision.
    above_alpha = np.maximum(pvalue, np.nextafter(alpha, 1))
    return np.where(rejected, np.minimum(pvalue, alpha), above_alpha)

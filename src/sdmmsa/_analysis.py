"""`find_med`: from studies to decisions. Axes: m studies, k doses."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypedDict, Unpack, overload

import jax.numpy as jnp
import numpy as np
from jax import Array

from sdmmsa._batching import run_batched
from sdmmsa._calibration.api import check_settings, solve
from sdmmsa._calibration.designs import Designs, check_designs, pad_rows
from sdmmsa._calibration.job import Settings
from sdmmsa._calibration.lookup import Constants, look_up
from sdmmsa._calibration.result import Calibration
from sdmmsa._checks import as_scalar, check_alpha, check_delta, direction
from sdmmsa._data import Study
from sdmmsa._devices import Devices, describe_devices
from sdmmsa._errors import InputError
from sdmmsa._procedures.base import Decision, Procedure
from sdmmsa._progress import Progress, progress_bar
from sdmmsa._pvalues import PVALUE_FLOOR, crossing_levels
from sdmmsa._result import MedResult

_BORDERLINE_ERRORS = 3


class _Options(TypedDict, total=False):
    delta: float
    alpha: float
    alternative: str
    procedure: str
    method: str
    calibration: Calibration | None
    seed: int
    devices: Devices


@overload
def find_med(study: Study, **options: Unpack[_Options]) -> MedResult: ...
@overload
def find_med(study: Iterable[Study], **options: Unpack[_Options]) -> list[MedResult]: ...
def find_med(
    study: Study | Iterable[Study],
    *,
    delta: float = 0.0,
    alpha: float = 0.05,
    alternative: str = "greater",
    procedure: str = "step-up",
    method: str = "auto",
    calibration: Calibration | None = None,
    seed: int = 0,
    devices: Devices = None,
) -> MedResult | list[MedResult]:
    """Find the lowest dose whose mean is beyond the control's by more than `delta`.

    Args:
        study: A study, or a sequence of studies, which gives a list of results. Each distinct
            design is calibrated once. No correction across the studies is made.
        delta: The margin, in the response's units; not negative in either direction.
        alpha: The familywise level, from 1e-6 to 0.5.
        alternative: "greater" or "less": the side of the control on which an effect lies.
        procedure, method, seed, devices: As for `calibrate`.
        calibration: Constants to use for the decision. It must hold each study's sizes and df,
            at this alpha and for this procedure. P-values need other levels, found by `method`.

    Example:
        >>> study = Study.from_summary([0, 1, 2], [8, 8, 8], [5.0, 5.4, 7.1], [1.0, 1.1, 0.9])
        >>> find_med(study).med
        2.0
    """
    studies = _check_studies(study)
    sign, margin = direction(alternative), as_scalar(check_delta(delta), "delta")
    level = as_scalar(check_alpha(alpha), "alpha")
    settings = check_settings(procedure, method, None, None, seed, devices)
    if not studies:
        return []
    designs, design = _distinct_designs(studies, level)
    results: dict[int, MedResult] = {}
    with progress_bar(None, 0, "calibration") as bar:
        if calibration is None:
            bar.expect(len(designs))
            job = solve(designs, settings, bar)
            device = describe_devices(settings.devices)
            constants = Constants(job.constants, job.errors, job.draws, settings.seed, device)
        else:
            constants = look_up(calibration, designs, procedure)
        for rows in _of_equal_length(designs.doses[design]):
            batch = _gather([studies[row] for row in rows], design[rows], constants, sign, margin)
            decision, borderline = _run(_Decide(settings.procedure), batch, settings)
            pvalue = _pvalues(designs, design[rows], decision, borderline, settings, bar)
            for i, row in enumerate(rows.tolist()):
                draws = int(constants.draws[design[row]])
                results[row] = MedResult(
                    study=studies[row],
                    procedure=procedure,
                    alpha=level,
                    delta=margin,
                    alternative=alternative,
                    isotonic_means=_frozen(sign * decision.isotonic_means[i]),
                    statistic=_frozen(decision.statistic[i]),
                    critical_values=_frozen(batch.constants[i]),
                    standard_error=_frozen(batch.errors[i]),
                    rejected=_frozen(decision.rejected[i]),
                    borderline=_frozen(borderline[i]),
                    pvalue=_frozen(pvalue[i]),
                    pvalue_floor=PVALUE_FLOOR,
                    confidence_bound=_frozen(sign * decision.confidence_bound[i]),
                    method="simulation" if draws else "exact",
                    draws=draws,
                    seed=constants.seed,
                    device=constants.device,
                )
    return results[0] if isinstance(study, Study) else [results[i] for i in range(len(studies))]


def _frozen(values: Any) -> np.ndarray:
    array = np.array(values)
    array.flags.writeable = False
    return array


def _check_studies(study: Any) -> list[Study]:
    studies = list(study) if np.iterable(study) and not isinstance(study, str) else [study]
    for each in studies:
        if not isinstance(each, Study):
            raise InputError(
                f"find_med takes a Study or a sequence of them; got {type(each).__name__}. Make "
                "one with read_study, Study.from_observations or Study.from_summary"
            )
    return studies


def _distinct_designs(studies: list[Study], alpha: float) -> tuple[Designs, np.ndarray]:
    """The distinct designs, and (m,) the row of each study's."""
    rows: dict[tuple[float, ...], int] = {}
    design = [rows.setdefault((each.df, *each.sizes.tolist()), len(rows)) for each in studies]
    table = pad_rows([np.array(key) for key in rows])
    return check_designs(table[:, 1:], alpha, table[:, 0])[0], np.array(design)


def _of_equal_length(doses: np.ndarray) -> Iterator[np.ndarray]:
    for k in np.unique(doses):
        yield np.flatnonzero(doses == k)


class _Batch(NamedTuple):
    means: Any  # (m, k + 1), made to rise with the dose
    sizes: Any  # (m, k + 1)
    pooled_sd: Any  # (m, 1)
    delta: Any  # (m, 1)
    constants: Any  # (m, k)
    errors: Any  # (m, k)


def _gather(
    studies: list[Study], design: np.ndarray, constants: Constants, sign: int, delta: float
) -> _Batch:
    k = len(studies[0].sizes) - 1
    return _Batch(
        sign * np.array([each.means for each in studies]),
        np.array([each.sizes for each in studies], float),
        np.array([[each.pooled_sd] for each in studies]),
        np.full((len(studies), 1), delta),
        constants.values[design, :k],
        constants.errors[design, :k],
    )


@dataclass(frozen=True)
class _Decide:
    procedure: Procedure

    def __call__(self, study: _Batch, _: tuple[()]) -> tuple[Decision, Array]:
        """The decision, and where it would change within the error of the constants."""
        moves = jnp.array([[0.0], [-_BORDERLINE_ERRORS], [_BORDERLINE_ERRORS]])
        means, sizes, pooled_sd, delta, constants, errors = (value[None] for value in study)
        found = self.procedure.decide(means, sizes, pooled_sd, constants + moves * errors, delta)
        return Decision(*(value[0] for value in found)), found.rejected[1] != found.rejected[2]


@dataclass(frozen=True)
class _Adjust:
    procedure: Procedure

    def __call__(self, levels: Array, _: tuple[()]) -> Array:
        return -self.procedure.rule(-levels)


def _run(kernel: Any, items: Any, settings: Settings) -> Any:
    return run_batched(kernel, items, devices=settings.devices, item_bytes=2**20, x64=True)


def _pvalues(
    designs: Designs,
    design: np.ndarray,
    decision: Decision,
    borderline: np.ndarray,
    settings: Settings,
    bar: Progress,
) -> np.ndarray:
    """(m, k) adjusted p-values."""
    procedure, t = settings.procedure, np.asarray(decision.statistic)
    k = t.shape[1]
    if not np.isfinite(t).all():
        raise InputError(
            "a statistic overflows: the means or delta are too large for the deviation"
        )
    if not procedure.studentised:
        t = t / designs.scale[design, :k]
    grid = (design[:, None, None], t[..., None]) if procedure.crossed else (design[:, None], t)
    row, t, stage = np.broadcast_arrays(*grid, np.arange(k))
    levels = crossing_levels(designs, settings, row.ravel(), stage.ravel(), t.ravel(), bar)
    pvalue = _run(_Adjust(procedure), levels.reshape(t.shape), settings)
    alpha = designs.alpha[0]
    at_odds = (pvalue <= alpha) != decision.rejected
    if (at_odds & ~borderline & (np.abs(pvalue / alpha - 1) > 0.01)).any():
        warnings.warn(
            f"a decision at alpha {alpha:g} disagrees with the critical values at other levels, "
            "so its p-value is not reliable. If you gave a calibration, run again without it",
            RuntimeWarning,
            stacklevel=3,
        )
    # Within numerical error of alpha, the p-value sides with the decision.
    above_alpha = np.maximum(pvalue, np.nextafter(alpha, 1))
    return np.where(decision.rejected, np.minimum(pvalue, alpha), above_alpha)

"""The plain data of a calibration, which is stored, looked up and reported."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sdmmsa._calibration.designs import Designs
from sdmmsa._calibration.worksheet import CriticalValues
from sdmmsa._checks import ReadOnly


@dataclass(frozen=True, eq=False, repr=False)
class CalibrationRecord(ReadOnly):
    """`Calibration` describes the fields."""

    critical_values: np.ndarray
    standard_error: np.ndarray
    sizes: np.ndarray
    alpha: np.ndarray
    df: np.ndarray
    procedure: str
    method: str
    draws: np.ndarray
    seed: int
    device: str
    covariance: np.ndarray | None = None


def record_of(
    designs: Designs, found: CriticalValues, shape: tuple[int, ...], **how: Any
) -> CalibrationRecord:
    """From a flat batch. `how` holds the procedure, the method, the seed and the device."""
    values, errors, sizes, alpha, df, draws = (
        each.reshape((*shape, *each.shape[1:]))
        for each in (*found[:2], designs.sizes, designs.alpha, designs.df, found.draws)
    )
    if designs.covariance is not None:
        how["covariance"] = designs.covariance.reshape(*sizes.shape, -1)
    return CalibrationRecord(values, errors, sizes, alpha, df, draws=draws, **how)


def flatten(record: CalibrationRecord) -> tuple[Designs, CriticalValues]:
    """The inverse of `record_of`."""
    k = record.critical_values.shape[-1]
    values, errors = (a.reshape(-1, k) for a in (record.critical_values, record.standard_error))
    sizes, matrix = record.sizes.reshape(-1, k + 1), record.covariance
    matrix = None if matrix is None else matrix.reshape(*sizes.shape, -1)
    designs = Designs(sizes, record.alpha.ravel(), record.df.ravel(), matrix)
    return designs, CriticalValues(values, errors, record.draws.ravel())

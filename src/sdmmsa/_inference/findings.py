"""The plain data of one study's result, from which reports are made."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdmmsa._checks import ReadOnly
from sdmmsa._inference.diagnostics import Diagnostics, diagnose
from sdmmsa._study.study import Study


@dataclass(frozen=True, eq=False, repr=False)
class Findings(ReadOnly):
    """`MedResult` describes the fields."""

    study: Study
    procedure: str
    alpha: float
    delta: float
    alternative: str
    isotonic_means: np.ndarray
    statistic: np.ndarray
    critical_values: np.ndarray
    standard_error: np.ndarray
    rejected: np.ndarray
    borderline: np.ndarray
    pvalue: np.ndarray
    pvalue_floor: float
    confidence_bound: np.ndarray
    method: str
    draws: int
    seed: int
    device: str

    @property
    def doses(self) -> np.ndarray:
        """The active doses."""
        return self.study.doses[1:]

    @property
    def med_index(self) -> int | None:
        """The position of the MED, 1 for the lowest active dose; None if none is effective."""
        return int(np.argmax(self.rejected)) + 1 if self.rejected.any() else None

    @property
    def med(self) -> float | str | None:
        """The minimum effective dose; None if none is effective."""
        index = self.med_index
        return None if index is None else self.study.doses.tolist()[index]

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """Checks of the assumptions. Made on first use, since a screen seldom reads them all."""
        return diagnose(self.study, self.alternative)

"""What `find_med` returns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sdmmsa._data import Study


@dataclass(frozen=True, eq=False, repr=False)
class MedResult:
    """The minimum effective dose of a study, and the evidence for it.

    Arrays have one entry for each active dose. Means and bounds are in the response's own
    units and sign; a large `statistic` is evidence of an effect in the direction asked for.

    Attributes:
        study: The study that was analysed.
        procedure, alpha, delta, alternative: What was asked.
        isotonic_means: The monotone fit of the dose means.
        statistic, critical_values: The procedure's statistic, and its constants. For `sd1p`
            and `su1p`, constant m belongs to a set of m doses and not to dose m.
        standard_error: Of each constant: simulation error, or the estimated numerical error.
        rejected: Whether the dose is declared effective.
        borderline: Whether the decision on the dose would change if the constants moved by
            three times their error.
        pvalue: The smallest alpha at which the dose is declared effective. A value equal to
            `pvalue_floor` stands for anything below it.
        confidence_bound: The one-sided, pointwise 1 - alpha bound on the dose's mean minus the
            control's: a lower bound for "greater", an upper bound for "less".
        method: How the constants were found: "exact" or "simulation".
        draws, seed: Of the simulation; `draws` is 0 for the exact method.
        device: Where the constants were computed.
    """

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

"""What `find_med` returns."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sdmmsa._data import Study
from sdmmsa._diagnostics import Diagnostics, diagnose
from sdmmsa._report import export, figures, layout, tables
from sdmmsa._report.med import report
from sdmmsa._report.plot import draw

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """Checks of the assumptions. Made on first use, since a screen seldom reads them all."""
        return diagnose(self.study, self.alternative)

    def to_dict(self) -> dict[str, Any]:
        """The result, the study's summary and the diagnostics, as strict JSON values.

        An unknown figure is None, and an infinite one the text "inf".
        """
        return export.as_dict(self)

    def to_frame(self) -> Any:
        """A pandas frame with one row for each active dose."""
        return tables.data_frame(export.dose_columns(self))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the data, the fit, the control plus the margin, the bounds and the MED.

        Draws on `ax`, or in a new figure, and returns the axes. The control stands at x = 0 and
        dose i at x = i. Needs the `plot` extra.
        """
        ax = figures.new_axes() if ax is None else ax
        draw(self, ax)
        return ax

    def __repr__(self) -> str:
        return layout.as_text(report(self))

    def _repr_html_(self) -> str:
        return layout.as_html(report(self))

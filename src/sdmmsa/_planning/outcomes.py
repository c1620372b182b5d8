"""The chances of a planned study's conclusions, for any scenario. Axes: m scenarios, k doses."""

from typing import NamedTuple

import numpy as np

from sdmmsa._calibration.settings import Settings
from sdmmsa._errors import InputError
from sdmmsa._planning.chances import find_chances
from sdmmsa._planning.replay import replay
from sdmmsa._planning.scenarios import Scenarios
from sdmmsa._runtime.progress import Progress


class Outcomes(NamedTuple):
    """(m, k + 4): the MED is dose 1..k or none; then `correct`, `any_effective` and the error."""

    chance: np.ndarray
    error: np.ndarray
    draws: np.ndarray  # (m,)


def find_outcomes(scenarios: Scenarios, settings: Settings, progress: Progress) -> Outcomes:
    m, k = scenarios.excess.shape
    plain = scenarios.follow_the_paper(settings.procedure)
    if settings.method == "exact" and not plain.all():
        raise InputError(
            "exact power is for the one-sided step-up test with one variance. "
            "Use method 'auto' or 'simulation'"
        )
    found = Outcomes(np.zeros((m, k + 4)), np.zeros((m, k + 4)), np.zeros(m, int))
    for rows, compute in ((plain, _from_the_med), (~plain, replay)):
        if rows.any():
            for whole, part in zip(
                found, compute(scenarios[rows], settings, progress), strict=True
            ):
                whole[rows] = part
    return found


def _from_the_med(scenarios: Scenarios, settings: Settings, progress: Progress) -> Outcomes:
    """Where the distribution of the estimated MED tells all."""
    chances = find_chances(scenarios, settings, progress)
    rows, true_med = np.arange(len(scenarios)), scenarios.true_med
    cells = np.diff(chances.cumulative, prepend=0, append=1)

    def declares_any(doses: np.ndarray) -> tuple[np.ndarray, ...]:
        """The chance that one of these (m, k) doses is declared effective, and its error."""
        # All doses from the estimated MED up are declared, so the highest of these decides.
        highest = (doses * np.arange(doses.shape[1])).max(1)
        return tuple(
            np.where(doses.any(1), each[rows, highest], 0)
            for each in (chances.cumulative, chances.cumulative_error)
        )

    summaries, errors = zip(
        (cells[rows, true_med], chances.cell_error[rows, true_med]),
        declares_any(scenarios.effective),
        declares_any(~scenarios.effective),
        strict=True,
    )
    chance, error = (
        np.column_stack([cells, *summaries]),
        np.column_stack([chances.cell_error, *errors]),
    )
    return Outcomes(chance, error, chances.draws)

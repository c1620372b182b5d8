"""`power`. Axes: m scenarios, k doses."""

import numpy as np
from numpy.typing import ArrayLike

from sdmmsa._api.planning_results import Power
from sdmmsa._calibration.settings import Settings, check_settings
from sdmmsa._planning.chances import find_chances
from sdmmsa._planning.scenarios import Scenarios, check_scenarios
from sdmmsa._report.planning import INPUTS, SUMMARIES
from sdmmsa._runtime.devices import Devices
from sdmmsa._runtime.progress import Progress, progress_bar


def power(
    means: ArrayLike,
    sizes: ArrayLike,
    sd: ArrayLike,
    *,
    delta: ArrayLike = 0.0,
    alpha: ArrayLike = 0.05,
    alternative: str = "greater",
    procedure: str = "step-up",
    method: str = "auto",
    draws: int | None = None,
    seed: int = 0,
    devices: Devices = None,
    progress: bool | None = None,
) -> Power:
    """Compute the chance of each conclusion that `find_med` may reach in a planned study.

    The leading axes of `means` and `sizes` broadcast with `sd`, `delta` and `alpha`. A scenario's
    result does not depend on the rest of its batch.

    Args:
        means: (..., k + 1) true means, the control first. They need not be monotone.
        sizes: (..., k + 1) group sizes, the control first. One number, or a last axis of length
            1, gives every group that size.
        sd: The standard deviation of one observation, the same in every group.
        delta, alpha, alternative, procedure: As for `find_med`.
        method: "exact", which is for the step-up test under monotone means and for one dose;
            "simulation"; or "auto": exact wherever that reaches.
        draws: Selects simulation, of at least this many studies in each scenario. The default,
            65,536, gives standard errors of about 0.001 or less.
        seed, devices, progress: As for `calibrate`.

    Example:
        >>> float(power([0, 0, 0, 1, 1, 1], sizes=10, sd=1).correct.round(4))
        0.5334
    """
    settings = check_settings(procedure, method, draws, None, seed, devices)
    scenarios, shape = check_scenarios(means, sizes, sd, delta, alpha, alternative)
    with progress_bar(progress, 0, "step") as bar:
        return evaluate(scenarios, shape, alternative, settings, bar)


def evaluate(
    scenarios: Scenarios,
    shape: tuple[int, ...],
    alternative: str,
    settings: Settings,
    progress: Progress,
) -> Power:
    """The power of scenarios that are known to be valid."""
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
    arrays = {
        **dict(zip(SUMMARIES, summaries, strict=True)),
        **{name: getattr(scenarios, name) for name in ("effective", "monotone", *INPUTS)},
        "sizes": scenarios.sizes.astype(np.int64),
        "med_probability": cells,
        "standard_error": chances.cell_error,
        "summary_error": np.column_stack(errors),
        "draws": chances.draws,
    }
    shaped = {name: each.reshape((*shape, *each.shape[1:])) for name, each in arrays.items()}
    return Power(**shaped, alternative=alternative, **settings.used(chances.draws))

"""`find_med`."""

from collections.abc import Iterable
from typing import Any, TypedDict, Unpack, overload

import numpy as np

from sdmmsa._api.calibration_result import Calibration
from sdmmsa._api.med_result import MedResult
from sdmmsa._calibration.settings import check_settings
from sdmmsa._checks import as_scalar, check_alpha, check_delta, direction
from sdmmsa._errors import InputError
from sdmmsa._inference.decisions import infer
from sdmmsa._inference.pvalues import PVALUE_FLOOR
from sdmmsa._models.one_way import one_way
from sdmmsa._procedures.estimates import Hypothesis
from sdmmsa._runtime.devices import Devices, describe_devices
from sdmmsa._runtime.progress import progress_bar
from sdmmsa._study.study import Study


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

    With Y_0 the control's mean, fit_i the monotone fit of dose i and S the pooled deviation, the
    step-up test names the first dose with (fit_i - Y_0 - delta) / S above its constant.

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
    if not isinstance(calibration, Calibration | None):
        raise InputError(
            "calibration must come from calibrate or load_calibration; "
            f"got {type(calibration).__name__}"
        )
    asked: dict[str, Any] = {
        "procedure": procedure,
        "alpha": level,
        "delta": margin,
        "alternative": alternative,
        "pvalue_floor": PVALUE_FLOOR,
        "seed": calibration.seed if calibration else settings.seed,
        "device": calibration.device if calibration else describe_devices(settings.devices),
    }
    results: dict[int, MedResult] = {}
    groups = np.array([len(each.doses) for each in studies])
    with progress_bar(None, 0, "calibration") as bar:
        for rows in (np.flatnonzero(groups == count).tolist() for count in np.unique(groups)):
            estimates = one_way([studies[row] for row in rows])
            hypothesis = Hypothesis(*(np.full(len(rows), float(x)) for x in (margin, sign, level)))
            found = infer(estimates, hypothesis, settings, bar, calibration)
            for row, *arrays, draws in zip(rows, *found, strict=True):
                own: dict[str, Any] = dict(zip(found._fields, map(np.array, arrays), strict=False))
                how = "simulation" if draws else "exact"
                results[row] = MedResult(studies[row], **asked, **own, method=how, draws=int(draws))
    return results[0] if isinstance(study, Study) else [results[i] for i in range(len(studies))]


def _check_studies(study: Any) -> list[Study]:
    studies = list(study) if np.iterable(study) and not isinstance(study, str) else [study]
    for each in studies:
        if not isinstance(each, Study):
            raise InputError(
                f"find_med takes a Study or a sequence of them; got {type(each).__name__}. Make "
                "one with read_study, Study.from_observations or Study.from_summary"
            )
    return studies

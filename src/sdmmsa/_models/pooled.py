"""One variance, estimated from all groups: the paper's model, and any with a covariance."""

from collections.abc import Sequence

import numpy as np

from sdmmsa._errors import InputError
from sdmmsa._procedures.estimates import Estimates
from sdmmsa._study.cells import option
from sdmmsa._study.moments import ZERO_VARIANCE
from sdmmsa._study.study import Study


def require_spread(study: Study) -> None:
    if not study.pooled_sd:
        others = "'cochran-armitage' or 'fisher'" if study.counts else "'shirley' or 'steel'"
        raise InputError(
            f"{f'{study.name}: ' if study.name else ''}{ZERO_VARIANCE} If it is, {others} can "
            f"test it: name one with {option('procedure')}."
        )


def pooled(studies: Sequence[Study]) -> Estimates:
    """All have as many doses, and either all have a covariance or none has."""
    figures = (
        (s.means, s.sizes if s.weights is None else s.weights, s.pooled_sd, s.df) for s in studies
    )
    found = Estimates(*(np.array(column, float) for column in zip(*figures, strict=True)))
    if studies[0].covariance is None:
        return found
    return found._replace(covariance=np.array([each.covariance for each in studies]))

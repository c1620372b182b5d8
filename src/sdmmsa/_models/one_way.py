"""The paper's model: independent normal responses with one variance."""

from collections.abc import Sequence

import numpy as np

from sdmmsa._procedures.estimates import Estimates
from sdmmsa._study.study import Study


def one_way(studies: Sequence[Study]) -> Estimates:
    columns = zip(*((s.means, s.sizes, s.pooled_sd, s.df) for s in studies), strict=True)
    return Estimates._make(np.array(column, float) for column in columns)

"""The order of a study's values, which is all that a rank test sees of it.

Axes: m studies, g groups, n values in the longest.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sdmmsa._errors import InputError
from sdmmsa._study.study import Study

# Values that agree to 13 digits are one value, written or computed in two ways.
_SAME = 1e-13


class Ranks(NamedTuple):
    sizes: np.ndarray  # (m, g)
    group: np.ndarray  # (m, n) of each value, in the order of the values; g where there is none
    level: np.ndarray  # (m, n): equal where the values tie

    def take(self, rows: np.ndarray | slice) -> "Ranks":
        return Ranks._make(each[rows] for each in self)

    @property
    def tied(self) -> np.ndarray:
        """(m,): whether any two values are equal."""
        present = self.group < self.sizes.shape[1]
        return ((np.diff(self.level) == 0) & present[:, 1:] & present[:, :-1]).max(1)

    def only(self, doses: np.ndarray) -> "Ranks":
        """The control and these (m, r) doses, counted from 0, as groups 0..r."""
        (m, r), row = doses.shape, np.arange(len(doses))[:, None]
        renamed = np.full((m, self.sizes.shape[1] + 1), r + 1, np.int8)
        renamed[:, 0], renamed[row, doses + 1] = 0, np.arange(1, r + 1)
        group = renamed[row, self.group]
        # The values that are left out go last, so that ties stay neighbours.
        order = np.argsort(group > r, 1, kind="stable")
        sizes = self.sizes[row, np.c_[np.zeros(m, int), doses + 1]]
        return Ranks(sizes, group[row, order], self.level[row, order])

    def mirrored(self) -> "Ranks":
        """Those of minus the values."""
        return Ranks(self.sizes, self.group[:, ::-1], self.level[:, ::-1])


def ranked(values: np.ndarray, group: np.ndarray, groups: int, averaged: np.ndarray) -> Ranks:
    """From (m, n) values with NaN for none, and their groups, (n,) or (m, n).

    Args:
        averaged: (m,), whether they are means, whose rounding is that of the largest.
    """
    order = np.argsort(values, 1)
    values = np.take_along_axis(values, order, 1)
    group = np.take_along_axis(np.broadcast_to(group.astype(np.int8), order.shape), order, 1)
    group[np.isnan(values)] = groups
    scale = np.abs(values)
    scale[averaged] = np.fmax.reduce(scale[averaged], 1, keepdims=True)
    level = np.zeros(order.shape, np.int32)
    with np.errstate(over="ignore"):
        np.cumsum(np.diff(values) > _SAME * scale[:, 1:], 1, out=level[:, 1:])
    sizes = np.column_stack([np.count_nonzero(group == g, 1) for g in range(groups)])
    return Ranks(sizes, group, level)


def ranks_of(studies: Sequence[Study]) -> Ranks:
    """All have as many doses."""
    for study in studies:
        if study.observations is None:
            remedy = "Give a row for each subject, or use a test of means such as 'williams'"
            if study.counts is not None:
                remedy = "For counts, use procedure 'cochran-armitage' or 'fisher'"
            raise InputError(
                f"A rank test needs the individual observations, and {study.name or 'this study'} "
                f"is a summary. {remedy}."
            )
    groups, longest = len(studies[0].sizes), max(study.sizes.sum() for study in studies)
    values = np.full((len(studies), longest), np.nan)
    group = np.zeros(values.shape, np.int8)
    for row, study in enumerate(studies):
        own = np.concatenate(study.observations or ())
        values[row, : len(own)], group[row, : len(own)] = own, np.repeat(range(groups), study.sizes)
    return ranked(values, group, groups, np.array([s.cluster is not None for s in studies]))

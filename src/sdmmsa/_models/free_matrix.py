"""Ranks or counts of many endpoints at once. Axes: e endpoints, u units (samples, or clusters)."""

from typing import NamedTuple

import numpy as np

from sdmmsa._errors import InputError
from sdmmsa._models.counts import Counts, amounts, counted
from sdmmsa._models.matrix import alike, checked_values, mark_unusable
from sdmmsa._models.ranks import Ranks, ranked
from sdmmsa._study.adjustment import unreplicated
from sdmmsa._study.endpoints import Endpoints
from sdmmsa._study.terms import read_factor
from sdmmsa._study.validation import checked_doses


class FreeBatch(NamedTuple):
    """Endpoints that have responses at the same doses."""

    rows: np.ndarray
    groups: np.ndarray  # those that they have, the control first
    data: Ranks | Counts


def free_batches(endpoints: Endpoints, as_counts: bool) -> tuple[list[FreeBatch], np.ndarray]:
    """The usable endpoints in batches, and (e,) why each of the others is not."""
    doses, terms = checked_doses(endpoints.groups.doses), endpoints.terms
    if as_counts and terms.transform:
        raise InputError("A test of counts takes responses of 0 and 1. Leave out the transform.")
    reason = np.full(len(endpoints.responses), "", object)
    values = checked_values(endpoints, reason)
    group, sums, members = _units(endpoints, values)
    sizes = np.array([np.count_nonzero(members[group == g], 0) for g in range(len(doses))])
    other = as_counts and ((values != 0) & (values != 1) & ~np.isnan(values)).any(0)
    causes = {"a test of counts needs responses of 0 and 1": other}
    usable = np.flatnonzero(mark_unusable(reason, sizes, np.maximum(sizes - 1, 0).sum(0), causes))
    batches = []
    for same in alike(sizes[:, usable] > 0) if len(usable) else ():
        rows = usable[same]
        groups = np.flatnonzero(sizes[:, rows[0]])
        kept = np.isin(group, groups)
        total, count = (each[kept].T[rows] for each in (sums, members))
        own = np.searchsorted(groups, group[kept])
        data: Ranks | Counts
        if as_counts:
            data = counted(total, count, own, np.tile(amounts(doses)[groups], (len(rows), 1)))
        else:
            means = total / np.where(count > 0, count, np.nan)
            data = ranked(means, own, len(groups), np.full(len(rows), terms.cluster is not None))
        batches.append(FreeBatch(rows, groups, data))
    return batches, reason


def _units(endpoints: Endpoints, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(u,) groups, and (u, e) the sum and the number of each unit's responses."""
    group, cluster, present = endpoints.groups.of_row, endpoints.terms.cluster, ~np.isnan(values)
    values = np.where(present, values, 0)
    if cluster is None:
        return group, values, present
    labels = read_factor(cluster).values
    rows = np.flatnonzero((group >= 0) & ~np.isnan(labels))
    rows = rows[np.lexsort([labels[rows], group[rows]])]
    new = (np.diff(labels[rows], prepend=-1) != 0) | (np.diff(group[rows], prepend=-1) != 0)
    starts = np.flatnonzero(new)
    if len(starts) == len(np.unique(group[rows])):
        raise unreplicated(cluster)
    members = np.add.reduceat(present[rows], starts, dtype=np.int64)
    return group[rows[starts]], np.add.reduceat(values[rows], starts), members

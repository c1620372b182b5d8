"""Estimates of many endpoints at once. Axes: e endpoints, n samples, g groups.

Samples and groups are the first axis here, so that NumPy works along the endpoints.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sdmmsa._errors import InputError
from sdmmsa._models.unequal import NOT_ADJUSTED, own_variances, why_not
from sdmmsa._procedures.estimates import Estimates
from sdmmsa._study.adjustment import Adjuster
from sdmmsa._study.endpoints import Endpoints
from sdmmsa._study.moments import ROUNDING_NOISE
from sdmmsa._study.transforms import outside_domain, transformed
from sdmmsa._study.validation import checked_doses

_COVARIANCE_CELLS = 2**22  # in one batch


class EndpointBatch(NamedTuple):
    """Endpoints that have responses at the same doses."""

    rows: np.ndarray
    groups: np.ndarray  # those that they have, the control first
    estimates: Estimates


class _Moments(NamedTuple):
    """(g, e), but for the last two."""

    sizes: np.ndarray
    means: np.ndarray
    sds: np.ndarray
    df: np.ndarray  # (e,)
    covariance: np.ndarray | None = None  # (e,) of matrices, one object for each pattern


def estimate_all(
    endpoints: Endpoints, equal_var: bool, positive_control: bool
) -> tuple[list[EndpointBatch], np.ndarray]:
    """The usable endpoints in batches, and (e,) why each of the others is not."""
    checked_doses(endpoints.groups.doses)
    if not equal_var and (endpoints.terms.covariates or endpoints.terms.block):
        raise InputError(NOT_ADJUSTED)
    reason = np.full(len(endpoints.responses), "", object)
    found = _moments(endpoints, checked_values(endpoints, reason), reason)
    with np.errstate(all="ignore"):
        largest = np.fmax.reduce(found.sds)
        squares = np.nansum((found.sds / largest) ** 2 * (found.sizes - 1), 0)
        sd = largest * np.sqrt(squares / found.df)
        noise = max(ROUNDING_NOISE, np.finfo(endpoints.responses.dtype).eps)
        flat = ~(sd > noise * np.fmax.reduce(np.abs(found.means)))
    causes = {
        "its responses do not vary within the groups": flat,
        "a margin in percent needs a positive control mean": positive_control
        & ~(found.means[0] > 0),
    }
    usable = mark_unusable(reason, found.sizes, found.df, causes)
    return list(_batches(found, sd, np.flatnonzero(usable), equal_var, reason)), reason


def mark_unusable(
    reason: np.ndarray, sizes: np.ndarray, df: np.ndarray, more: dict[str, Any]
) -> np.ndarray:
    """Give each endpoint the first cause that it meets. Returns (e,) whether it has none."""
    present = sizes > 0
    causes = {
        "all its responses are missing": ~present.any(0),
        "the control's responses are all missing": ~present[0],
        "only the control has responses": ~present[1:].any(0),
        "no group has two responses, so no degrees of freedom are left": df < 1,
    }
    usable = reason == ""
    for cause, fails in (causes | more).items():
        reason[usable & fails] = cause
        usable &= np.logical_not(fails)
    return usable


def checked_values(endpoints: Endpoints, reason: np.ndarray) -> np.ndarray:
    """(n, e), transformed. An endpoint with a faulty value loses them all, and gets its reason."""
    given, transform = (
        endpoints.responses.T.astype(float, "C", copy=False),
        endpoints.terms.transform,
    )
    values, outside = transformed(given, transform)
    faulty = outside | np.isinf(given)
    for row in np.flatnonzero(faulty.any(0)):
        sample = int(faulty[:, row].argmax())
        value = given[sample, row]
        cause = "it is infinite" if np.isinf(value) else outside_domain(value, transform)
        reason[row] = (
            f"the response that goes with {endpoints.groups.column.place(sample)}: {cause}"
        )
    reason[list(endpoints.faults)] = list(endpoints.faults.values())
    return np.where(faulty.any(0), np.nan, values) if faulty.any() else values


def _moments(endpoints: Endpoints, values: np.ndarray, reason: np.ndarray) -> _Moments:
    group, count = endpoints.groups.of_row, len(endpoints.groups.doses)
    adjuster = Adjuster(endpoints.terms, endpoints.numbers, [])
    if not adjuster.terms:
        sizes, means, sds = _by_group(values, group, count)
        return _Moments(sizes, means, sds, np.maximum(sizes - 1, 0).sum(0))

    complete = (group >= 0) & ~np.isnan([term.values for term in adjuster.terms]).any(0)
    blank = np.full((count, len(reason)), np.nan)
    covariance = np.empty(len(reason), object)
    found = _Moments(np.zeros_like(blank), blank, blank.copy(), np.zeros(len(reason)), covariance)
    present, refusals = ~np.isnan(values) & complete[:, None], []
    patterns = [each for each in alike(present) if present[:, each[0]].any()]
    for rows in patterns:
        samples = np.flatnonzero(present[:, rows[0]])
        samples = samples[np.argsort(group[samples], kind="stable")]
        kept, own = np.unique(group[samples], return_inverse=True)
        try:
            units = adjuster.units(samples, own, values[np.ix_(samples, rows)].T)
        except InputError as error:
            reason[rows] = str(error)
            refusals.append(error)
            continue
        at = np.ix_(kept, rows)
        found.sizes[at], found.means[at], found.sds[at] = _by_group(
            units.values.T, units.group, len(kept)
        )
        found.df[rows] = units.df
        if units.covariance is not None:
            held = np.empty(1, object)
            held[0] = units.covariance
            covariance[rows] = held
    if refusals and len(refusals) == len(patterns):  # The fault is the model's.
        raise refusals[0]
    return found if endpoints.terms.covariates or endpoints.terms.block else _Moments(*found[:4])


def _by_group(values: np.ndarray, group: np.ndarray, count: int) -> np.ndarray:
    """(3, g, e): sizes, means and deviations."""
    found = np.empty((3, count, values.shape[1]))
    with np.errstate(all="ignore"):
        for g, (size, mean, sd) in enumerate(found.swapaxes(0, 1)):
            own = values[group == g]
            missing = np.isnan(own)
            # Measuring from a member, in units of the range, keeps the digits at any scale.
            origin = np.fmin.reduce(own, initial=np.nan)
            own -= origin
            own[missing] = 0
            unit = np.maximum(own.max(0, initial=0), np.finfo(float).tiny)
            own /= unit
            size[:] = len(own) - missing.sum(0)
            centre = own.sum(0) / size
            mean[:] = origin + centre * unit
            squares = np.einsum("ne,ne->e", own, own) - size * centre**2
            sd[:] = unit * np.sqrt(np.where(size > 1, squares / (size - 1), np.nan))
    return found


def alike(flags: np.ndarray) -> list[np.ndarray]:
    """The sets of columns that are equal."""
    if flags.all():
        return [np.arange(flags.shape[1])]
    packed = np.packbits(flags, 0)
    order = np.lexsort(packed)
    return np.split(order, np.flatnonzero(np.diff(packed[:, order]).any(0)) + 1)


def _batches(
    found: _Moments, sd: np.ndarray, usable: np.ndarray, equal_var: bool, reason: np.ndarray
) -> Iterator[EndpointBatch]:
    for same in alike(found.sizes[:, usable] > 0) if len(usable) else ():
        rows = usable[same]
        groups = np.flatnonzero(found.sizes[:, rows[0]])
        plain = equal_var and found.covariance is None
        size = len(rows) if plain else _COVARIANCE_CELLS // len(groups) ** 2
        for part in np.split(rows, range(size, len(rows), size)):
            sizes, means, sds = (each[groups].take(part, 1).T for each in found[:3])
            if equal_var:
                covariance = None if found.covariance is None else np.stack(found.covariance[part])
                estimates = Estimates(means, sizes, sd[part], found.df[part], covariance)
            else:
                reason[part] = cause = why_not(sizes, sds)
                part, good = part[cause == ""], cause == ""
                estimates = own_variances(means[good], sizes[good], sds[good])
            if len(part):
                yield EndpointBatch(part, groups, estimates)

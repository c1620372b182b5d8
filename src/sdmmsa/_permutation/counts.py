"""Statistics and permutation p-values of a test of counts. Axes: m studies, k doses, g groups."""

from typing import NamedTuple

import numpy as np

from sdmmsa._calibration.designs import distinct_rows
from sdmmsa._calibration.settings import Settings
from sdmmsa._errors import InputError
from sdmmsa._permutation.arrangements import BLOCK
from sdmmsa._permutation.convolution import sum_distribution
from sdmmsa._permutation.drawing import Rule, Tails, draw_the_rest
from sdmmsa._procedures.free import CountTest
from sdmmsa._runtime.progress import Progress

_CHEAP_CELLS, _FEASIBLE_CELLS = 2**22, 2**25
_DIGITS = 8  # of a score, after the first


class _Urn(NamedTuple):
    """One null distribution, and the places in the flattened (m, k) that it serves."""

    sizes: np.ndarray
    scores: np.ndarray
    affected: int
    places: np.ndarray


def trend_scores(
    test: CountTest, affected: np.ndarray, sizes: np.ndarray, scores: np.ndarray
) -> np.ndarray:
    """(m, k) from (m, g) counts, which need not be whole. NaN where none or all are affected."""
    found = []
    for dose in range(1, sizes.shape[1]):
        x, n, s = (each[:, test.groups(dose)] for each in (affected, sizes, scores))
        s = (s - s[:, :1]) / (s[:, -1:] - s[:, :1])
        s = s - np.average(s, 1, n, keepdims=True)
        share, rest = x.sum(1) / n.sum(1), (n - x).sum(1) / n.sum(1)
        variance = share * rest * (n * s**2).sum(1)
        found.append((s * x).sum(1) / np.sqrt(np.where(variance > 0, variance, np.nan)))
    return np.column_stack(found)


def count_tails(
    test: CountTest,
    counts: tuple[np.ndarray, np.ndarray, np.ndarray],
    rule: Rule,
    settings: Settings,
    progress: Progress,
) -> Tails:
    """For (m, g) affected, sizes and scores."""
    urns, bars = _urns(test, *counts)
    exact = np.full(bars.shape, np.nan)
    cells = _FEASIBLE_CELLS if settings.method == "exact" else _CHEAP_CELLS
    progress.expect(len(urns))
    for urn in urns:
        if urn.affected in (0, urn.sizes.sum()):
            exact.flat[urn.places] = 1
        elif settings.method != "simulation" and (null := sum_distribution(*urn[:3], cells)):
            sums, tails = null[0], np.append(np.cumsum(null[1][::-1])[::-1], 0)
            exact.flat[urn.places] = tails[np.searchsorted(sums, bars.flat[urn.places])] / tails[0]
        elif settings.method == "exact":
            raise InputError(
                f"{urn.affected:,} affected of {urn.sizes.sum():,} have too many arrangements to "
                "count. Use method 'auto', which draws them where it must."
            )
        progress.advance(1)

    def hits_in(places: np.ndarray, blocks: range) -> np.ndarray:
        hits, wanted = np.zeros(bars.size), np.zeros(bars.size, bool)
        wanted[places] = True
        for urn in urns:
            own = urn.places[wanted[urn.places]]
            for block in blocks if len(own) else ():
                random = np.random.default_rng([settings.seed, block])
                drawn = random.multivariate_hypergeometric(urn.sizes, urn.affected, BLOCK)
                hits[own] += BLOCK - np.searchsorted(np.sort(drawn @ urn.scores), bars.flat[own])
        return hits[places]

    return draw_the_rest(exact, hits_in, rule, settings.draws)


def _urns(
    test: CountTest, affected: np.ndarray, sizes: np.ndarray, scores: np.ndarray
) -> tuple[list[_Urn], np.ndarray]:
    """The distinct null distributions, and (m, k) the least sum that counts as a hit."""
    k = sizes.shape[1] - 1
    urns, bars = [], np.empty((len(sizes), k), np.int64)
    for dose in range(1, k + 1):
        x, n, s = (each[:, test.groups(dose)] for each in (affected, sizes, scores))
        (s, rounded), total = _whole(s), x.sum(1)
        # Rounded scores, such as thirds, may part sums that are equal: by half a unit a subject.
        bars[:, dose - 1] = (x * s).sum(1) - rounded * np.minimum(total, n.sum(1) - total)
        first, row = distinct_rows(n, s, total)
        rows = np.split(np.argsort(row, kind="stable"), np.cumsum(np.bincount(row))[:-1])
        for i, own in zip(first, rows, strict=True):
            urns.append(_Urn(n[i], s[i], int(total[i]), own * k + dose - 1))
    return urns, bars


def _whole(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whole numbers from 0 in the same proportions, and (m,) whether that took rounding."""
    steps = scores - scores[:, :1]
    steps = steps / 10 ** np.floor(np.log10(steps[:, -1:])) * 10**_DIGITS
    whole = np.rint(steps).astype(np.int64)
    rounded = np.abs(steps - whole).max(1) > 1e-5
    return whole // np.where(rounded, 1, np.gcd.reduce(whole, 1))[:, None], rounded

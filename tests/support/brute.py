"""The tests of ranks and counts as their authors define them, over every permutation."""

from fractions import Fraction
from itertools import combinations, compress, product
from math import comb, prod

import numpy as np
from scipy import stats


def shirley(groups):
    """Groups are (..., n) arrays."""
    sizes = np.array([g.shape[-1] for g in groups])
    ranks = stats.rankdata(np.concatenate(groups, -1), axis=-1)
    starts = np.cumsum(sizes)[:-1]
    best = np.max([ranks[..., start:].mean(-1) for start in starts], 0)
    total, t = sizes.sum(), np.unique(ranks.reshape(-1, sizes.sum())[0], return_counts=True)[1]
    variance = total * (total + 1) / 12 - (t**3 - t).sum() / (12 * (total - 1))
    deviation = np.sqrt(variance * (1 / sizes[0] + 1 / sizes[-1])) or np.inf
    return (best - ranks[..., : sizes[0]].mean(-1)) / deviation


def jonckheere(groups):
    pairs = (high[..., None] - low[..., None, :] for low, high in combinations(groups, 2))
    return sum(((gap > 0) + (gap == 0) / 2).sum((-2, -1)) for gap in pairs)


def steel(groups):
    """(k, ...)"""
    found = []
    for dose in groups[1:]:
        ranks = stats.rankdata(np.concatenate([groups[0], dose], -1), axis=-1)
        m, n = groups[0].shape[-1], dose.shape[-1]
        deviation = np.sqrt(ranks.var(-1, ddof=1) * m * n / (m + n))
        excess = ranks[..., m:].sum(-1) - n * (m + n + 1) / 2
        found.append(excess / np.where(deviation > 0, deviation, np.inf))
    return np.array(found)


def every_split(groups):
    """The groups, each with a row for every way to deal the values."""

    def orders(left, sizes):
        if not sizes:
            yield ()
            return
        for chosen in combinations(left, sizes[0]):
            rest = [i for i in left if i not in chosen]
            yield from (chosen + more for more in orders(rest, sizes[1:]))

    values, sizes = np.concatenate(groups), [len(g) for g in groups]
    return np.split(values[list(orders(range(len(values)), sizes))], np.cumsum(sizes)[:-1], 1)


def stepped_down(pvalues):
    return [max(pvalues[i:]) for i in range(len(pvalues))]


def largest_score_tail(groups, doses, score, size):
    """Steel's p-value among the control and the doses that are marked."""
    chosen = [groups[0], *compress(groups[1:], doses)]
    null = steel(every_split(chosen))
    if len(chosen) == 2 and size is abs:  # One dose doubles its own side.
        return min(2 * np.mean(null * np.sign(steel(chosen)) >= score - 1e-9), 1)
    return np.mean(size(null).max(0) >= score - 1e-9)


def rank_pvalues(name, groups, size=lambda z: z):
    """Adjusted, for a rise. For Steel's test, `size` may be `abs`."""
    groups = [np.array(g, float) for g in groups]
    if name == "steel":
        z = size(steel(groups))
        families = ([z < np.inf, z <= own, np.arange(len(z)) == i] for i, own in enumerate(z))
        return [
            max(largest_score_tail(groups, doses, own, size) for doses in each)
            for own, each in zip(z, families, strict=True)
        ]
    statistic = {"shirley": shirley, "jonckheere": jonckheere}[name]
    steps = (groups[:stop] for stop in range(2, len(groups) + 1))
    return stepped_down([np.mean(statistic(every_split(s)) >= statistic(s) - 1e-9) for s in steps])


def trend_pvalue(affected, sizes, scores):
    """In exact arithmetic."""

    def trend(table):
        return sum(x * s for x, s in zip(table, scores, strict=True))

    tables = (t for t in product(*(range(n + 1) for n in sizes)) if sum(t) == sum(affected))
    ways = sum(prod(map(comb, sizes, t)) for t in tables if trend(t) >= trend(affected))
    return float(Fraction(ways, comb(sum(sizes), sum(affected))))

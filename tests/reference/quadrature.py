"""Constants and power by the densities of a random walk, in NumPy and SciPy alone.

The library tabulates block probabilities, and shares no code with this. Sigma is 1. `variances`
are those of the k + 1 means, and `sizes` the weights of the fit.
"""

from itertools import combinations

import numpy as np
from scipy import interpolate, optimize, special, stats


def _density(x, sd):
    return np.exp(-0.5 * (x / sd) ** 2) / (sd * np.sqrt(2 * np.pi))


class Design:
    def __init__(self, sizes, df, variances=None, means=None):
        self.sizes, self.k = np.array(sizes, float), len(sizes) - 1
        self.variances = 1 / self.sizes if variances is None else np.array(variances, float)
        self.means = np.zeros(self.k) if means is None else np.array(means[1:]) - means[0]
        self.scale = np.sqrt(self.variances[0] + self.variances[1:])
        narrowest = (1 / self.variances).sum() ** -0.5
        control_sd = np.sqrt(self.variances[0])
        y = np.arange(-8 * control_sd, 8 * control_sd, 0.7 * narrowest)
        s, s_weight = np.ones(1), np.ones(1)
        if np.isfinite(df):
            low, high = np.log(stats.chi2.ppf([1e-14, 1 - 1e-14], df) / df) / 2
            s = np.exp(np.arange(low, high, min(0.35 / np.sqrt(df), 0.1)))
            s_weight = stats.chi2.pdf(df * s * s, df) * s * s
        weight = np.outer(_density(y, control_sd), s_weight)
        self.y, self.s = (each.ravel() for each in np.meshgrid(y, s, indexing="ij"))
        self.weight, self._narrowest, self._tables = weight.ravel() / weight.sum(), narrowest, None

    def _tabulate(self):
        """p[j][t](x): the weighted sums of (mean - x) from dose j stay positive up to dose t."""
        n, k = self.sizes[1:], self.k
        step = n * np.sqrt(self.variances[1:])
        total, knee = np.hypot.reduce(step), 2 * self._narrowest + np.abs(self.means).max()
        self._reach = 9 * np.sqrt(self.variances[1:].max()) + np.abs(self.means).max()
        x = knee * np.sinh(np.linspace(-1, 1, 301) * np.arcsinh(self._reach / knee))
        w, weight = special.roots_legendre(int(30 + 20 * total / step.min()))
        w, weight = 4.25 * total * (w + 1), 4.25 * total * weight
        p = np.zeros((k, k, len(x)))
        for i, threshold in enumerate(x):
            drift, alive = n * (self.means - threshold), np.zeros((k, len(w)))
            for t in range(k):
                p[:t, t, i] = p[:t, t - 1, i] - alive[:t] @ special.ndtr(-(w + drift[t]) / step[t])
                p[t, t, i] = special.ndtr(drift[t] / step[t])
                if 0 < t < k - 1:
                    alive[:t] = alive[:t] @ _density(w - w[:, None] - drift[t], step[t]) * weight
                alive[t] = _density(w - drift[t], step[t]) * weight
        return [interpolate.make_interp_spline(x, each.T, k=7) for each in p]

    def rejects(self, constants, fitted=None):
        """That some fit_j - Y_0 exceeds constant j times S, with `fitted` doses in the fit."""
        self._tables = self._tables or self._tabulate()
        constants = np.minimum.accumulate(constants[::-1])[::-1]
        rejected = np.zeros((len(self.y), self.k + 1))
        for j, constant in enumerate(constants):
            above = self._tables[j](np.clip(self.y + constant * self.s, -self._reach, self._reach))
            rejected[:, 1:] += (1 - rejected[:, j, None]) * above
        return self.weight @ rejected[:, fitted or len(constants)]

    def _below(self, t):
        """(k, nodes): that each dose's t statistic is at most `t`, given Y_0 and S."""
        limit = self.y + t * self.scale[:, None] * self.s
        return special.ndtr(limit / np.sqrt(self.variances[1:, None]))

    def _sorted_below(self, u):
        """The least chance, over subsets of len(u) doses, that sorted t's are at most `u`."""
        below = [np.zeros((self.k, 1)), *map(self._below, u)]
        passed = {(): 1}  # by the set of doses at or below the current constant
        for j in range(1, len(u) + 1):
            between = below[j] - below[j - 1]
            passed = {
                now: sum(
                    chance * between[[d for d in now if d not in before]].prod(0)
                    for before, chance in passed.items()
                    if set(before) <= set(now)
                )
                for size in range(j, len(u) + 1)
                for now in combinations(range(self.k), size)
            }
        return min(self.weight @ chance for chance in passed.values())

    def constants(self, procedure, alpha, doses=None):
        """On the scale of the procedure's statistic."""
        level = {
            "step-up": lambda c: self.rejects(np.array(c)),
            "williams": lambda c: self.rejects(np.full(len(c), c[-1] * self.scale[len(c) - 1])),
            "sd1p": lambda c: 1 - self.weight @ self._below(c[-1])[: len(c)].prod(0),
            "su1p": lambda c: 1 - self._sorted_below(c),
        }[procedure]
        found = []
        for i in range(doses or self.k):
            unit = self.scale[i] if procedure == "step-up" else 1
            root = optimize.brentq(
                lambda c: level([*found, c]) - alpha, -3 * unit, 12 * unit, xtol=1e-9
            )
            found.append(root)
        return np.array(found)

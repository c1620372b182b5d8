"""The paper's definitions in plain NumPy, sharing no code and no shortcut with the library."""

import numpy as np


def sdmmsa_steps(means, sizes):
    """Section 2.1, step by step. Returns the fit and the start of each dose's block."""
    fit, blocks, top = np.empty(len(means)), np.empty(len(means), int), len(means)
    while top:
        candidates = [np.dot(means[s:top], sizes[s:top]) / sum(sizes[s:top]) for s in range(top)]
        start = candidates.index(max(candidates))  # the lowest start, so ties pool
        fit[start:top], blocks[start:top] = float(candidates[start]), start
        top = start
    return fit, blocks


def fit_rows(means, sizes):
    """The monotone fit of many rows, by the min-max formula of isotonic regression."""
    k = means.shape[1]
    pooled = {
        (s, t): means[:, s : t + 1] @ sizes[s : t + 1] / sizes[s : t + 1].sum()
        for t in range(k)
        for s in range(t + 1)
    }
    lowest = [
        [np.min([pooled[s, t] for t in range(j, k)], 0) for s in range(j + 1)] for j in range(k)
    ]
    return np.stack([np.max(each, 0) for each in lowest], 1)


def draw_studies(true_means, sizes, df, count, seed):
    """Group means and pooled deviations, for sigma = 1."""
    rng = np.random.default_rng(seed)
    means = true_means + rng.standard_normal((count, len(sizes))) / np.sqrt(sizes)
    return means, np.ones(count) if np.isinf(df) else np.sqrt(rng.chisquare(df, count) / df)


def statistics(procedure, means, sizes, s, delta=0.0):
    doses = means[:, 1:]
    if procedure in ("step-up", "williams"):
        doses = fit_rows(doses, sizes[1:])
    unit = 1 if procedure == "step-up" else np.sqrt(1 / sizes[0] + 1 / sizes[1:])
    return (doses - means[:, :1] - delta) / s[:, None] / unit


def lowest_rejected(procedure, t, constants):
    """For (rows, k) statistics, the index from 0 of the estimated MED; k if there is none."""
    rows, k = t.shape
    med = np.full(rows, k)
    if procedure == "step-up":
        return np.where((t > constants).any(1), (t > constants).argmax(1), k)
    if procedure == "su1p":
        ordered = np.sort(t, 1)
        passes = ordered > constants
        cut = np.where(passes.any(1), ordered[np.arange(rows), passes.argmax(1)], np.inf)
        return np.where(passes.any(1), (t >= cut[:, None]).argmax(1), k)
    for m in range(k, 0, -1):
        testing = med == m
        if procedure == "sd1p":
            med = np.where(testing & (t[:, :m].max(1) > constants[m - 1]), t[:, :m].argmax(1), med)
        else:
            med = np.where(testing & (t[:, m - 1] > constants[m - 1]), m - 1, med)
    return med

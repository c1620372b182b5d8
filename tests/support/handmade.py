"""Results worked out with SciPy alone, so that tests of reports compile no kernel."""

import dataclasses

import numpy as np
from scipy import optimize, stats

from sdmmsa import Study
from sdmmsa._api.med_result import MedResult

FLOOR = 1e-6


def summary(means=(10.0, 10.4, 13.0, 15.0), *, doses=None, sd=1.5, **changes):
    doses = np.arange(len(means)) * 5.0 if doses is None else doses
    return dataclasses.replace(Study.from_summary(doses, 6, means, sd), **changes)


def labelled(labels, **changes):
    means = 10.0 + 2 * np.arange(len(labels))
    return dataclasses.replace(summary(means, **changes), doses=labels, labels=labels)


def student_point(alpha, df):
    """To rounding, which SciPy 1.15's own quantile is not."""
    t = stats.t.isf(alpha, df)
    return t + (stats.t.sf(t, df) - alpha) / stats.t.pdf(t, df)


def hsu_berger(study, *, delta=0.0, alpha=0.05, alternative="greater", **changes):
    """Hsu and Berger's test: t tests from the top dose down. `changes` overwrite fields."""
    sign, count = (1 if alternative == "greater" else -1), len(study.doses) - 1
    effects = sign * (study.means[1:] - study.means[0])
    errors = study.pooled_sd * np.sqrt(1 / study.sizes[0] + 1 / study.sizes[1:])
    statistic, constant = (effects - delta) / errors, student_point(alpha, study.df)
    pvalue = np.maximum.accumulate(stats.t.sf(statistic, study.df)[::-1])[::-1]
    fit = optimize.isotonic_regression(
        study.means[1:], weights=study.sizes[1:], increasing=sign > 0
    )
    result = MedResult(
        study=study,
        procedure="hsu-berger",
        alpha=alpha,
        delta=delta,
        alternative=alternative,
        isotonic_means=fit.x,
        statistic=statistic,
        critical_values=np.full(count, constant),
        standard_error=np.zeros(count),
        rejected=pvalue <= alpha,
        borderline=np.zeros(count, bool),
        pvalue=np.maximum(pvalue, FLOOR),
        pvalue_floor=FLOOR,
        confidence_bound=sign * np.minimum.accumulate((effects - constant * errors)[::-1])[::-1],
        method="exact",
        draws=0,
        seed=0,
        device="cpu:0",
    )
    return dataclasses.replace(result, **changes)


def flowing(text):
    """The text without its line breaks and alignment."""
    return " ".join(str(text).split())

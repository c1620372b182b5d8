"""Makes the figures of `computed.py` again. In `tests/`, run `python -m reference.remake`."""

import numpy as np
from scipy import optimize, special

from reference.computed import CONSTANTS, POWER, STUDIES
from reference.quadrature import Design


def step_up_result(study):
    """P-values, from 1e-6 to 0.5, and bounds."""
    sign, sizes = 1 if study.alternative == "greater" else -1, np.array(study.sizes)
    design, means = Design(sizes, (sizes - 1).sum()), sign * np.array(study.means)
    effect = optimize.isotonic_regression(means[1:], weights=sizes[1:]).x - means[0]

    def own_level(i):
        def gap(z):
            constant = design.constants("step-up", special.ndtr(-z), i + 1)[i]
            return constant - effect[i] / study.pooled_sd

        top = -special.ndtri(1e-6)
        return special.ndtr(-(top if gap(top) < 0 else optimize.brentq(gap, 0, top, xtol=1e-7)))

    bounds = effect - design.constants("step-up", 0.05) * study.pooled_sd
    levels = [own_level(i) for i in range(design.k)]
    return np.minimum.accumulate(levels), sign * np.maximum.accumulate(bounds)


def med_distribution(sizes, means):
    df = sum(sizes) - len(sizes)
    constants, design = Design(sizes, df).constants("step-up", 0.05), Design(sizes, df, means=means)
    cumulative = [design.rejects(constants[: j + 1], design.k) for j in range(design.k)]
    return np.diff(cumulative, prepend=0, append=1)


def figures():
    """What each is, its stored values, and its values computed now."""
    for sizes, alpha, df, constants in CONSTANTS:
        design = Design(sizes, df)
        for procedure, stored in constants.items():
            yield f"{procedure} {sizes} {alpha}", stored, design.constants(procedure, alpha)
    for name, study in STUDIES.items():
        pvalue, bound = step_up_result(study)
        yield f"{name} p-values", study.pvalue, pvalue
        yield f"{name} bounds in SDs", *(np.array([study.bound, bound]) / study.pooled_sd)
    for sizes, means, stored in POWER:
        yield f"power {sizes} {means}", stored, med_distribution(sizes, means)


if __name__ == "__main__":
    for name, stored, made in figures():
        print(f"{name}: {made.round(7).tolist()}, off by {np.abs(made - stored).max():.0e}")

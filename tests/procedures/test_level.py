"""The constants hold their level in a simulation that shares no code with the library."""

import numpy as np
import pytest

from sdmmsa import calibrate
from support import literal

ALPHA, STUDIES = 0.05, 100_000
ERROR = np.sqrt(ALPHA * (1 - ALPHA) / STUDIES)
DESIGNS = [[6] * 6, [18, 10, 9, 10, 10, 8], [4, 30, 2, 3, 20, 3]]


def false_rejection_rate(procedure, sizes, constants, dose_means, seed):
    sizes, df = np.array(sizes), sum(sizes) - len(sizes)
    means, s = literal.draw_studies(np.array([0, *dose_means]), sizes, df, STUDIES, seed)
    t = literal.statistics(procedure, means, sizes, s)
    return np.mean(literal.lowest_rejected(procedure, t, constants) < np.sum(dose_means <= 0))


@pytest.mark.parametrize("sizes", DESIGNS, ids=str)
@pytest.mark.parametrize(
    ("procedure", "method"),
    [("step-up", "simulation")]
    + [(name, "exact") for name in ("step-up", "williams", "hsu-berger", "sd1p", "su1p")],
)
def test_level_at_every_position_of_the_true_med(procedure, method, sizes):
    constants = calibrate(sizes, procedure=procedure, method=method).critical_values
    for nulls in range(1, 6):
        dose_means = np.where(np.arange(5) < nulls, 0, 1000 + 100 * np.arange(5))
        rate = false_rejection_rate(procedure, sizes, constants, dose_means, nulls)
        assert rate < ALPHA + 4 * ERROR
        # SU1P's constants for unequal sizes serve the worst subset, which need not be this one.
        if procedure != "su1p" or len(set(sizes)) == 1:
            assert rate > ALPHA - 4 * ERROR


@pytest.mark.parametrize("sizes", DESIGNS, ids=str)
@pytest.mark.parametrize("procedure", ["step-up", "williams", "hsu-berger", "sd1p", "su1p"])
def test_level_at_other_monotone_means(procedure, sizes):
    constants = calibrate(sizes, procedure=procedure).critical_values
    curves = [[0, 0, 0.1, 0.5, 2], [-1, 0, 0, 1, 1], [-9, -9, -0.1, 0, 0], [0, 1, 1, 1, 1]]
    for seed, curve in enumerate(np.array(curves)):
        assert false_rejection_rate(procedure, sizes, constants, curve, seed) < ALPHA + 4 * ERROR

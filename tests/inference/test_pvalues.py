"""P-values invert calibrations by interpolation. These tests calibrate at the p-value itself."""

from dataclasses import replace

import numpy as np
import pytest

from sdmmsa import Study, calibrate, find_med
from sdmmsa._calibration.designs import Designs
from sdmmsa._calibration.settings import check_settings
from sdmmsa._calibration.solve import solve
from support import literal


def top_dose_study(sizes, top, df=None):
    """Only the top dose matters, as the others lie far below the control."""
    means = [0] + [-100] * (len(sizes) - 2) + [top]
    return Study.from_summary(range(len(sizes)), sizes, means, pooled_sd=1.0, df=df)


@pytest.mark.parametrize("procedure", ["step-up", "williams", "sd1p"])
@pytest.mark.parametrize(
    ("sizes", "df"), [([6] * 4, 20), ([4, 20, 3, 9], 5), ([5, 2, 8, 9], np.inf)]
)
def test_a_statistic_at_the_constant_of_alpha_has_pvalue_alpha(procedure, sizes, df):
    alpha = np.geomspace(1e-6, 0.5, 15)
    constants = calibrate(sizes, alpha=alpha, df=df, procedure=procedure).critical_values[:, -1]
    unit = 1 if procedure == "step-up" else np.sqrt(1 / sizes[0] + 1 / sizes[-1])
    results = find_med(
        [top_dose_study(sizes, c * unit, df) for c in constants], procedure=procedure
    )
    pvalue = np.array([result.pvalue[-1] for result in results])
    np.testing.assert_allclose(pvalue, alpha, rtol=1e-4)
    np.testing.assert_allclose(pvalue, alpha, rtol=0, atol=1e-6)


@pytest.mark.parametrize("method", ["exact", "simulation"])
def test_large_pvalues_match_the_simulated_null_distribution(method):
    sizes, count = np.array([6, 4, 9, 5]), 200_000
    means, s = literal.draw_studies(0, sizes, 20, count, 0)
    null = literal.statistics("williams", means, sizes, s)[:, -1]
    for top in (-0.1, -0.6, -1.5, -2.5):
        result = find_med(top_dose_study(sizes, top), procedure="williams", method=method)
        p = result.pvalue[-1]
        assert 0.5 < p < 1
        assert abs(np.mean(null > result.statistic[-1]) - p) < 4 * np.sqrt(p * (1 - p) / count)


@pytest.mark.parametrize("procedure", ["step-up", "williams", "sd1p", "su1p"])
def test_simulation_gives_the_exact_pvalues_from_the_floor_to_one(procedure):
    studies = [top_dose_study([6] * 6, top) for top in (-9, -2, -0.5, 0.3, 1, 2, 3.5, 50)]
    exact, simulated = (
        np.array([r.pvalue[-1] for r in find_med(studies, procedure=procedure, method=method)])
        for method in ("exact", "simulation")
    )
    assert exact[0] > 0.9999
    assert exact[-1] == simulated[-1] == 1e-8
    np.testing.assert_allclose(simulated, exact, rtol=5e-3)


@pytest.mark.parametrize(
    ("procedure", "sizes", "df"),
    [
        ("step-up", [6, 3, 6, 4], 10),
        ("step-up", [9, 4, 22, 49], 5),
        ("su1p", [100, 100, 1, 1], 3),
    ],
)
def test_pvalue_is_the_first_alpha_to_reject_where_constants_turn_and_rise(procedure, sizes, df):
    sizes, alpha = np.array(sizes), np.linspace(0.005, 0.995, 100)
    # `calibrate` stops at alpha = 0.5.
    designs = Designs(np.tile(sizes, (100, 1)).astype(float), alpha, np.full(100, float(df)))
    constants = solve(designs, check_settings(procedure, "exact", None, None, 0, None)).values
    assert constants[:, -1].argmin() < 99
    means, s = literal.draw_studies(0, sizes / 2, df, 300, 0)
    t, k = literal.statistics(procedure, means, sizes, s), len(sizes) - 1
    rejected = [
        np.arange(k) >= literal.lowest_rejected(procedure, t, c)[:, None] for c in constants
    ]
    first = np.argmax([*rejected, np.ones_like(rejected[0])], 0)
    studies = [
        Study.from_summary(range(k + 1), sizes, y, pooled_sd=sd, df=df)
        for y, sd in zip(means, s, strict=True)
    ]
    pvalue = np.array([result.pvalue for result in find_med(studies, procedure=procedure)])
    np.testing.assert_array_equal(np.searchsorted(alpha, pvalue), first)


def test_a_decision_at_odds_with_its_pvalue_is_warned_about():
    calibration = calibrate([6, 6, 6])
    too_high = replace(calibration, critical_values=calibration.critical_values + 0.3)
    study = top_dose_study([6, 6, 6], calibration.critical_values[-1] + 0.2)
    with pytest.warns(RuntimeWarning, match="p-value is not reliable"):
        assert find_med(study, calibration=too_high).med is None

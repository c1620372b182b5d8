"""Covariates, blocks, clusters, transforms and outside estimates."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.formula.api import ols

from sdmmsa import InputError, Study, find_med

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"dose": np.repeat([0, 1, 2, 4], 6), "block": list("abcdef") * 4})
DATA["x"], DATA["sex"] = RNG.normal(size=24) + DATA.dose / 2, RNG.choice(["F", "M"], 24)
DATA["y"] = 20 + DATA.dose + 2 * DATA.x + RNG.normal(size=24)
TANK = np.tile([1, 1, 1, 2, 2, 3], 4)


def study(data=DATA, **model):
    return Study.from_observations(data.dose, data.y, **model)


def test_least_squares_is_statsmodels():
    data = DATA.drop([3, 10])
    found = study(data, covariates=data[["x", "sex"]], block=data.block)
    fit = ols(
        "y ~ 0 + C(dose) + center(x) + center(1.0 * (sex == 'M')) + C(block, Sum)", data
    ).fit()
    own = [name for name in fit.params.index if name.startswith("C(dose)")]
    np.testing.assert_allclose(found.means, fit.params[own])
    np.testing.assert_allclose(
        found.pooled_sd**2 * found.covariance, fit.cov_params().loc[own, own]
    )
    assert (found.df, found.sizes.tolist()) == (fit.df_resid, [5, 5, 6, 6])


def test_one_dose_has_the_pvalue_and_bound_of_statsmodels():
    data = DATA[DATA.dose.isin([0, 2])]
    found = find_med(study(data, covariates=data.x), alternative="two-sided")
    fit = ols("y ~ C(dose) + x", data).fit()
    assert found.pvalue[0] == pytest.approx(fit.pvalues.iloc[1])
    assert found.confidence_bound[0] == pytest.approx(fit.conf_int().iloc[1, 0])


def test_complete_blocks_keep_the_exact_method():
    blocked = study(block=DATA.block)
    plain = Study.from_summary(blocked.doses, 6, blocked.means, pooled_sd=blocked.pooled_sd, df=15)
    found = find_med(blocked)
    assert found.method == "exact"
    np.testing.assert_allclose(found.confidence_bound, find_med(plain).confidence_bound, atol=1e-6)


def test_clusters_are_averaged_after_the_transform():
    means = np.log(DATA.y).groupby([DATA.dose, TANK]).mean().reset_index(level=0)
    found, expected = study(cluster=TANK, transform="log"), study(means)
    assert (found.sizes.tolist(), found.df) == ([3] * 4, 8)
    np.testing.assert_allclose([found.means, found.sds], [expected.means, expected.sds])


@pytest.mark.parametrize(
    ("name", "function"),
    [("log1p", np.log1p), ("sqrt", np.sqrt), ("arcsine", lambda y: np.arcsin(y**0.5))],
)
def test_transforms(name, function):
    data = DATA.assign(y=np.linspace(0, 1, 24))
    found = study(data, transform=name)
    np.testing.assert_allclose(found.means, function(data.y).groupby(data.dose).mean())
    assert ("move them inward" in found.notes[-1]) == (name == "arcsine")


def test_a_row_that_lacks_a_covariate_is_dropped_and_counted():
    found = study(covariates=DATA.x.mask(DATA.index == 7))
    np.testing.assert_allclose(found.means, study(DATA.drop(7), covariates=DATA.x.drop(7)).means)
    assert "Dropped 1 row with no value of 'x': 1 at 1." in found.notes


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"covariates": {"twice": 2 * DATA.dose}}, "'twice' is confounded"),
        ({"block": DATA.dose > 1}, "confounded with the dose.*--cluster"),
        ({"covariates": {"a": DATA.x, "b": DATA.dose - DATA.x}}, "taken together"),
        ({"covariates": RNG.normal(size=(24, 20))}, "No degrees of freedom"),
        ({"cluster": DATA.dose}, "one cluster"),
        ({"cluster": TANK, "block": DATA.block}, "lies in two blocks"),
        ({"transform": "arcsine"}, r"response\[0\]: .* Divide percentages"),
        ({"transform": "exp"}, "transform must be one of"),
        ({"block": [1, 2]}, "same length"),
    ],
)
def test_refusals(model, message):
    with pytest.raises(InputError, match=message):
        study(**model)


def test_a_zero_under_log_names_its_row_and_log1p():
    with pytest.raises(InputError, match=r"response\[5\]: 0 .*'log1p'"):
        study(DATA.assign(y=DATA.y * (DATA.index != 5)), transform="log")


def test_estimates_of_a_one_way_layout_give_its_result_as_means_or_as_differences():
    plain = study(DATA.drop([0, 7, 8]))
    covariance = plain.pooled_sd**2 * np.diag(1 / plain.sizes)
    minus = np.eye(4) - np.eye(4)[0]
    for turn in (np.eye(4), minus):
        given = plain.doses, turn @ plain.means, turn @ covariance @ turn.T
        found = find_med(Study.from_estimates(*given, df=plain.df))
        np.testing.assert_allclose(found.confidence_bound, find_med(plain).confidence_bound, 1e-6)
        np.testing.assert_allclose(found.pvalue, find_med(plain).pvalue, atol=1e-6)


def test_estimates_are_sorted_with_their_covariance():
    found = Study.from_estimates([5, 0, 1], [3, 1, 2], np.diag([30.0, 10, 20]))
    assert (found.means.tolist(), np.diag(found.covariance).tolist()) == ([1, 2, 3], [10, 20, 30])


@pytest.mark.parametrize(
    ("covariance", "message"),
    [
        ([[1, 0, 0], [0.5, 1, 0], [0, 0, 1]], "symmetric"),
        ([[1, 0, 0], [0, 1, 1], [0, 1, 1]], "not positive definite"),
        (np.eye(2), "a row and a column for each of the 3"),
        (np.diag([1, np.nan, 1]), "finite"),
    ],
)
def test_a_bad_covariance(covariance, message):
    with pytest.raises(InputError, match=message):
        Study.from_estimates([0, 1, 2], [0, 1, 2], covariance)


@pytest.mark.parametrize(
    ("model", "sentence", "legend"),
    [
        ({"covariates": DATA.x}, "least squares, adjusted for 'x'", "adjusted mean"),
        ({"cluster": TANK}, "a mean for each cluster in 'cluster'", "clusters' means"),
    ],
)
def test_the_report_and_the_plot_show_what_was_tested(model, sentence, legend):
    from matplotlib.figure import Figure

    found = find_med(study(**model), procedure="hsu-berger")
    assert f"Model: {sentence}" in str(found)
    lines = {line.get_label(): line for line in found.plot(Figure().add_subplot()).lines}
    shown = found.study.means if "covariates" in model else np.hstack(found.study.observations)
    np.testing.assert_array_equal(lines[legend].get_ydata(), shown)


def test_estimates_with_an_intercept_are_refused():
    fit = ols("y ~ C(dose)", DATA).fit()
    with pytest.raises(InputError, match="holds an intercept"):
        Study.from_estimates([0, 1, 2, 4], fit.params, fit.cov_params())

"""Study: its figures, its accuracy, and what it refuses."""

import copy
import dataclasses
import json
import pickle
import statistics
from decimal import Decimal

import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sdmmsa import InputError, Study, find_med

DOSE = [10, 0, 0, 5, 5, 0, 10, 100]
RESPONSE = [7, 1, 2, 4, 6, 6, 11, 20]
observed, summarised = Study.from_observations, Study.from_summary


def check_figures(study):
    assert study.doses.tolist() == [0, 5, 10, 100]
    assert study.sizes.tolist() == [3, 2, 2, 1]
    assert_allclose(study.means, [3, 5, 9, 20], rtol=1e-15)
    assert_allclose(study.sds**2, [7, 2, 8, np.nan], rtol=1e-14)
    assert study.pooled_sd**2 == pytest.approx((14 + 2 + 8) / 4, rel=1e-14)
    assert study.df == 4


@pytest.mark.parametrize(
    "container",
    [
        list,
        tuple,
        iter,
        np.array,
        jnp.array,
        pd.Series,
        pl.Series,
        lambda x: np.array(x, dtype=np.uint8),
        lambda x: np.array(x, dtype=np.float32),
        lambda x: np.array(x).astype(str),
        lambda x: list(np.array(x)),
        lambda x: [Decimal(v) for v in x],
        lambda x: pd.Series(x, dtype="Int64", index=range(20, 12, -1)),
        lambda x: pd.Series(x, dtype="category"),
        lambda x: pl.Series(x).cast(pl.String).cast(pl.Categorical),
    ],
)
def test_every_container_gives_the_same_figures(container):
    study = observed(container(DOSE), container(RESPONSE))
    check_figures(study)
    assert [group.tolist() for group in study.observations] == [[1, 2, 6], [4, 6], [7, 11], [20]]
    assert (study.sizes.dtype, study.means.dtype) == (np.int64, np.float64)


def test_summary_agrees_with_its_observations():
    study = summarised([10, 100, 0, 5], [2, 1, 3, 2], [9, 20, 3, 5], [8**0.5, None, 7**0.5, 2**0.5])
    check_figures(study)
    assert study.observations is None


def test_pooled_deviation_and_df_may_be_given():
    study = summarised([0, 1], 1, [1, 2], pooled_sd=0.5, df=np.inf)
    assert (study.pooled_sd, study.df) == (0.5, np.inf)
    assert np.isnan(study.sds).all()
    assert summarised([0, 1], [4, 6], [1, 2], pooled_sd=0.5).df == 8


@pytest.mark.parametrize(
    ("scale", "shift"), [(1e-8, 0), (1e-200, 0), (1e200, 0), (1, 1e8), (1, 1e12)]
)
def test_figures_keep_their_digits(scale, shift):
    groups = np.random.default_rng(0).normal(size=(3, 7)) * scale + shift
    study = observed(np.repeat([0, 1, 2], 7), groups.ravel())
    # The statistics module sums exact fractions.
    sds = [statistics.stdev(group) for group in groups.tolist()]
    assert_allclose(study.means, [statistics.mean(group) for group in groups.tolist()], rtol=1e-14)
    assert_allclose(study.sds, sds, rtol=1e-14)
    pooled = scale * np.sqrt(np.mean((np.array(sds) / scale) ** 2))
    assert_allclose(study.pooled_sd, pooled, rtol=1e-14)
    assert_allclose(summarised([0, 1, 2], 7, study.means, sds).pooled_sd, pooled, rtol=1e-14)


@pytest.mark.parametrize(
    "response",
    [
        [1, None, 3, 5, 7, None, None],
        [1, np.nan, 3, 5, 7, pd.NA, "NA"],
        np.ma.masked_equal([1, 9, 3, 5, 7, 9, 9], 9),
        pd.Series([1, None, 3, 5, 7, None, None], dtype="Int64"),
        pl.Series([1, None, 3, 5, 7, None, None]),
    ],
)
def test_missing_responses_are_dropped_counted_and_named(response):
    study = observed([0, 0, 0, 2, 2, 1, 1], response)
    assert (study.labels, study.means.tolist()) == (("0", "2"), [2, 6])
    assert "Dropped 3 missing responses: 1 at 0, 2 at 1." in study.notes
    assert "Dose '1' lost all its responses and is left out." in study.notes


def test_sixty_four_doses_are_taken():
    assert len(summarised(range(65), 2, range(65), 1.0).doses) == 65


ONE_ULP = np.nextafter(np.float32(1), np.float32(2))


@pytest.mark.parametrize(
    ("dose", "response", "message"),
    [
        ([0, 0, 1], [1, 2], "3 entries but response has 2"),
        (np.zeros((2, 2)), [1, 2], r"shape is \(2, 2\)"),
        ([[0, 0], [1, 1]], [1, 2], "nested"),
        ([0, 1], [[1, 2], [3, 4]], r"response\[0\].*not a number"),
        ("dose", "response", "one-dimensional"),
        ([], [], "no doses"),
        ([0, 0], [1, 2], "control and at least one dose"),
        ([0, 1, 2], [1, 2, 3], "no residual degrees of freedom"),
        ([0, 0, 1, 1], [1, 2, np.inf, 3], r"response\[2\].*infinite"),
        ([0, 0, 1, 1], [1, 2, 10**400, 3], r"response\[2\].*infinite"),
        ([0, 0, 1, 1], [1.7e308, -1.7e308, 1, 3], "infinite deviation"),
        ([0, 0, np.inf], [1, 2, 3], r"dose\[2\].*infinite"),
        ([0, 0, 10**400], [1, 2, 3], r"dose\[2\].*infinite"),
        ([0, 0, None, 1], [1, 2, 3, 4], r"dose\[2\].*dose is missing"),
        ([0, 0, 1, 1], [1, 2, "<0.5", 3], "censored"),
        ([0, 0, 1, 1], [1, 2, 1j, 3], "not a number"),
        ([0, 0, 1, 1], [True, False, True, False], "not a number"),
        ([0, 1, 1, 2], [None, 2, 3, 4], "control '0' is an empty group"),
        ([0, 0, 1], [1, 2, None], "Every dose is an empty group"),
        (list(range(66)) * 2, range(132), "Too many doses.*66"),
        (range(5000), range(5000), "Too many doses.*5,000"),
    ],
)
def test_bad_observations_are_refused(dose, response, message):
    with pytest.raises(InputError, match=message):
        observed(dose, response)


@pytest.mark.parametrize("equal_var", [True, False])
@pytest.mark.parametrize(
    ("dose", "response", "advice"),
    [
        ([0, 0, 1, 1], [0, 0, 0, 0], "cochran-armitage"),
        ([0, 0, 0, 1, 1, 1], [0.1, 0.1, 0.1, 0.7, 0.7, 0.7], "shirley"),
        ([0, 0, 1, 1], [0.3, 0.1 + 0.2, 1, 1], "shirley"),
        ([0, 0, 1, 1], np.array([1, ONE_ULP, 2, 2], np.float32), "shirley"),
    ],
)
def test_tests_of_means_refuse_observations_with_no_spread(dose, response, advice, equal_var):
    study = copy.deepcopy(observed(dose, response))
    assert "Pooled SD 0 on" in repr(study)
    with pytest.raises(InputError, match=f"zero variance.*{advice}"):
        find_med(study, equal_var=equal_var)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n": [3, 0]}, r"n\[1\].*empty group"),
        ({"n": [3, 2.5]}, "2.5.*whole number"),
        ({"n": [3, -2]}, "whole number"),
        ({"n": [3, None]}, "n of dose '1' is missing"),
        ({"n": [1, 1]}, "no residual degrees of freedom"),
        ({"n": [1, 1], "pooled_sd": 1}, "no residual degrees of freedom"),
        ({"mean": [1, np.nan]}, "mean of dose '1' is missing"),
        ({"mean": [1, 2, 3]}, "same length"),
        ({"sd": None}, "give sd"),
        ({"sd": [1, -1]}, "negative"),
        ({"sd": [1, None]}, "Only a group of one"),
        ({"sd": [0, 0]}, "zero variance"),
        ({"sd": [1e-17, 0]}, "zero variance"),
        ({"pooled_sd": -1}, "positive and finite"),
        ({"pooled_sd": np.inf}, "positive and finite"),
        ({"pooled_sd": [1, 2]}, "single numbers"),
        ({"df": 0.5}, "at least 1"),
        ({"df": np.nan}, "at least 1"),
        ({"dose": [1, 1.0]}, "one row for each dose"),
    ],
)
def test_bad_summaries_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        summarised(**{"dose": [0, 1], "n": [3, 3], "mean": [1, 2], "sd": [1, 1]} | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"doses": [0, 10, 5, 100]}, "rise"),
        ({"doses": ["a", "b", "b", "c"]}, "differ"),
        ({"sizes": [3, 2, 2, 0]}, "empty group"),
        ({"sizes": [3, 2, 2, 1.5]}, "whole number"),
        ({"sizes": [3, 2, 2, 2]}, r"observations\[3\]"),
        ({"means": [1, 2, 3]}, "shape"),
        ({"means": [1, 2, 3, np.nan]}, "mean"),
        ({"means": [1, 2, 3, 4]}, "not those of the observations"),
        ({"sds": "wide"}, "must hold numbers"),
        ({"labels": ("a",)}, "labels"),
        ({"pooled_sd": 0}, "zero variance"),
    ],
)
def test_a_study_validates_itself(change, message):
    with pytest.raises(InputError, match=message):
        dataclasses.replace(observed(DOSE, RESPONSE), **change)


@pytest.mark.parametrize(
    "duplicate", [lambda s: s, copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))]
)
def test_a_study_cannot_be_changed(duplicate):
    response = np.array(RESPONSE, dtype=float)
    study = duplicate(observed(DOSE, response))
    response[:] = 0
    check_figures(study)
    for array in (study.doses, study.sizes, study.means, study.sds, *study.observations):
        assert not array.flags.writeable
    with pytest.raises(dataclasses.FrozenInstanceError):
        study.df = 1


def test_dictionary_is_strict_json():
    study = summarised(["placebo", "5 mg"], [1, 3], [1, 2], [None, 0.5], df=np.inf)
    content = json.loads(json.dumps(study.to_dict(), allow_nan=False))
    assert (content["doses"], content["labels"]) == ([0, 5], ["placebo", "5 mg"])
    assert (content["sds"], content["df"], content["unit"]) == ([None, 0.5], "inf", "mg")


def test_frame_keeps_the_order_of_labels():
    frame = summarised(["b", "a", "c"], 2, [2, 1, 3], 1, order=["c", "a", "b"]).to_frame()
    again = summarised(frame.dose[::-1], frame.n[::-1], frame["mean"][::-1], frame.sd[::-1])
    assert again.labels == ("c", "a", "b")
    assert_array_equal(again.means, [3, 1, 2])


def test_print_shows_the_figures():
    study = observed(DOSE, pd.Series(RESPONSE, name="weight\x1b") + 1e8)
    assert str(study).splitlines()[:4] == [
        "Study of weight?: a control and 3 doses",
        "dose  n       mean     sd",
        "   0  3  100000003  2.646",
        "   5  2  100000005  1.414",
    ]
    assert "Pooled SD 2.449 on 4 degrees of freedom." in str(study)

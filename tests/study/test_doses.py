"""The order of the doses, and which of them is the control."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from sdmmsa import InputError, Study


def study_of(doses, **options):
    """A study in which each group's mean is its position in `doses`."""
    return Study.from_summary(doses, 2, range(len(doses)), 1.0, **options)


@pytest.mark.parametrize(
    ("labels", "options", "doses", "positions", "unit"),
    [
        (["0", "10", "100", "5"], {}, [0, 5, 10, 100], [0, 3, 1, 2], None),
        (["10MG/KG", "0", "5 mg/kg"], {}, [0, 5, 10], [1, 2, 0], "mg/kg"),
        (["10 ug/l", "Vehicle", "5 µg/L"], {}, [0, 5, 10], [1, 2, 0], "µg/L"),
        (["5%", "placebo", "0.5 %"], {}, [0, 0.5, 5], [1, 2, 0], "%"),
        (["5", "Control (0 mg/kg)"], {}, [0, 5], [1, 0], None),
        (["5", "0 (control)"], {}, [0, 5], [1, 0], None),
        (["1e-3 M", "solvent control", "1e-6 M"], {}, [0, 1e-6, 1e-3], [1, 2, 0], "M"),
        (["dose_10", "dose_0", "dose_2"], {}, [0, 2, 10], [1, 2, 0], None),
        (["0", "1,000", "2.5"], {}, [0, 2.5, 1000], [0, 2, 1], None),
        (["0", "1,000", "2,5"], {}, [0, 1, 2.5], [0, 1, 2], None),
        (["0", "1 000 ppm", "500 ppm"], {}, [0, 500, 1000], [0, 2, 1], "ppm"),
        (["\u22126", "control", "-9"], {}, [0, -9, -6], [1, 2, 0], None),
        ([3, 1, 2], {}, [1, 2, 3], [1, 2, 0], None),
        (np.array([0, 0.1, 0.3], np.float32), {}, [0, 0.1, 0.3], [0, 1, 2], None),
        ([5, 999, 1], {"control": "999.0"}, [999, 1, 5], [1, 2, 0], None),
        (["5", "saline", "1"], {"control": "Saline"}, [0, 1, 5], [1, 2, 0], None),
        (["5 mg", "1 mg"], {"control": 1}, [1, 5], [1, 0], "mg"),
        (
            ["High", "control", "low", "mid"],
            {},
            ["control", "low", "mid", "High"],
            [1, 2, 3, 0],
            None,
        ),
        (["drug", "placebo"], {}, ["placebo", "drug"], [1, 0], None),
        (["A", "B", "C"], {"order": ["c", "a", "b"]}, ["C", "A", "B"], [2, 0, 1], None),
        (["A", "B", "C"], {"order": [*"ABC"], "control": "B"}, [*"BAC"], [1, 0, 2], None),
        (
            ["1 g", "5 mg", "0"],
            {"order": [0, "5 mg", "1 g"]},
            ["0", "5 mg", "1 g"],
            [2, 1, 0],
            None,
        ),
        ([0, 10, 100], {"order": ["0", "100", "10"]}, ["0", "100", "10"], [0, 2, 1], None),
        (
            pd.Series([*"abc"], dtype=pd.CategoricalDtype([*"cxab"], True)),
            {},
            [*"cab"],
            [2, 0, 1],
            None,
        ),
        (pl.Series([*"abc"], dtype=pl.Enum([*"cab"])), {}, [*"cab"], [2, 0, 1], None),
    ],
)
def test_doses_are_put_in_order(labels, options, doses, positions, unit):
    study = study_of(labels, **options)
    assert (study.doses.tolist(), study.means.tolist(), study.unit) == (doses, positions, unit)
    assert f"The control is {study.labels[0]!r}." in study.notes


def test_spellings_of_one_dose_are_one_group():
    doses = ["Placebo", " placebo", "0.30", 0.1 + 0.2, "5", "5.0", 5]
    study = Study.from_observations(doses, range(7))
    assert (study.labels, study.sizes.tolist()) == (("Placebo", "0.30", "5"), [2, 2, 3])


@pytest.mark.parametrize(
    ("labels", "options", "message"),
    [
        (["0", "5 mg", "1 g"], {}, r"mixed units.*'1 g' \(dose\[2\]\).*--order"),
        (["0", "5", "10 mg"], {}, "mixed units"),
        (["0", "5 mIU", "10 MIU"], {}, "mixed units"),
        (["placebo", "vehicle", "5"], {}, "two different controls"),
        (["0", "vehicle", "5"], {}, "two different controls"),
        (["0", "vehicle", "5"], {"control": "vehicle"}, "two different controls"),
        (["0 water", "0 solvent", "5"], {}, "two different controls"),
        (["A", "B", "C"], {}, "no evident order.*--order"),
        (["low", "mid", "high"], {}, "no evident order"),
        (["control", "mid", "medium"], {}, "no evident order"),
        (["0", "5", "positive control"], {}, "'positive control'.*not a number"),
        (pd.Series(["A", "B", "C"], dtype="category"), {}, "no evident order"),
        (["0", "500", "1,000"], {}, r"dose\[2\].*thousands"),
        ([0, 5], {"control": "placebo"}, "'placebo' is not one of the groups"),
        ([*"ABC"], {"order": [*"AB"]}, "leaves out 'C'"),
        ([*"AB"], {"order": [*"ABA"]}, "'A' twice"),
        ([*"AB"], {"order": [*"CAB"]}, "'C', first in the order, is an empty group"),
        ([*"AB"], {"order": "A,B"}, "list"),
        (["A", "placebo"], {"order": ["A", "placebo"]}, "looks like the control"),
    ],
)
def test_ambiguous_doses_are_refused(labels, options, message):
    with pytest.raises(InputError, match=message):
        study_of(labels, **options)

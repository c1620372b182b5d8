"""Studies of counts."""

import dataclasses
import json
import pickle

import numpy as np
import pandas as pd
import pytest

from sdmmsa import InputError, Study


def tables(study):
    return [group.tolist() for group in study.counts]


def test_a_row_for_each_dose_is_the_study_of_its_subjects():
    study = Study.from_counts(["10 mg", "control", "5 mg"], [4, 0, 1], [4, 5, 6], name="deaths")
    subjects = Study.from_observations([0] * 5 + [5] * 6 + [10] * 4, [0] * 10 + [1] * 5)
    assert tables(study) == tables(subjects) == [[[0, 5]], [[1, 6]], [[4, 4]]]
    for name in ("doses", "sizes", "means", "sds", "pooled_sd", "df"):
        assert getattr(study, name) == pytest.approx(getattr(subjects, name)), name
    assert (study.unit, study.cluster, study.name) == ("mg", None, "deaths")


def test_several_rows_for_a_dose_are_vessels():
    frame = pd.DataFrame({"c": [1, 0, 1, 0, 1, 2], "dead": [2, 0, None, 1, 3, 0]})
    study = Study.from_counts(frame.c, frame.dead, [4, 5, 5, 10, 6, 0])
    assert tables(study) == [[[0, 5], [1, 10]], [[2, 4], [3, 6]]]
    assert (study.sizes.tolist(), study.means.tolist()) == ([2, 2], [0.05, 0.5])
    assert "Dropped 2 missing responses: 1 at 1, 1 at 2." in study.notes
    assert "5/10" in repr(study)
    assert json.loads(json.dumps(study.to_dict()))["counts"] == tables(study)
    again = pickle.loads(pickle.dumps(study))
    assert tables(again) == tables(study)
    assert not again.counts[0].flags.writeable


def test_a_proportion_times_its_size_is_a_count():
    assert tables(Study.from_counts([0, 1], np.array([0.07, 0.29]) * 100, 100))[1] == [[29, 100]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"affected": [1, 11, 2]}, r"affected\[1\]: more are affected \(11\) than exposed \(10\)"),
        ({"n": [10, 0, 10]}, r"affected\[1\]: more are affected"),
        ({"affected": [1, 2, -1]}, r"affected\[2\]: the count -1 is negative"),
        ({"affected": [0.1, 2, 3]}, r"affected\[0\]: the count 0.1 is not whole"),
        ({"affected": ["0%", "10%", "20%"], "n": 50}, r"affected\[0\]: '0%' is a percentage"),
        ({"affected": [1, 2, np.inf]}, r"affected\[2\].*infinite"),
        ({"affected": [None, 2, 3]}, "control '0' is an empty group"),
        ({"n": [10, 9.5, 10]}, r"n\[1\]: the count 9.5 is not whole"),
        ({"n": [10, -10, 10]}, r"n\[1\].*negative"),
        ({"n": [10, None, 10]}, r"n\[1\]: the number exposed is missing"),
        ({"n": [10, 10]}, "same length"),
        ({"n": 10**9}, "fewer than 1,000,000,000"),
        ({"dose": [0, None, 2]}, r"dose\[1\].*dose is missing"),
        ({"dose": [0, 0, 0]}, "control and at least one dose"),
    ],
)
def test_bad_counts_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        Study.from_counts(**{"dose": [0, 1, 2], "affected": [1, 2, 3], "n": 10} | change)


@pytest.mark.parametrize("counts", [[[[1, 5]]], [[[6, 5]], [[1, 5]]], [[[0.5, 5]], [[1, 5]]]])
def test_a_study_validates_its_counts(counts):
    with pytest.raises(InputError, match="counts must"):
        dataclasses.replace(Study.from_counts([0, 1], [1, 2], 5), counts=counts)

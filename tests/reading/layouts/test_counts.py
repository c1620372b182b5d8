"""Files of counts."""

import pandas as pd
import pytest

from sdmmsa import InputError, read_studies, read_study
from support.tables import pasted, table

POOLED = [[[1, 3]], [[2, 4]]]
VESSELS = [[[0, 1], [1, 2]], [[2, 2], [0, 2]]]
SUBJECTS = "0,a,{0} / 0,b,{1} / 0,b,{0} / 5,a,{1} / 5,a,{1} / 5,b,{0} / 5,b,{0}"
HOURS = (
    "dose,hour,vessel,n,dead / 0,24,1,5,0 / 0,24,2,5,0 / 5,24,1,5,1 / 5,24,2,5,0 / "
    "0,48,1,5,0 / 0,48,2,5,1 / 5,48,1,5,4 / 5,48,2,5,3"
)


def counts(study):
    return [group.tolist() for group in study.counts]


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("dose,n,affected / 5,4,2 / 0,3,1", {}, POOLED),
        ("Conc (mg/L);No. dead;No. exposed;Dead (%) / 0;1;3;33,3 / 0,5;2;4;50", {}, POOLED),
        ("dose,n_total,n_dead,alive / 0,3,1,2 / 5,4,2,2", {}, POOLED),
        ("dose,Number of animals,Animals with tumours / 0,3,1 / 5,4,2", {}, POOLED),
        ("dose,total,survivors / 0,3,1 / 5,4,2", {}, POOLED),
        ("dose,eggs,hatched / 0,3,1 / 5,4,2", {"affected": "hatched", "n": "eggs"}, POOLED),
        ("dose,eggs,dead / 0,3,1 / 5,4,2", {"n": "eggs"}, POOLED),
        ("dose,n,adenoma / 0,3,1 / 5,4,2", {"layout": "counts"}, POOLED),
        ("dose,n,response / 0,3,1 / 5,4,2", {"affected": "response"}, POOLED),
        ("dose,rep,n,dead / 0,A,1,0 / 0,B,2,1 / 5,A,2,2 / 5,B,2,0", {}, VESSELS),
        ("dose,n,dead / 0,1,0 / 0,2,1 / 5,2,2 / 5,2,0 / 5,2,", {}, VESSELS),
        ("dose,pen,n,dead / " + SUBJECTS.format("1,0", "1,1"), {"cluster": "pen"}, VESSELS),
        ("dose,pen,dead / " + SUBJECTS.format(0, 1), {}, POOLED),
        ("dose,pen,dead / " + SUBJECTS.format(0, 1), {"cluster": "pen"}, VESSELS),
        ("dose,pen,ill / " + SUBJECTS.format("No", "YES"), {"affected": "ill"}, POOLED),
        (
            "dose,pen,ill / " + SUBJECTS.format("FALSE", "TRUE"),
            {"affected": "ill", "cluster": "pen"},
            VESSELS,
        ),
    ],
)
def test_a_row_for_each_dose_vessel_or_subject(text, options, expected):
    study = read_study(table(text), **options)
    assert counts(study) == expected
    assert not study.warnings


def test_several_endpoints_and_subgroups():
    text = "sex,dose,n,adenoma,carcinoma / M,0,9,0,0 / M,5,8,3,0 / F,0,7,1,0 / F,5,6,2,6"
    studies = read_studies(
        table(text), affected=["adenoma", "carcinoma"], by="sex", skip_unusable=True
    )
    assert {study.name: counts(study)[1] for study in studies} == {
        "adenoma, sex = M": [[3, 8]],
        "adenoma, sex = F": [[2, 6]],
        "carcinoma, sex = M": [[0, 8]],
        "carcinoma, sex = F": [[6, 6]],
    }


def test_a_frame_of_booleans():
    frame = pd.DataFrame({"dose": [0] * 3 + [5] * 4, "ill": [True, False] * 3 + [False]})
    assert counts(read_study(frame, affected="ill")) == [[[2, 3]], [[1, 4]]]


@pytest.mark.parametrize("options", [{}, {"cluster": "vessel"}])
def test_times_are_not_quietly_taken_for_vessels(options):
    (warning,) = read_studies(table(HOURS), **options)[0].warnings
    results = pasted(HOURS, warning, **options)
    last = [[[0, 5], [1, 5]], [[4, 5], [3, 5]]]
    assert counts(results["--by hour"][1]) == counts(results["--where hour=48"][0]) == last
    assert not any(study.warnings for studies in results.values() for study in studies)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("dose,n,dead / 0,5,1 / 0,6,2 / 5,5,4 / 5,5,5", {"response": "dead"}),
        ("dose,total,dead,response / 0,5,1,1 / 0,6,2,2 / 5,5,4,4 / 5,5,5,5", {}),
        ("dose,n,dead,mean,sd / 0,5,1,1.5,1 / 5,5,4,4.5,1", {}),
    ],
)
def test_a_response_or_a_summary_beside_counts_is_still_read(text, options):
    study = read_study(table(text), **options)
    assert (study.counts, study.means.tolist()) == (None, [1.5, 4.5])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("dose,n,dead / 0,5,0 / 5,5,6", {}, "row 3, column 'dead': more are affected"),
        ("dose,n,dead / 0,5,0.2 / 5,5,1", {}, "row 2, column 'dead': the count 0.2 is not whole"),
        ("dose,n,dead / 0,5,0 / 5,-5,1", {}, "row 3, column 'n': the count -5 is negative"),
        ("dose,n,dead / 0,50,0% / 5,50,10%", {}, "row 2.*is a percentage"),
        ("dose,n,total,dead / 0,5,5,0 / 5,5,5,1", {}, "'n', 'total' could hold.*--n"),
        ("dose,n,dead,tumours / 0,5,0,0 / 5,5,1,1", {}, "several endpoints.*--affected"),
        ("dose,n,adenoma / 0,5,0 / 5,6,1", {}, "if counts, with affected="),
        ("dose,n / 0,5 / 5,5", {"layout": "counts"}, "No column .* number affected"),
        ("dose,eggs,dead / 0,5,0 / 5,5,3", {"affected": "dead"}, "row 3.*3 is not 0 or 1.*--n"),
        ("dose,n,dead / 0,5,0 / 5,5,1", {"affected": "dead", "layout": "long"}, "is for counts"),
        ("dose,n,dead / 0,5,0 / 5,5,1", {"affected": "dead", "sd": "n"}, "Counts have no sd"),
        ("dose,n,dead / 0,5,0 / 5,5,1", {"affected": "n", "n": "n"}, "two purposes"),
        (HOURS, {"covariates": "hour"}, "take no covariate"),
        (HOURS, {"transform": "arcsine"}, "take no transform"),
        ("dose,pen,n,dead / 0,a,5,0 / 0,,5,1 / 5,a,5,1", {"cluster": "pen"}, "row 3.*is missing"),
    ],
)
def test_faulty_counts_are_refused(text, options, message):
    with pytest.raises(InputError, match=message):
        read_study(table(text), **options)

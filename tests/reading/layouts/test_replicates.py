"""A row for each dose, with its replicates across."""

import pandas as pd
import pytest

from sdmmsa import InputError, read_studies, read_study
from support.tables import advice_in, as_workbook, figures, table

PAIRS = "0,1,2,11,13 / 5,3,5,14,17"
A, B = {"0": [1, 2], "5": [3, 5]}, {"0": [11, 13], "5": [14, 17]}


def read(text, **options):
    return figures(read_studies(table(text), layout="replicates", **options))


@pytest.mark.parametrize(
    ("header", "name"),
    [
        ("Rep1,Rep2,Rep3", None),
        ("1,2,3", None),
        ("I,II,III", None),
        ("north,south,west", None),
        ("Länge a,Länge b,Länge c", "Länge"),
        ("Weight (g),,", "Weight"),
    ],
)
def test_refusal_names_the_layout_which_reads_it(header, name):
    text = f"Dose,{header} / 0,1.5,2,4 / 5,3,5.5,7 / 10,8,9,"
    with pytest.raises(InputError) as refusal:
        read_studies(table(text))
    options = advice_in(str(refusal.value))["--layout replicates"]
    (study,) = read_studies(table(text), **options)
    assert figures([study]) == {name: {"0": [1.5, 2, 4], "5": [3, 5.5, 7], "10": [8, 9]}}
    assert "Dropped" not in str(study)  # a short row lacks nothing


@pytest.mark.parametrize(
    "header",
    [
        "Dose,Drug A_1,Drug A_2,Drug B_1,Drug B_2",
        "Dose,Drug A,Drug A,Drug B,Drug B",
        "Dose,Drug A,,Drug B,",
        "Dose,Drug A,Drug A.1,Drug B,Drug B.1",
        "Dose,Drug A,Unnamed: 2,Drug B,Unnamed: 4",
        "Dose,Rep1 Drug A,Rep2 Drug A,Rep1 Drug B,Rep2 Drug B",
        ",Drug A,,Drug B, / Dose,1,2,1,2",
        ",Drug A,Drug A,Drug B,Drug B / Dose,Rep1,Rep2,Rep3,Rep4",
    ],
)
def test_endpoints_are_never_pooled(header):
    text = f"{header} / {PAIRS}"
    assert read(text) == {"Drug A": A, "Drug B": B}
    assert read(text, response="drug b") == {"Drug B": B}
    sheet = as_workbook(line.split(",") for line in text.split(" / "))
    assert figures(read_studies(sheet, layout="replicates")) == {"Drug A": A, "Drug B": B}
    with pytest.raises(InputError, match="--layout replicates"):
        read_studies(table(text))


def test_counters_that_start_again_need_the_user():
    text = f"Dose,1,2,1,2 / {PAIRS}"
    with pytest.raises(InputError, match=r"row 1.*come round again.*'column 2'.*--response"):
        read(text)
    assert read(text, response=["column 4", "column 5"]) == {None: B}


def test_calculated_columns_are_no_replicates():
    text = "Dose,A1,A2,B1,B2,Mean A,Mean B / 0,1,2,11,13,1.5,12 / 5,3,5,14,17,4,15.5"
    assert read(text) == {"A": A, "B": B}


def test_named_columns_are_the_replicates():
    assert read(f"Dose,a,b,c,d / {PAIRS}", response=["c", "d"]) == {None: B}
    with pytest.raises(InputError, match=r"no endpoint 'C'\. Name some of 'A', 'B'"):
        read(f"Dose,A1,A2,B1,B2 / {PAIRS}", response="C")


def test_rows_may_be_subgroups_or_clusters():
    text = "Site,Dose,r1,r2 / N,0,1,2 / N,5,3,5 / S,0,11,13 / S,5,14,17"
    assert list(read(text, by="Site").values()) == [A, B]
    assert list(read(text, cluster="row").values()) == [{"0": [1.5, 12], "5": [4, 15.5]}]


def test_columns_may_be_blocks():
    frame = pd.DataFrame({"dose": [0, 5, 9], "I": [1, 2, 4], "II": [11, 13, 14]})
    study = read_study(frame, layout="replicates", block="column")
    assert (study.df, study.pooled_sd**2) == (2, pytest.approx(1 / 6))


def test_faults_keep_their_place_in_the_file():
    with pytest.raises(InputError, match="row 3, column 'r2': 'x' is not a number"):
        read("Dose,r1,r2 / 0,1,2 / 5,3,x / 9,4,5")
    with pytest.raises(InputError, match=r"row 2, column 'flag'.*censored"):
        read("Dose,r1,flag,r2,note / 0,1,<,2, / 5,3,,4,")
    study = read_study(table("Dose,r1,r2,r3 / 0,1,,2 / 5,3,4,5"), layout="replicates")
    assert "Dropped 1 missing response: 1 at 0." in study.notes

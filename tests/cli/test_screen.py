"""`sdmmsa screen`."""

import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sdmmsa import InputError, read_study, screen
from sdmmsa._cli import main

DOSE = np.repeat([0, 1, 5], 4)
NAMES = ["=1+1", "SEPT2", "$a$ <b>", "flat"]
VALUES = np.random.default_rng(0).normal(30, 1, (4, 12)).round(3) + np.outer([2, 0, -2, 0], DOSE)
VALUES[3] = 7
ASKED = ["--procedure", "hsu-berger", "--alternative", "two-sided", "--fdr", "0.1"]


@pytest.fixture(autouse=True)
def _genes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with open("genes.csv", "w", newline="") as file:
        rows = [[name, *row] for name, row in zip(NAMES, VALUES, strict=True)]
        csv.writer(file).writerows([["gene", *DOSE], *rows])


def test_a_file_gives_what_its_matrix_does(capsys):
    assert main(["screen", "genes.csv", *ASKED, "--json", "--transform", "log"]) == 0
    found = json.loads(capsys.readouterr().out)
    asked = {"procedure": "hsu-berger", "alternative": "two-sided", "fdr": 0.1, "transform": "log"}
    expected = screen(DOSE, VALUES, names=NAMES, **asked).to_dict()
    assert found["direction"][::2] == ["greater", "less"]
    for name in expected.keys() - {"notes"}:
        assert found[name] == expected[name], name
    assert screen("genes.csv", **asked).to_dict() == found
    assert "<b>" not in screen("genes.csv", **asked)._repr_html_()


def test_the_report_and_the_files(capsys):
    assert (
        main(
            [
                "screen",
                "genes.csv",
                *ASKED,
                "--delta",
                "2",
                "--output",
                "out.csv",
                "--plot",
                "out.png",
            ]
        )
        == 0
    )
    out = capsys.readouterr().out
    assert out.startswith("2 of 3 endpoints have an MED.")
    assert "Not analysed, 'flat'" in out
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert [row["endpoint"] for row in rows] == ["'=1+1", *NAMES[1:]]
    assert (rows[3]["usable"], rows[3]["med"], rows[0]["fdr"]) == ("False", "", "0.1")
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "message"),
    [(["--output", "genes.csv"], "would overwrite the input"), (["--by", "x"], "no subgroups")],
)
def test_refusals(words, message, capsys):
    assert main(["screen", "genes.csv", *words]) == 2
    assert message in capsys.readouterr().err


def test_a_frame_whose_repeated_doses_pandas_renamed_is_not_taken_at_its_word():
    frame = pd.read_csv("genes.csv", index_col=0).reset_index(drop=True)
    with pytest.raises(InputError):
        screen(frame)
    assert "pandas adds .1" in read_study(frame).warnings[0]


def test_advice_about_a_file_says_where_its_keywords_go():
    organs = Path(__file__).parents[2] / "examples/organs.csv"
    assert "reading=dict(" in screen(organs, procedure="hsu-berger").warnings[0]
    assert screen(organs, procedure="hsu-berger", reading={"where": {"sex": "M"}}).usable.all()
    with pytest.raises(InputError, match="and not 'wehre'"):
        screen(organs, reading={"wehre": 1})

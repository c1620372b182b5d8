"""Results as JSON, data frames and CSV, and the writing of files."""

import csv
import io
import json
import math
import os
import sys

import numpy as np
import pytest

from sdmmsa import Study
from sdmmsa._report.export import as_csv
from sdmmsa._store.files import write_atomically
from sdmmsa._text.tables import json_ready
from support.handmade import hsu_berger, labelled, summary


def csv_rows(*results):
    return list(csv.DictReader(io.StringIO(as_csv(results).removeprefix("\ufeff"), newline="")))


def test_to_dict_is_strict_json_with_infinite_df_and_unknown_deviations():
    study = Study.from_summary([0, 1, 2], 4, [0, 0.1, 3], pooled_sd=1, df=math.inf)
    result = hsu_berger(study)
    content = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert content == result.to_dict()
    assert (content["med"], content["med_index"], content["doses"]) == (2, 2, [1, 2])
    assert content["rejected"] == [False, True]
    assert content["pvalue"] == result.pvalue.tolist()
    assert (content["study"]["df"], content["study"]["sds"]) == ("inf", [None] * 3)
    assert content["diagnostics"]["normality"]["pvalue"] is None


def test_json_ready_reaches_every_level():
    value = {1: (np.float32(0.5), np.array([[-np.inf, np.nan]]), np.str_("a"), np.True_)}
    assert json.dumps(json_ready(value)) == '{"1": [0.5, [["-inf", null]], "a", true]}'


def test_to_frame_has_a_row_for_each_active_dose():
    result = hsu_berger(summary())
    frame = result.to_frame()
    assert frame["dose"].tolist() == [5, 10, 15]
    assert frame["mean"].tolist() == [10.4, 13, 15]
    assert frame.loc[frame["rejected"], "dose"].tolist() == [10, 15]
    np.testing.assert_array_equal(frame["confidence_bound"], result.confidence_bound)


def test_to_frame_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        hsu_berger(summary()).to_frame()


def test_csv_loses_no_digit_and_leaves_negative_numbers_alone():
    found = hsu_berger(summary(doses=[-9.0, -8.0, -7.0, -6.0], name="first"))
    rows = csv_rows(found, hsu_berger(summary([1.0, 1.0], name="second")))
    assert [(row["endpoint"], row["dose"], row["med"]) for row in rows] == [
        ("first", "-8.0", "-7.0"),
        ("first", "-7.0", "-7.0"),
        ("first", "-6.0", "-7.0"),
        ("second", "5.0", ""),
    ]
    assert [float(row["confidence_bound"]) for row in rows[:3]] == found.confidence_bound.tolist()


def test_csv_says_how_the_data_were_read():
    study = Study.from_observations([2, 2, 2, 5, 5], [1, 2, None, 8, 9])
    (row,) = csv_rows(hsu_berger(study))
    assert (row["control"], row["control_mean"]) == ("2.0", "1.5")
    assert "Dropped 1 missing response" in row["notes"]


@pytest.mark.parametrize("label", ["=1+1", "+1+1", "-1+1", "@SUM(1)", " =1+1", "a;=1+1", "a\n=1+1"])
def test_csv_labels_are_not_formulas(label):
    study = labelled(("none", label), name=label)
    text = as_csv([hsu_berger(study)])
    for separator in ",;":
        cells = [c for row in csv.reader(io.StringIO(text), delimiter=separator) for c in row]
        assert not [cell for cell in cells if cell.strip().startswith(tuple("=+-@"))]
    (row,) = csv_rows(hsu_berger(study))
    assert {row[name].replace("'", "") for name in ("endpoint", "dose", "med")} == {label}


def test_csv_is_marked_as_utf8_only_where_it_matters():
    assert as_csv([hsu_berger(summary(unit="\u00b5g"))]).startswith("\ufeffendpoint,")
    assert as_csv([hsu_berger(summary(unit="mg"))]).startswith("endpoint,")


def test_a_failed_write_keeps_the_old_file_and_leaves_nothing_else(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "result.csv"
    write_atomically(path, "old\r\n")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match=r"No space.*result\.csv"):
        write_atomically(path, b"new")
    assert path.read_bytes() == b"old\r\n"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX links and permissions")
def test_a_write_keeps_links_and_permissions(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(mode=0o600)
    link.symlink_to(target)
    write_atomically(link, "new")
    assert link.is_symlink()
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o600)

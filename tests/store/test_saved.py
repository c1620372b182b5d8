"""`Calibration.save`, `load_calibration`, and the calibrations that `find_med` refuses."""

import csv
import hashlib
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest

from sdmmsa import Calibration, InputError, Study, calibrate, find_med, load_calibration

# Written by version 0.1.0. It must load for good: never write it again.
SAMPLE = Path(__file__).parents[1] / "compatibility/stored/format-1-mixed-shapes.csv"
TEXT = SAMPLE.read_text()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "constants.csv"


def assert_identical(one, other):
    for field in fields(Calibration):
        a, b = getattr(one, field.name), getattr(other, field.name)
        assert type(a) is type(b)
        np.testing.assert_array_equal(a, b, strict=True)


def resealed(text):
    """By the recipe in the docs."""
    body = text[: text.index("# sha256")]
    return f"{body}# sha256: {hashlib.sha256(body.encode()).hexdigest()}\n"


def test_the_sample_of_format_1_loads_and_is_written_back_unchanged(path):
    loaded = load_calibration(SAMPLE)
    assert (loaded.procedure, loaded.method) == ("step-up", "simulation")
    assert (loaded.seed, loaded.device) == (2**63 + 1, "cpu")
    assert loaded.alpha.tolist() == [[0.05] * 3, [0.01] * 3]
    assert loaded.df.tolist() == [[50, 21.5, np.inf]] * 2
    assert loaded.draws.tolist() == [[4096, 4096, 0]] * 2
    np.testing.assert_array_equal(loaded.sizes[1, 1], [12, 5, 7, np.nan])
    np.testing.assert_array_equal(
        loaded.critical_values[1, 1], [1.3375771932771328, 1.220084436958029, np.nan]
    )
    assert loaded.standard_error[0, 0, 2] == 0.0003858235007005096
    assert not loaded.critical_values.flags.writeable
    loaded.save(path)
    assert path.read_bytes() == TEXT.encode() == resealed(TEXT).encode()


@pytest.mark.parametrize(
    "sizes",
    [[4, 9], [[4, 9]], [6] * 65, [[3, 10**9, 2], [5, 5]], np.full((2, 1, 3, 4), 7), [4, 9, np.nan]],
)
def test_every_shape_and_every_bit_comes_back(path, sizes):
    rng = np.random.default_rng(1)
    made = calibrate(sizes, procedure="hsu-berger", alpha=1 / 30, df=1e300)
    factors = 10 ** rng.uniform(-300, 300, (2, *made.critical_values.shape))
    constants, errors = made.critical_values * factors
    made = replace(made, critical_values=-constants, standard_error=errors, device="2 x \u03b1, b:")
    made.save(path)
    assert_identical(load_calibration(str(path)), made)


def test_other_programs_read_it_as_csv():
    rows = list(csv.DictReader(line for line in TEXT.splitlines() if not line.startswith("#")))
    assert [float(row["c1"]) for row in rows] == [
        *load_calibration(SAMPLE).critical_values[..., 0].flat
    ]


@pytest.mark.parametrize(
    "content",
    [
        TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
        TEXT.replace("\n", "\r").encode(),
        TEXT.encode("utf-16"),
        ("\n" + TEXT.replace("\n", " \n\n")).encode(),
        resealed(TEXT.replace("# seed", "# a later field: 1\n# seed")).encode(),
    ],
    ids=["windows", "mac", "utf-16", "white space", "unknown field"],
)
def test_harmless_changes_do_no_harm(path, content):
    path.write_bytes(content)
    assert_identical(load_calibration(path), load_calibration(SAMPLE))


def test_a_file_cut_or_changed_at_any_byte_is_refused(path):
    content = TEXT.rstrip().encode()
    for i in range(len(content)):
        path.write_bytes(content[:i])
        with pytest.raises(InputError, match="is cut short" if i else "is empty"):
            load_calibration(path)
        path.write_bytes(content[:i] + bytes([content[i] ^ 1 << i % 8]) + content[i + 1 :])
        with pytest.raises(InputError, match=r"constants\.csv"):
            load_calibration(path)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TEXT.replace("format 1", "format 3"), "format 3.*Upgrade sdmmsa"),
        (TEXT.replace("1.0331", "1.0332"), "damaged or has been edited"),
        (TEXT + TEXT, "damaged or has been edited"),
        (TEXT.replace(",", ";"), "spreadsheet"),
        ("dose,response\n0,1\n", "not a saved calibration"),
        (resealed(TEXT.replace("# device: cpu\n", "")), "lacks the field 'device'"),
        (resealed(TEXT.replace("step-up", "other")), "procedure must be"),
        (resealed(TEXT.replace("simulation", "auto")), "method must be"),
        (resealed(TEXT.replace("seed: ", "seed: -")), "seed must be"),
        (resealed(TEXT.replace("[2, 3]", "[2, 2]")), "6 rows do not fit"),
        (resealed(TEXT.replace("[2, 3]", "[-2, -3]")), "6 rows do not fit"),
        (resealed(TEXT.replace("alpha,df", "df,alpha")), "its columns"),
        (resealed(TEXT.replace("0.05,50,", "0.05,")), "12 cells where 13"),
        (resealed(TEXT.replace("0.05,50,", "5,50,")), "alpha must"),
        (resealed(TEXT.replace(",12,5,", ",12,0,")), "a group is empty"),
        (resealed(TEXT.replace(",4096,", ",0.5,")), "draws must"),
        (resealed(TEXT.replace("1.220084436958029", "")), "finite critical value"),
        (resealed(TEXT.replace("1.220084436958029,", "1,1")), "finite critical value"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_the_error_names_the_cause(path, text, cause):
    path.write_text(text)
    with pytest.raises(InputError, match=cause):
        load_calibration(path)


def test_paths_that_will_not_do(path):
    for wrong, cause in ((path, "cannot read"), (path.parent, "cannot read"), (0, "name of a")):
        with pytest.raises(InputError, match=cause):
            load_calibration(wrong)
    with pytest.raises(InputError, match="name of a file"):
        load_calibration(SAMPLE).save(1)


def study_of(sizes, df):
    means = np.arange(len(sizes))
    return Study.from_summary(means, sizes, means, pooled_sd=1, df=df)


@pytest.mark.parametrize(
    ("sizes", "df", "options", "cause"),
    [
        ([12, 7, 5], 21.5, {}, "other group sizes.*sizes 12, 7, 5"),
        ([6, 6, 6], 50, {}, "other group sizes"),
        ([6, 6, 6, 6, 6], 50, {}, "other group sizes"),
        ([6, 6, 6, 6], 20, {}, r"other df \(50, not 20\)"),
        ([8, 8], 1e9, {}, r"other df \(inf, not 1000000000\)"),
        ([6, 6, 6, 6], 50, {"alpha": 0.1}, r"other alpha \(0.05, not 0.1\)"),
        ([6, 6, 6, 6], 50, {"alpha": 0.05000002}, "not 0.05000002"),
        ([6, 6, 6, 6], 50, {"procedure": "williams"}, "'step-up', not 'williams'"),
        ([6, 6, 6, 6], 50, {"calibration": str(SAMPLE)}, "load_calibration; got str"),
    ],
)
def test_find_med_refuses_another_calibration(sizes, df, options, cause):
    options = {"calibration": load_calibration(SAMPLE), **options}
    with pytest.raises(InputError, match=cause):
        find_med(study_of(sizes, df), **options)


@pytest.mark.parametrize("alpha", [0.05, 1 - 0.95, np.float32(0.05)])
def test_find_med_decides_with_each_study_s_own_saved_constants(alpha):
    made = calibrate(
        [[6, 6, 6, 6], [6, 6, 6]], alpha=[[0.01], [0.05]], df=9, procedure="hsu-berger"
    )
    made = replace(made, critical_values=made.critical_values * [[[1], [1]], [[100], [0.5]]])
    studies = [study_of([6, 6, 6], 9), study_of([6, 6, 6, 6], 9)]
    with pytest.warns(RuntimeWarning, match="disagrees"):  # as the constants are made up
        short, long = find_med(studies, alpha=alpha, procedure="hsu-berger", calibration=made)
    assert short.critical_values.tolist() == made.critical_values[1, 1, :2].tolist()
    assert (short.med_index, long.med_index) == (1, None)
    with pytest.raises(InputError, match="sizes 6, 5, 6"):
        find_med([*studies, study_of([6, 5, 6], 9)], procedure="hsu-berger", calibration=made)

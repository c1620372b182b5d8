"""The endpoints of a screen, read straight into one array."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sdmmsa import InputError
from sdmmsa._reading import arrays
from sdmmsa._reading.arrays import read_endpoints
from support.tables import advice_in, as_text, table

MATRIX = "gene,5,5,0,0,9,9 / AGE,1.5,2.5,NA,5.5,8,9 / REP,0,0,0,0,0,0 / TAG,1.1,2.2,3.3,4.4,5.5,6"
VALUES = [[1.5, 2.5, np.nan, 5.5, 8, 9], [0] * 6, [1.1, 2.2, 3.3, 4.4, 5.5, 6]]


def turned(text):
    return as_text(zip(*(line.split(",") for line in text.split(" / ")), strict=True))


@pytest.mark.parametrize("text", [MATRIX, turned(MATRIX.replace("gene", "dose"))])
def test_endpoints_in_rows_or_in_columns(text):
    found = read_endpoints(table(text))
    assert (found.names, found.faults, found.warnings) == (["AGE", "REP", "TAG"], {}, ())
    assert found.groups.doses[found.groups.of_row].tolist() == [5, 5, 0, 0, 9, 9]
    assert_array_equal(found.responses, VALUES)
    assert "The control is '0'." in found.notes


@pytest.mark.parametrize("cells", [6, 12, 1000])
def test_faulty_cell_costs_only_its_endpoint(cells, monkeypatch):
    monkeypatch.setattr(arrays, "_CELLS_AT_ONCE", cells)
    found = read_endpoints(table(MATRIX.replace("REP,0,0", "REP,0,<1")))
    assert_array_equal(found.responses, [VALUES[0], [np.nan] * 6, VALUES[2]])
    assert list(found.faults) == [1] and "row 3, column 3: '<1' is a censored" in found.faults[1]


def test_rows_that_describe_the_samples_are_judged_and_can_be_terms():
    rng = np.random.default_rng(0)
    doses, lots = zip(*itertools.product((0, 5, 9), "aaabbb"), strict=True)
    values = rng.normal(size=(40, 18)) + 6 * (np.array(lots) == "b")
    text = as_text(
        [["dose", *doses], ["Los", *lots], *([f"g{i}", *v] for i, v in enumerate(values))]
    )
    (warning,) = read_endpoints(table(text)).warnings
    assert "--by" not in warning
    found = read_endpoints(table(text), **advice_in(warning)["--block Los"], transform="sqrt")
    assert (found.terms.block.cells, found.terms.transform) == (list(lots), "sqrt")
    assert_array_equal(found.responses, values)
    assert_array_equal(
        read_endpoints(table(text), where={"Los": "b"}).responses[:, :3], values[:, 3:6]
    )


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (MATRIX, {"by": "AGE"}, "no subgroups.*--where"),
        ("dose,n,mean,sd / 0,3,1,1 / 5,3,2,1", {}, "needs the single observations"),
        ("dose,y / 0,1 / 0,x / 5,2", {}, "row 3"),
    ],
)
def test_what_is_no_screen_is_refused(text, options, message):
    with pytest.raises(InputError, match=message):
        read_endpoints(table(text), **options)


@pytest.mark.slow
def test_large_matrix_is_within_the_limits():
    values = np.random.default_rng(0).integers(1000, size=(50_000, 100))
    rows = ([f"g{i}", *row] for i, row in enumerate(values.tolist()))
    found = read_endpoints(table(as_text([["gene", *np.arange(100) // 20], *rows])))
    assert_array_equal(found.responses, values)
    assert found.names[-1] == "g49999"

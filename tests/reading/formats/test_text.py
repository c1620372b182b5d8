"""Delimited text as people save it. Inputs are written out here so that git cannot alter them."""

import io
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from sdmmsa import InputError, _limits, read_study

EXAMPLES = Path(__file__).parents[3] / "examples"
ROWS = "0,-1.5\n0,2.5\n5,3.25\n5,4.75\n"
CLEAN = "dose,response\n" + ROWS
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def read(content, **options):
    return read_study(
        io.BytesIO(content.encode() if isinstance(content, str) else content), **options
    )


def check_figures(study):
    assert study.doses.tolist() == [0, 5]
    assert [group.tolist() for group in study.observations] == [[-1.5, 2.5], [3.25, 4.75]]


def test_table_1_of_the_paper():
    study = read_study(EXAMPLES / "ruberg1995.csv")
    assert_allclose(study.doses, [0.5 * i for i in range(10)])
    assert study.means.tolist() == [25.5, 23.9, 27.7, 33.4, 40.5, 57.9, 74.4, 73.4, 73.5, 76.2]
    assert (round(study.pooled_sd, 3), study.df) == (7.751, 50)  # Wang and Peng (2007), Example 1


def test_body_weight_example_needs_no_options():
    study = read_study(str(EXAMPLES / "body_weight.csv"))
    assert (study.name, study.doses.tolist()) == ("body_weight", [0, 10, 30, 100, 300])
    assert study.sizes.tolist() == [10] * 5
    assert study.notes == (
        "Columns used: 'dose' for dose, 'body_weight' for response.",
        "The control is '0'.",
        "Columns not used: 'animal'.",
    )


SAME = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    "code page": ("Größe\n" + CLEAN.replace("-", "\u2013")).encode("cp1252"),
    "undefined in Windows-1252": ("Zať\n" + CLEAN).encode("cp1250"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "Ctrl-Z": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned with spaces": CLEAN.replace(",", "    "),
    "comma and tab": CLEAN.replace(",", ",\t"),
    "decimal commas": EUROPEAN,
    "commas in the header too": EUROPEAN.replace("response", "weight, g"),
    "quoted decimal commas": 'dose,y\n0,"-1,5"\n0,"2,5"\n5,"3,25"\n5,"4,75"\n',
    "declared delimiter": "sep=;\r\n" + EUROPEAN,
    "quotes and spaces": ' "Dose" , "RESPONSE"\n"0" , "-1.5"\n 0 ,2.5\u00a0\n5, 3.25\n5 ,+475e-2\n',
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "percent signs": "dose,y\n0,-1.5%\n0,2.5 %\n5,3.25%\n5,4.75%\n",
    "titles": "Study 12; rats, male\nTreatment,Compound X\nYear,2024\n\n" + CLEAN,
    "title that lists the doses": "Dose levels,0,5\n" + CLEAN,
    "empty rows": "\n\n" + CLEAN.replace("\n5", "\n\n,\n  \n5") + ",,,\n",
    "comments": "# exported\n" + CLEAN + "# end\n",
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "row of units": "dose,response\nmg/kg,(g)\n" + ROWS,
    "write.csv": '"","dose","w"\n"1",0,-1.5\n"2",0,2.5\n"7",5,3.25\n"9",5,4.75\n',
    "write.table": '"dose" "w"\n"1" 0 -1.5\n"2" 0 2.5\n"7" 5 3.25\n"9" 5 4.75\n',
    "semicolons in notes": "dose,y,note\n" + ROWS.replace("\n", ",thin;pale\n"),
    "note of two lines": 'dose,y,note\n0,-1.5,"thin,\npale"\n0,2.5\n5,3.25\n5,4.75\n',
}


@pytest.mark.parametrize("form", SAME)
def test_ordinary_file_reads_as_the_clean_one(form):
    check_figures(read(SAME[form]))


def test_paths_open_files_and_standard_input(tmp_path, monkeypatch):
    path = tmp_path / "données (2).xlsx"  # the content counts, not the name
    path.write_bytes(CLEAN.encode("utf-16"))
    check_figures(read_study(path))
    with path.open(encoding="utf-16") as file:
        check_figures(read_study(file))
    with path.open(encoding="utf-8") as file, pytest.raises(InputError, match="binary mode"):
        read_study(file)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(path.read_bytes())))
    check_figures(read_study("-"))
    for wrong in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(InputError, match=f"{wrong.name}: Cannot read"):
            read_study(wrong)


def test_code_page_is_reported_and_can_be_given():
    content = ("dose,вес\n" + ROWS).encode("cp1251")
    assert any("Windows-1252" in note for note in read(content).notes)
    assert read(content, encoding="cp1251").name == "вес"


def test_stray_byte_spoils_no_other_label():
    assert read(b"caf\xe9\n" + f"dose,größe\n{ROWS}".encode()).name == "größe"


@pytest.mark.parametrize(
    ("content", "options", "top_dose", "mean"),
    [
        ('dose,y\n0,1.5\n0,2\n"1,000",3\n', {}, 1000, 3),
        ("dose;y\n0;1,5\n0;2\n1,000;3\n", {}, 1, 3),
        ("dose;y\n0;1,5\n0;2\n1.000;1.234,5\n", {}, 1000, 1234.5),
        ('dose,y\n0,"1,000"\n0,2\n1,"1,234,567"\n', {}, 1, 1234567),
        ("dose;y\n0;1\n0;2\n1'000;1\u202f234,5\n", {}, 1000, 1234.5),
        ("dose,y\n0,1\n0,200\n1.000,1.234\n", {}, 1, 1.234),
        ("dose\ty\n0\t1.111\n0\t2.222\n1\t1.234\n", {}, 1, 1.234),
        ("dose;y\n0;1\n0;2\n1,000;3\n", {"decimal": "."}, 1000, 3),
        ("dose;y\n0;1\n0;2\n1,000;3\n", {"decimal": ","}, 1, 3),
    ],
)
def test_thousands_are_read_where_certain(content, options, top_dose, mean):
    study = read(content, **options)
    assert (study.doses[-1], study.means[-1]) == (top_dose, mean)


def test_thousands_are_reported():
    assert "'1,000' was read as 1000" in " ".join(read('dose,y\n0,1.5\n0,2\n"1,000",3\n').notes)


def test_header_row_can_be_given():
    content = "0,9.5\n" + CLEAN
    with pytest.raises(InputError, match=r"row 1 looks like data.*--header-row"):
        read(content)
    check_figures(read(content, header_row=2))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CLEAN + "\n5,<0.5\n", {}, "row 7, column 'response': '<0.5' is a censored value"),
        (CLEAN + "5,ND\n", {}, "censored"),
        (CLEAN + "5,1e999\n", {}, "row 6.*infinite"),
        (CLEAN + "5,1_000\n", {}, "not a number"),
        (CLEAN + "5,1-2\n", {}, "not a number"),
        (CLEAN + "5,12%\n", {}, "not a number"),
        (CLEAN + "5,#DIV/0!\n", {}, "not a number"),
        (CLEAN + ",3\n", {}, "row 6, column 'dose': the dose is missing"),
        (CLEAN + '5,"2,5"\n', {}, "row 6.*different decimal marks"),
        (CLEAN + "5,2,5\n", {}, "row 6 has more cells"),
        (CLEAN + CLEAN, {}, r"row 6, column 'dose'"),
        (EUROPEAN.replace(";", ","), {}, "row 2 has more cells"),
        ("dose,y,\n0,1,5\n0,2,5\n5,3,5\n", {}, "row 2 has more cells"),
        ("id dose y\n1 0 1\n2 0 2\n5 3\n", {}, "row 4 has fewer cells"),
        ('dose,y\n0,900\n0,"1,000"\n5,3\n', {}, "row 3, column 'y'.*thousands.*--decimal"),
        ("dose;y\n0;1\n0;2\n1.000;3\n", {}, "thousands"),
        ("dose\ty\n0\t987\n0\t1.234\n5\t3\n", {}, "thousands"),
        ("dose\ty\n0\t1\n0\t2\n50\t3\n1.000\t4\n", {}, "thousands"),
        (EUROPEAN, {"decimal": "."}, "does not fit the decimal mark"),
        (CLEAN, {"decimal": ";"}, "must be '.' or ','"),
        ('dose,y,note\n0,1,\n0,2,\n5,3,"thin\n5,4,\n', {}, "row 4: a quotation mark"),
        ('dose,y\n0,1\n0,"2' + "x" * 200_000, {}, "row 3: a cell is far too long"),
        ("", {}, "empty"),
        ("dose,response\n", {}, "no data below the header"),
        (CLEAN + "\0", {}, "not text"),
        (b"\xd0\xcf\x11\xe0....", {}, r"old \.xls"),
        (CLEAN.encode("utf-16")[:-1], {}, "not valid utf-16"),
        (CLEAN, {"encoding": "klingon"}, "not a known encoding"),
        (CLEAN, {"sheet": "Data"}, "no sheets"),
        (CLEAN, {"header_row": 40}, "no such row"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_doubtful_file_is_refused(content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    ("limit", "needed"),
    [("MAX_FILE_BYTES", len(CLEAN)), ("MAX_ROWS", 5), ("MAX_CELLS", 10), ("MAX_COLUMNS", 2)],
)
def test_limits_hold_exactly(limit, needed, monkeypatch):
    monkeypatch.setattr(_limits, limit, needed)
    check_figures(read(CLEAN))
    monkeypatch.setattr(_limits, limit, needed - 1)
    with pytest.raises(InputError, match=f"more than {needed - 1} "):
        read(CLEAN)


def test_too_many_rows_are_refused_before_any_is_parsed():
    assert _limits.MAX_ROWS > 1_000_000
    with pytest.raises(InputError, match="2,000,000 rows"):
        read("dose,y\n0,1,5\n" + "0,1\n" * _limits.MAX_ROWS)

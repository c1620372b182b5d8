"""What commit b0e2c7f offered and stored. Later releases may add to it, and take nothing away."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import sdmmsa
from compatibility import release

STORED = Path(__file__).with_name("stored")


@pytest.fixture(autouse=True)
def _scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def released(part):
    return json.loads((STORED / f"{part}.json").read_text())


def test_every_call_that_was_valid_means_the_same():
    today = release.signatures()
    for name, parameters in released("signatures").items():
        by_position = [p for p in parameters if p[1] != "KEYWORD_ONLY"]
        assert today[name][: len(by_position)] == by_position, name
        assert [p for p in parameters if p not in today[name]] == [], name
        assert all(p[2] is not None for p in today[name] if p not in parameters), name
    assert issubclass(sdmmsa.InputError, ValueError)


def test_every_flag_keeps_its_default_and_its_choices():
    today, before = release.flags(), released("flags")
    for flag, settings in before.items():
        assert set(settings.pop("choices") or ()) <= set(today[flag].pop("choices") or ()), flag
        assert today[flag] == settings, flag
    commands = {flag.split()[0] for flag in before}
    new = [flag for flag in today if flag not in before and flag.split()[0] in commands]
    assert not [flag for flag in new if today[flag]["required"]]


def test_no_name_attribute_or_key_is_lost():
    today = release.names()
    for owner, names in released("names").items():
        assert set(names) <= set(today[owner]), owner


def test_all_means_the_five_procedures():
    out = release.run("power --means 0,1 --sizes 8 --sd 1 --procedure all --json")[1]
    assert [each["procedure"] for each in json.loads(out)] == release.PROCEDURES


def assert_holds(found, expected, tolerance, path=""):
    """Figures and names. The wording of warnings and notes may improve."""
    if isinstance(expected, dict):
        for key in expected.keys() - {"warning", "notes", "device"}:
            assert_holds(found[key], expected[key], tolerance, f"{path}.{key}")
    elif isinstance(expected, list):
        for new, old in zip(found, expected, strict=True):
            assert_holds(new, old, tolerance, path)
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=0, abs=tolerance), path
    else:
        assert (found, type(found)) == (expected, type(expected)), path


def test_the_defaults_give_the_same_answers():
    today = release.answers()
    for name, expected in released("answers").items():
        # Float32 rounds differently from machine to machine; other points would move far more.
        assert_holds(today[name], expected, 2e-5 if "simulated" in name else 1e-6, name)


@pytest.mark.parametrize(
    ("line", "status"),
    [
        ("--version", 0),
        ("med EXAMPLE --procedure hsu-berger --delta 1000", 0),
        ("med absent.csv", 2),
        ("med EXAMPLE --alpha 5", 2),
        ("med EXAMPLE --no-such-flag", 2),
    ],
)
def test_exit_statuses(line, status):
    assert release.run(line)[0] == status


@pytest.mark.parametrize(("error", "status"), [(KeyboardInterrupt, 130), (BrokenPipeError, 141)])
def test_exit_statuses_of_signals(monkeypatch, error, status):
    def stop(*_, **__):
        raise error

    monkeypatch.setattr("builtins.print", lambda *_, file=None: file or stop())
    assert release.run("devices")[0] == status


@pytest.mark.parametrize("name", ["exact", "simulated", "mixed-shapes"])
def test_calibration_files_open_whole(name):
    path = STORED / f"format-1-{name}.csv"
    rows = [line for line in path.read_text().splitlines() if not line.startswith("#")]
    table = np.genfromtxt(rows[1:], delimiter=",")
    loaded = sdmmsa.load_calibration(path)
    names = ("alpha", "df", "draws", "sizes", "critical_values", "standard_error")
    found = np.hstack([getattr(loaded, each).reshape(len(table), -1) for each in names])
    np.testing.assert_array_equal(found, table)
    for field in ("procedure", "method", "seed", "device"):
        assert f"# {field}: {getattr(loaded, field)}\n" in path.read_text()


def test_a_finished_output_is_recognised(capsys):
    release.write_designs()
    shutil.copy(STORED / "format-1-simulated.csv", "half-done.csv")
    assert release.run(release.HALF_DONE)[0] == 0
    assert "already holds" in capsys.readouterr().err


def test_a_run_left_half_done_resumes_and_keeps_its_designs(capsys):
    release.write_designs()
    journal = Path(shutil.copy(STORED / "half-done.csv.partial", ".")).read_text()
    assert release.run(release.HALF_DONE)[0] == 0
    assert "16 of 40 designs are done" in capsys.readouterr().err
    kept = [line for line in journal.splitlines() if not line.startswith("#")]
    assert "\n".join(kept) in Path("half-done.csv").read_text()
    whole = sdmmsa.load_calibration(STORED / "format-1-simulated.csv").to_dict()
    assert_holds(sdmmsa.load_calibration("half-done.csv").to_dict(), whole, 2e-5)


def test_pickled_results_open():
    loaded, answers = pickle.loads((STORED / "results.pickle").read_bytes()), released("answers")
    for name in loaded.keys() - {"Check"}:
        assert_holds(loaded[name].to_dict(), answers[name], 0, name)
        assert str(loaded[name])

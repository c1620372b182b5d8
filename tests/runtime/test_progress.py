"""The progress bar."""

import io
import sys

import pytest
from tqdm import tqdm

from runtime.work import SIZES
from sdmmsa import calibrate
from sdmmsa._runtime import progress as _progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture(autouse=True)
def _no_monitor_thread(monkeypatch):
    monkeypatch.setattr(tqdm, "monitor_interval", 0)


@pytest.mark.parametrize(
    ("stream", "progress", "delay", "notebook", "shown"),
    [
        (Terminal, None, 0, False, True),
        (Terminal, None, 1e6, False, False),
        (Terminal, False, 0, False, False),
        (io.StringIO, None, 0, False, False),
        (io.StringIO, None, 0, True, True),
        (io.StringIO, True, 1e6, False, True),
    ],
)
def test_long_runs_show_a_bar_to_whoever_watches(
    monkeypatch, capsys, stream, progress, delay, notebook, shown
):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(_progress, "_DELAY_SECONDS", delay)
    if notebook:
        monkeypatch.setitem(sys.modules, "ipykernel", None)
    calibrate([6, 6], progress=progress)
    assert ("design" in sys.stderr.getvalue()) == shown
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    "options", [{}, {"procedure": "hsu-berger"}, {"method": "simulation", "alpha": 0.01}]
)
def test_the_bar_ends_at_the_number_of_designs(capsys, options):
    calibrate(SIZES, progress=True, **options)
    assert "| 8/8 [" in capsys.readouterr().err.split("\r")[-1]


@pytest.mark.parametrize(("total", "counts"), [(10, [(10, 10), (8, 10)]), (0, [(0, 0), (2, 2)])])
def test_more_work_keeps_a_total_that_was_known(total, counts):
    with tqdm(total=total, file=io.StringIO()) as bar:
        progress = _progress.Progress(bar)
        progress.advance(total)
        assert (bar.n, bar.total) == counts[0]
        progress.expect(5 if total else 2)
        progress.advance(2)
        assert (bar.n, bar.total) == counts[1]


def test_a_program_with_no_standard_error_still_gets_its_result(monkeypatch):
    closed = io.StringIO()
    closed.close()
    for stream in (None, closed):
        monkeypatch.setattr(sys, "stderr", stream)
        for progress in (None, True):
            assert calibrate([6, 6], progress=progress).method == "exact"

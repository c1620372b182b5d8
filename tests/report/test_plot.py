"""The picture of an analysis."""

import itertools
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

from sdmmsa import Study
from sdmmsa._report import figures
from support.handmade import hsu_berger, labelled, summary


def drawn(result):
    _, (ax,) = figures.new_panels(1)
    assert result.plot(ax) is ax
    return ax


def parts(ax):
    handles, labels = ax.get_legend_handles_labels()
    return {" ".join(label.split()): handle for label, handle in zip(labels, handles, strict=True)}


@pytest.mark.parametrize(
    ("sign", "alternative", "line", "side"),
    [(1, "greater", "control + 1", "lower"), (-1, "less", "control \N{MINUS SIGN} 1", "upper")],
)
def test_the_picture_shows_the_result(sign, alternative, line, side):
    study = summary(sign * np.array([10.0, 10.4, 15.0, 14.0]))
    result = hsu_berger(study, delta=1, alternative=alternative)
    ax = drawn(result)
    shown = parts(ax)
    np.testing.assert_allclose(shown["mean"].get_ydata(), study.means)
    fit = np.c_[[1, 2, 3], sign * np.array([10.4, 14.5, 14.5])]
    np.testing.assert_allclose(shown["monotone fit"].get_xydata(), fit)
    assert list(shown[line].get_ydata()) == [sign * 11] * 2
    bounds = shown[f"control + {side} 95% bound"].get_ydata()
    np.testing.assert_allclose(bounds, sign * 10 + result.confidence_bound)
    assert (sign * bounds > 11).tolist() == [False, True, True]
    assert shown["MED"].get_center()[0] == pytest.approx(2)
    assert "Minimum effective dose: 10 " in ax.get_title("left")


def test_every_observation_is_drawn_at_its_dose():
    doses, responses = [0, 0, 0, 1, 1, 2], [1.0, 2.0, 4.0, 3.0, 1.5, 2.5]
    ax = drawn(hsu_berger(Study.from_observations(doses, responses)))
    x, y = parts(ax)["observations"].get_data()
    assert (np.round(x).tolist(), y.tolist()) == (doses, responses)
    assert "MED" not in parts(ax)
    assert ax.get_title("left").startswith("No effective dose found (increase")


@pytest.mark.parametrize("doses", [[0, 1e-4, 1e-3, 0.1, 10, 1e4], [0, *range(2, 66)]])
def test_dose_labels_do_not_collide(doses):
    result = hsu_berger(summary(np.where(np.arange(len(doses)) > 3, 9.0, 0.0), doses=doses))
    ax = drawn(result)
    ax.figure.draw_without_rendering()
    labels = ax.get_xticklabels()
    assert result.med in [float(label.get_text()) for label in labels]
    anchors = [ax.transData.transform((tick, 0))[0] for tick in ax.get_xticks()]
    for label, (left, right) in zip(labels, itertools.pairwise(anchors), strict=False):
        room = label.get_window_extent().width
        if label.get_rotation():  # Slanted lines of text pass each other.
            room = label.get_size() * ax.figure.dpi / 72 * np.sqrt(2)
        assert right - left >= room
    assert ax.get_xlabel() == "dose, not to scale"


def test_labels_are_not_read_as_mathematics():
    labels = (r"$\nosuch$", "$5 to $10", "_a^{")
    names = {"name": r"$\name$", "dose_name": r"$\dose$", "response_name": r"$\response$"}
    ax = drawn(hsu_berger(labelled(labels, **names)))
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        picture = figures.rendered(ax.figure, "picture.svg").decode()
    for text in (*labels, *names.values()):
        assert f">{text}</text>" in picture


def test_without_axes_it_makes_a_pyplot_figure():
    matplotlib.use("agg")
    ax = hsu_berger(summary()).plot()
    assert pyplot.gcf() is ax.figure
    assert ax.get_xlabel() == "dose"
    pyplot.close(ax.figure)


def test_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="`plot` extra"):
        hsu_berger(summary()).plot()

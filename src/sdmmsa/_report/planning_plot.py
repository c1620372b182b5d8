"""Pictures of power against size, and of the distribution of the estimated MED."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from sdmmsa._checks import check_choice
from sdmmsa._errors import InputError
from sdmmsa._planning.records import PowerRecord, SizeRecord
from sdmmsa._report.figures import MOST_TICKS, new_axes
from sdmmsa._report.planning import GOALS, INPUTS, input_text
from sdmmsa._text.layout import short_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_DASHES = ("-", "--", "-.", ":")

Result = TypeVar("Result")


class _Case(NamedTuple):
    result: PowerRecord
    at: tuple[int, ...]

    def get(self, field: str) -> Any:
        return getattr(self.result, field)[self.at]

    def traits(self, names: Sequence[str]) -> tuple[str, ...]:
        inputs = (f"{name} {input_text(self.result, name, self.at)}" for name in names)
        variances = "pooled" if self.result.equal_var else "unequal variances"
        return self.result.procedure, self.result.alternative, variances, *inputs


def together(result: Result, beside: Any) -> list[Result]:
    """`result` and what is to be drawn beside it: one more of its kind, or several."""
    results = [result, *(beside if np.iterable(beside) else [beside])]
    if not all(isinstance(each, type(result)) for each in results):
        raise InputError(f"beside must hold results of the same kind, {type(result).__name__}")
    return results


def draw_power(results: Sequence[PowerRecord], goal: str, ax: Axes | None) -> Axes:
    """Curves if the sizes vary within a result, and else bars."""
    chosen = GOALS[check_choice(goal, "goal", tuple(GOALS))]
    curves = any(np.ptp(each.sizes.reshape(each.correct.size, -1), 0).any() for each in results)
    names = [name for name in INPUTS if not (curves and name == "sizes")]
    series: dict[tuple[str, ...], list[_Case]] = {}
    for result in results:
        for index in np.ndindex(result.correct.shape):
            scenario = _Case(result, index)
            series.setdefault(scenario.traits(names), []).append(scenario)
            _check_count(len(series))
    labels = _labels(list(series))
    if not curves:
        return _draw_bars([each[0] for each in series.values()], labels, ax)
    sizes = [np.array([each.get("sizes") for each in line]) for line in series.values()]
    powers = [np.array([each.get(chosen.field) for each in line]) for line in series.values()]
    return _draw_curves(sizes, powers, labels, chosen.phrase, ax or new_axes())


def draw_sample_size(results: Sequence[SizeRecord], ax: Axes | None) -> Axes:
    """The curves that the searches traced, to somewhat beyond the largest answer."""
    _check_count(len(results))
    if len({each.goal for each in results}) > 1:
        raise InputError("sample sizes that are drawn together must have the same goal")
    end = max(2 * each.sizes.sum() for each in results)
    shown = [(each, each.tried_sizes.sum(1) <= end) for each in results]
    sizes = [each.tried_sizes[rows] for each, rows in shown]
    powers = [each.tried_power[rows] for each, rows in shown]
    names = [name for name in INPUTS if name != "sizes"]
    labels = [
        f"{label}: {input_text(each.details, 'sizes', ())}"
        for label, each in zip(
            _labels([_Case(each.details, ()).traits(names) for each in results]),
            results,
            strict=True,
        )
    ]
    ax = ax or new_axes()
    for target in {each.target for each in results}:
        ax.axhline(target, color="0.6", linewidth=1)
    answers = _size_axis([each.sizes[None] for each in results], sizes)
    for x, each, colour in zip(answers, results, _COLOURS, strict=False):
        ax.plot(x, [each.power], "o", color=colour, zorder=3)
    return _draw_curves(sizes, powers, labels, GOALS[results[0].goal].phrase, ax, marker="")


def _check_count(count: int) -> None:
    if count > len(_COLOURS):
        raise InputError(
            f"a picture holds at most {len(_COLOURS)} curves or sets of bars. Compute a smaller "
            "batch, or draw from to_frame()"
        )


def _labels(traits: Sequence[tuple[str, ...]]) -> list[str]:
    """What tells each series from the others; the procedure if nothing does."""
    differing = [i for i, column in enumerate(zip(*traits, strict=True)) if len(set(column)) > 1]
    return ["; ".join(each[i] for i in differing or [0]) for each in traits]


def _all_equal(sizes: Sequence[np.ndarray]) -> bool:
    return not any(np.ptp(each, axis=1).any() for each in sizes)


def _size_axis(sizes: Sequence[np.ndarray], drawn: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The size of one group where all that are `drawn` are equal, and else the total."""
    equal = _all_equal(drawn)
    return [each[:, 0] if equal else each.sum(1) for each in sizes]


def _draw_curves(
    sizes: Sequence[np.ndarray],
    powers: Sequence[np.ndarray],
    labels: Sequence[str],
    phrase: str,
    ax: Axes,
    marker: str = ".",
) -> Axes:
    lines = zip(_size_axis(sizes, sizes), powers, short_labels(labels, width=44), strict=True)
    for i, (x, y, label) in enumerate(lines):
        order = np.argsort(x, kind="stable")
        style = _DASHES[i % len(_DASHES)]
        ax.plot(x[order], y[order], color=_COLOURS[i], linestyle=style, marker=marker, label=label)
    ax.set_xlabel("size of each group" if _all_equal(sizes) else "size of all groups together")
    ax.locator_params(axis="x", integer=True)
    ax.set_ylim(0, 1.02)
    return _finish(ax, f"chance of {phrase}")


def _draw_bars(scenarios: Sequence[_Case], labels: Sequence[str], ax: Axes | None) -> Axes:
    if len({len(each.get("effective")) for each in scenarios}) > 1:
        raise InputError("distributions that are drawn together must have as many doses")
    ax = ax or new_axes()
    k, width = len(scenarios[0].get("effective")), 0.8 / len(scenarios)
    for i, label in enumerate(short_labels(labels, width=44)):
        x = np.arange(1, k + 2) - 0.4 + (i + 0.5) * width
        ax.bar(x, scenarios[i].get("med_probability"), width, color=_COLOURS[i], label=label)
    true_meds = {[*each.get("effective"), True].index(True) + 1 for each in scenarios}
    if len(true_meds) == 1:
        med = true_meds.pop()
        ax.axvspan(med - 0.5, med + 0.5, color="0.9", linewidth=0, zorder=0, label="true MED")
    step = -(-k // MOST_TICKS)
    doses = range(1, k + 2 - step, step)
    ax.set_xticks([*doses, k + 1], [*map(str, doses), "none"])
    ax.set_xlabel("estimated MED, counting doses from the lowest")
    return _finish(ax, "chance")


def _finish(ax: Axes, quantity: str) -> Axes:
    ax.set_ylabel(quantity)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    return ax

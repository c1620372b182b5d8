"""Matplotlib figures, for the screen and for files. Matplotlib is imported only when needed."""

from __future__ import annotations

import importlib.util
import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sdmmsa._errors import InputError
from sdmmsa._text.layout import short_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "pdf")
_WIDTH, _HEIGHT = 8.0, 4.4  # Inches, of one panel.

# A label such as "$5 to $10" is text, not mathematics.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
MOST_TICKS = 22
_CHARACTERS_ACROSS = 60


def require_matplotlib() -> None:
    """Say what to install if Matplotlib is missing."""
    if importlib.util.find_spec("matplotlib") is None:
        raise ImportError(
            "Plots need Matplotlib, which is the `plot` extra: run `pip install matplotlib`."
        )


def new_axes() -> Axes:
    """Axes in a new pyplot figure, which a notebook or `plt.show()` displays."""
    require_matplotlib()
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(_WIDTH, _HEIGHT), layout="constrained")[1]


def new_panels(count: int) -> tuple[Figure, list[Axes]]:
    """A figure for a file. It does without pyplot, and so without a screen."""
    require_matplotlib()
    from matplotlib.figure import Figure

    columns = math.ceil(math.sqrt(count / 2))
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(_WIDTH * columns, _HEIGHT * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, panel + 1) for panel in range(count)]


def label_groups(ax: Axes, names: Sequence[str], always: int = 0) -> None:
    """Group i stands at x = i. Of many only some get a label, and group `always` is one."""
    labels, step = short_labels(names, width=20), -(-len(names) // MOST_TICKS)
    ticks = range(always % step, len(names), step)
    crowded = len(ticks) * (max(map(len, labels)) + 1) > _CHARACTERS_ACROSS
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(ticks, [labels[i] for i in ticks], **LITERAL, **(slant if crowded else {}))


def picture_format(path: str) -> str:
    """The format that the ending of `path` asks for."""
    ending = Path(path).suffix.lower().removeprefix(".")
    if ending not in FORMATS:
        raise InputError(f"The name of a plot must end in .png, .svg or .pdf, unlike {path!r}.")
    return ending


def rendered(figure: Figure, path: str) -> bytes:
    """The content of the picture file `path`."""
    content = io.BytesIO()
    figure.savefig(content, format=picture_format(path), dpi=150)
    return content.getvalue()

"""Read studies from a file or a data frame."""

import csv
from collections.abc import Sequence
from typing import Any

from sdmmsa._data._study import Study


def read_study(
    path: Any,
    *,
    dose: str | None = None,
    response: str | None = None,
    control: Any = None,
    order: Sequence[Any] | None = None,
) -> Study:
    """Read a plain CSV file of observations or of summary figures."""
    with open(path, newline="", encoding="utf-8-sig") as file:
        columns = {column[0]: column[1:] for column in zip(*csv.reader(file), strict=True)}
    doses = columns[dose or "dose"]
    if "mean" in columns:
        figures = (columns[name] for name in ("n", "mean", "sd"))
        return Study.from_summary(doses, *figures, control=control, order=order)
    responses = columns[response or "response"]
    return Study.from_observations(doses, responses, control=control, order=order)

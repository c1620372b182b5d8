"""What the user said about a table."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from sdmmsa._checks import check_choice
from sdmmsa._reading.selection import Selection, as_list
from sdmmsa._study.transforms import TRANSFORMS


class Request(NamedTuple):
    layout: str | None
    dose: Any
    responses: list[Any]
    affected: list[Any]
    by: list[Any]
    statistics: dict[str, Any]  # the columns named for n, mean, sd and se
    covariates: list[tuple[Any, bool]]  # each column, and whether it was called a factor
    block: Any
    cluster: Any
    transform: str | None
    control: Any
    order: Any
    decimal: str | None
    header_row: int | None
    selection: Selection
    takes_by: bool  # whether the caller has that option
    is_screen: bool = False  # whether the file is expected to hold many endpoints

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        """From the options of `read_studies`, of which any may be absent."""
        get = options.get
        if get("transform") is not None:
            check_choice(options["transform"], "transform", tuple(TRANSFORMS))
        as_given = ("layout", "dose", "block", "cluster", "transform", "control", "order")
        plain: dict[str, Any] = {name: get(name) for name in (*as_given, "decimal", "header_row")}
        return cls(
            responses=as_list(get("response")),
            affected=as_list(get("affected")),
            by=as_list(get("by")),
            statistics={r: get(r) for r in ("n", "mean", "sd", "se") if get(r) is not None},
            covariates=list(map(_covariate, as_list(get("covariates")))),
            selection=Selection.of(get("where"), get("exclude"), get("ignore"), get("decimal")),
            takes_by="by" in options,
            **plain,
        )

    @property
    def labelling(self) -> list[tuple[str, Any]]:
        """Each column that was named to describe the rows, after its option."""
        named = [("by", name) for name in self.by] + [("covariate", n) for n, _ in self.covariates]
        single = (("block", self.block), ("cluster", self.cluster))
        return named + [(argument, name) for argument, name in single if name is not None]


def _covariate(name: Any) -> tuple[Any, bool]:
    """As in R, factor(row) reads the numbers of a column as labels."""
    match = re.fullmatch(r"factor\((.+)\)", name) if isinstance(name, str) else None
    return (match[1], True) if match else (name, False)

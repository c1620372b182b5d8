"""What `screen` returns."""

from __future__ import annotations

import operator
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sdmmsa._api.med_result import MedResult
from sdmmsa._api.results import result_of
from sdmmsa._errors import InputError
from sdmmsa._inference.screening import ScreenFindings
from sdmmsa._report import figures, screen, screen_plot
from sdmmsa._study.study import Study
from sdmmsa._text import layout, tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Screen(ScreenFindings, layout.Shown):
    """The MEDs of many endpoints. `screen[i]` and `screen["name"]` give one's `MedResult`.

    Arrays have a row for each endpoint. An endpoint that could not be analysed has NaN figures,
    as has a dose at which an endpoint has no responses.

    Attributes:
        doses: (k,) the active doses.
        procedure, fdr, delta, alternative, equal_var, relative, scores: What was asked.
        alpha: The level at which doses were decided. With `fdr` = q it is q R / m, for R of m
            endpoints selected. If R = 0 there are no bounds, and an endpoint's own result is
            at q / m.
        med, med_index: The MED and its position in `doses`, from 1; NaN and 0 if there is none.
        direction: "greater" or "less"; empty if the endpoint is not usable.
        qvalue: Benjamini and Hochberg's, of each endpoint's smallest p-value.
        usable, reason: Whether the endpoint was analysed, and if not, why.
        rejected, borderline, pvalue, confidence_bound, isotonic_means: (endpoints, k), as in
            `MedResult`.
        pvalue_floor, seed, device: As in `MedResult`.
        method: As in `MedResult`; "mixed" if the endpoints differ.
    """

    def __len__(self) -> int:
        return len(self.med)

    def __getitem__(self, key: int | str) -> MedResult:
        row = self._row_of(key) if isinstance(key, str) else range(len(self))[operator.index(key)]
        work = self._work
        for batch, found in zip(work.batches, work.found, strict=True):
            place = int(np.searchsorted(batch.rows, row))
            if row in batch.rows[place : place + 1]:
                return result_of(self._study(row), found, place, **work.given)
        raise InputError(f"Endpoint {self.names[row]!r} was not analysed: {self.reason[row]}")

    def _study(self, row: int) -> Study:
        study = self._work.endpoints.study(row)
        if self.fdr is None:
            return study
        level = (
            "its level" if self.alpha else "the level that its first discovery would have needed"
        )
        note = f"From a screen at a false discovery rate of {self.fdr:g}, and at {level}."
        return replace(study, notes=(*study.notes, note))

    def _row_of(self, name: str) -> int:
        if name not in self._rows:
            raise KeyError(name)
        first, *others = self._rows[name]
        if others:
            raise InputError(
                f"Endpoints {first} and {others[0]} are both called {name!r}. Ask by position."
            )
        return first

    @cached_property
    def _rows(self) -> dict[str, list[int]]:
        rows = defaultdict(list)
        for row, name in enumerate(self.names):
            rows[name].append(row)
        return dict(rows)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What casts doubt on the screen as a whole. An endpoint's own result has its checks."""
        return tuple(screen.warnings_of(self))

    def to_dict(self) -> dict[str, Any]:
        """The attributes, notes and warnings, as strict JSON values."""
        return screen.as_dict(self, self.warnings)

    def to_frame(self) -> Any:
        """A pandas frame with a row for each endpoint, and its p-value and bound at each dose."""
        return tables.data_frame(screen.columns(self))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw how the MEDs accumulate with the dose. Dose i stands at x = i.

        Draws on `ax`, or in a new figure, and returns the axes. Needs the `plot` extra.
        """
        ax = figures.new_axes() if ax is None else ax
        screen_plot.draw(self, ax)
        return ax

    def _blocks(self) -> list[layout.Block]:
        return screen.report(self, self.warnings)

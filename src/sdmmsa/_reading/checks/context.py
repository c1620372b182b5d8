"""What the columns that are not analysed say about the rows that are.

They may show that some rows are no observations, or belong to different experiments. What is
certainly wrong is refused, and what may be intended gets a note.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sdmmsa._errors import InputError
from sdmmsa._reading import names as _names
from sdmmsa._reading.formats.table import Table
from sdmmsa._reading.layouts.roles import Roles
from sdmmsa._study.cells import (
    Column,
    factorize,
    folded,
    is_missing,
    label_of,
    listing,
    option,
    quote,
)
from sdmmsa._study.groups import Groups
from sdmmsa._study.labels import names_control, unit_key
from sdmmsa._study.numbers import CENSORED, is_censored, is_number
from sdmmsa._text.units import is_unit

_CONTROL = re.compile(r"(?:\w+ )?(?:controls?|ctrl)(?: group)?|solvent|saline")
_POSITIVE_CONTROL = re.compile(r"(?:pos|positive|active) ?(?:control|ctrl)(?: .*)?")
_SIGN = re.compile(r"[<>]=?|[\u2264\u2265]")
_MOST_KINDS = 200  # a column with more distinct cells names subjects, or holds measurements
_MOST_SUBGROUPS = 20


class _Marks(NamedTuple):
    """A column that is not analysed, within one subgroup."""

    column: Column
    codes: np.ndarray  # (rows,): an index into `cells`
    cells: list[object]  # distinct

    @classmethod
    def of(cls, column: Column) -> "_Marks":
        try:
            return cls(column, *factorize(column)[:2])
        except InputError:  # a frame may hold lists, which do no harm here
            return cls.of(column._replace(cells=[str(cell) for cell in column.cells]))

    @property
    def name(self) -> str:
        return self.column.name or ""

    def kinds(self, rows: np.ndarray) -> dict[str, int]:
        """The labels in the `rows` (a mask), each in one spelling, with its first row."""
        rows = np.flatnonzero(rows)
        first = rows[np.sort(np.unique(self.codes[rows], return_index=True)[1])]
        found: dict[str, tuple[str, int]] = {}
        for row in first[:_MOST_KINDS].tolist():
            if not is_missing(label := label_of(self.cells[self.codes[row]])):
                found.setdefault(folded(label), (label, row))
        return dict(found.values())


def refuse_calculated_rows(table: Table, plan: Roles, unused: list[int]) -> None:
    """A row of means among the observations would be taken for one more subject."""
    for position in unused:
        column = table.columns[position]
        if isinstance(column.cells, np.ndarray):
            continue
        # SD is also a strain of rat, and N a "no", but neither is the name of a subject.
        names_rows = _names_rows(table, position, plan)
        marked: dict[str, list[int]] = {}
        for row, cell in enumerate(column.cells):
            if isinstance(cell, str) and not cell.isdigit() and _is_statistic(cell, names_rows):
                marked.setdefault(cell, []).append(row)
        for text, rows in marked.items():
            first = next((row for row in rows if _has_figures(table, plan, row)), None)
            # A word that most rows carry describes the measurement instead.
            if first is not None and 2 * len(rows) <= len(column.cells):
                raise column.error(
                    first,
                    f"{quote(text)} marks a row that was calculated from others. Remove such rows."
                    " A summary needs a row for each dose, and columns for n, mean and sd. If this"
                    f" column tells endpoints apart, name it with {option('by')}.",
                )


def _is_statistic(label: str, short_too: bool) -> bool:
    return _names.is_calculated(label) or (short_too and _names.is_short_statistic(label))


def _names_rows(table: Table, position: int, plan: Roles) -> bool:
    name = table.names[position]
    return plan.layout != "summary" and (
        _names.is_subject(name) or (position == 0 and not name) or _names.words(name) == "id"
    )


def _has_figures(table: Table, plan: Roles, row: int) -> bool:
    return not all(is_missing(table.columns[position].cells[row]) for position in plan.figures)


def heed_context(
    table: Table, plan: Roles, unused: list[int], rows: np.ndarray | None, groups: Groups
) -> Groups:
    """The `groups` of a subgroup's `rows`, with the unit and notes that other columns give."""
    count = len(table.columns[0].cells) if rows is None else len(rows)
    wide = plan.layout == "wide"
    group = np.ones(count, np.int8) if wide else groups.of_row
    unit = groups.unit or (None if wide else table.unit_of(plan.dose[0]))
    labelling = {position for position in unused if not table.holds_measurements(position)}
    figures = set(plan.figures)
    notes = list(groups.notes)
    for position in unused:
        if position not in labelling and _names.is_endpoint_column(table.names[position]):
            marks = _Marks.of(table.columns[position].take(rows))
            if _is_factor(marks, group, repeats=1):  # codes of endpoints, and no measurements
                _refuse_mixtures(marks, group, plan)
    for order, position in enumerate(sorted(labelling)):
        marks = _Marks.of(table.columns[position].take(rows))
        _refuse_mixtures(marks, group, plan)
        if units := _units(marks, group, position - 1 in figures, position - 1 in plan.dose):
            unit = unit or (None if wide else units)
        beside = not figures.isdisjoint((position - 1, position + 1))
        if (row := _censored_row(marks, table, plan, rows, group, beside)) is not None:
            doubt = marks.column.error(row, f"{quote(marks.column.cells[row])} marks {CENSORED}")
            if len(labelling) == len(unused):  # it can be about no other measurement
                raise doubt
            notes.append(f"If this is about the response, the result is biased: {doubt}")
        notes += _pooling(marks, group)
        if order == 0 and rows is None:
            notes += _subheading(marks, table, plan)
    return groups._replace(unit=unit if groups.doses.dtype.kind == "f" else None, notes=(*notes,))


def _refuse_mixtures(marks: _Marks, group: np.ndarray, plan: Roles) -> None:
    everywhere, active = marks.kinds(group >= 0), marks.kinds(group > 0)
    # tidyr calls its columns "name" and "value".
    stacked = _names.words(marks.name) in ("name", "key") and _is_factor(marks, group, repeats=1)
    stacked = stacked and any(_names.words(e.name or "") == "value" for e in plan.endpoints)
    for applies, kinds, things in (
        (stacked or _names.is_endpoint_column(marks.name), everywhere, "endpoints"),
        (_names.is_substance_column(marks.name), active, "substances"),
    ):
        if applies and len(kinds) > 1:
            raise marks.column.error(
                list(kinds.values())[1],
                f"this column marks several {things}: {listing(kinds)}. Name it with "
                f"{option('by')}, in read_studies, or remove it to pool them.",
            )
    if plan.layout == "wide":
        return
    for label, row in everywhere.items():
        if _POSITIVE_CONTROL.fullmatch(_names.words(label)):
            raise marks.column.error(
                row, f"{quote(label)} is not a dose of the test substance. Remove its rows."
            )
    controls = {label: row for label, row in marks.kinds(group == 0).items() if _is_control(label)}
    if len(controls) > 1:
        (one, _), (another, row), *_ = controls.items()
        raise marks.column.error(
            row,
            f"there are two different controls, {quote(one)} and {quote(another)}. Remove one, or "
            "give both one label to pool them.",
        )


def _is_control(label: str) -> bool:
    return names_control(label) or _CONTROL.fullmatch(_names.words(label)) is not None


def _units(marks: _Marks, group: np.ndarray, after_figures: bool, after_dose: bool) -> str | None:
    """The unit of the doses, if this column gives it. Raises if it gives mixed units."""
    named = _names.is_unit_column(marks.name)
    of_dose = after_dose or (named and " " in _names.words(marks.name))
    kinds = marks.kinds(group > 0 if of_dose else group >= 0)  # zero is zero in any unit
    # Lone letters, such as L, M and H, are as likely to be grades.
    evident = all(map(is_unit, kinds)) and any(len(label) > 1 for label in kinds)
    if not named and not (evident and after_figures):
        return None
    certain = named and " " in _names.words(marks.name)  # a bare "unit" may be a ward or a tank
    units = {unit_key(u): (u, row) for u, row in kinds.items() if certain or is_unit(u)}
    if len(units) > 1:
        (one, _), (another, row), *_ = units.values()
        raise marks.column.error(
            row,
            f"mixed units, {quote(one)} and {quote(another)}. Convert to one unit, or name a "
            f"column that tells the endpoints apart with {option('by')}.",
        )
    return next(iter(units.values()))[0] if units and _names.is_dose_unit(marks.name) else None


def _censored_row(
    marks: _Marks,
    table: Table,
    plan: Roles,
    rows: np.ndarray | None,
    group: np.ndarray,
    beside: bool,
) -> int | None:
    """Laboratories put the "<" of "<0.5" in a column of its own, or "<LOQ" in place of a value."""
    for label, first in marks.kinds(group >= 0).items():
        if beside and _SIGN.fullmatch(label):
            return first
        if is_censored(label) and not is_number(label.lstrip("<>=\u2264\u2265")):
            responses = [table.columns[p].cells for p in plan.figures[plan.layout != "wide" :]]
            for row in np.flatnonzero(marks.codes == marks.codes[first]).tolist():
                if any(is_missing(r[row if rows is None else rows[row]]) for r in responses):
                    return row
    return None


def _pooling(marks: _Marks, group: np.ndarray) -> Iterator[str]:
    name = quote(marks.name)
    if _names.is_exclusion_column(marks.name) and len(marks.cells) > 1:
        yield f"The column {name} was not applied: no row was excluded."
    elif _names.is_subject(marks.name):
        named = np.array([not is_missing(cell) for cell in marks.cells])[marks.codes]
        rows = np.flatnonzero(named & (group >= 0))
        _, first, counts = np.unique(_pairs(marks, group)[rows], True, False, True)
        if (counts > 1).any():
            label = label_of(marks.column.cells[rows[first[counts > 1].min()]])
            yield (
                f"The column {name} has {quote(label)} more than once at one dose, but each row "
                "was counted as an independent subject."
            )
    elif marks.name and _is_factor(marks, group, repeats=2):
        kinds = marks.kinds(group >= 0)
        if len(kinds) > 1:
            yield (
                f"Rows were pooled over {name}: {listing(kinds)}. To analyse these separately, "
                f"give {option('by')}."
            )


def _pairs(marks: _Marks, group: np.ndarray) -> np.ndarray:
    """(rows,) one code for each combination of label and dose."""
    return marks.codes * (int(group.max()) + 2) + group + 1


def _is_factor(marks: _Marks, group: np.ndarray, *, repeats: int) -> bool:
    """Whether a few labels split the doses, each with `repeats` rows at a dose on average."""
    if len(marks.cells) > _MOST_SUBGROUPS:
        return False
    used = group >= 0
    if any(is_missing(marks.cells[code]) for code in np.unique(marks.codes[used]).tolist()):
        return False  # remarks on some of the rows
    pairs, doses = len(np.unique(_pairs(marks, group)[used])), len(np.unique(group[used]))
    crossed = doses == 1 or pairs > len(np.unique(marks.codes[used]))
    return crossed and doses < pairs <= used.sum() / repeats


def _subheading(marks: _Marks, table: Table, plan: Roles) -> Iterator[str]:
    """A row that only says "Females" starts another table."""
    lead = table.columns[plan.dose[0]].cells
    blank = (row for row, cell in enumerate(lead) if cell in ("", None))
    for row in blank if isinstance(lead, list) else ():
        label = label_of(marks.column.cells[row])
        between = 0 < row < len(lead) - 1 and label and not re.search(r"\d", label)
        if between and not _has_figures(table, plan, row) and _has_figures(table, plan, row + 1):
            yield (
                f"{quote(label)} ({marks.column.place(row)}) looks like a heading, but the rows "
                "above and below it were pooled."
            )
            return

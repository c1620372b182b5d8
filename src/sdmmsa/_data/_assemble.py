"""Make a study of each endpoint and subgroup of a table."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sdmmsa._data import _names, _wide
from sdmmsa._data._cells import (
    Column,
    factorize,
    folded,
    is_missing,
    label_of,
    listing,
    option,
    quote,
)
from sdmmsa._data._groups import Groups, group_rows
from sdmmsa._data._labels import unit_key
from sdmmsa._data._layout import Endpoint, Plan
from sdmmsa._data._moments import Summary, from_figures, from_responses
from sdmmsa._data._numbers import NumberReader
from sdmmsa._data._source import about
from sdmmsa._data._study import Study
from sdmmsa._data._table import Table
from sdmmsa._errors import InputError

_TOTALS = frozenset(["mean", "average", "avg", "median", "total", "subtotal", "sum", "group mean"])


def assemble(
    table: Table, plan: Plan, *, control: Any, order: Sequence[Any] | None, decimal: str | None
) -> list[Study]:
    """The studies, endpoint by endpoint, and within one in the order that subgroups appear."""
    context = [table.columns[position].cells for position in plan.figures]
    if plan.layout == "wide":
        context.append(_wide.headings(table, plan.dose).cells)
    numbers = NumberReader(context, decimal=decimal, delimiter=table.delimiter)
    unused = sorted(set(range(len(table.names))) - {*plan.by, *plan.figures})
    _refuse_totals(table, plan, unused)
    notes = list(table.notes)
    if named := [position for position in unused if table.names[position]]:
        notes.append(f"Columns not used: {table.listing(named)}.")

    subgroups = []
    for subgroup, rows in _subgroups(table, plan):
        with about(subgroup):
            doses = (
                _wide.headings(table, plan.dose)
                if plan.layout == "wide"
                else _rows_of(table.columns[plan.dose[0]], rows)
            )
            _refuse_mixed_endpoints(table, unused, rows)
            groups = group_rows(doses, numbers, control=control, order=order)
            subgroups.append((subgroup, rows, _with_unit(groups, table, unused, rows)))
    if control is None:
        _require_one_control([(subgroup, groups) for subgroup, _, groups in subgroups])

    studies = []
    for endpoint in plan.endpoints:
        for subgroup, rows, groups in subgroups:
            name = ", ".join(filter(None, [endpoint.name, subgroup])) or None
            with about(name if len(plan.endpoints) > 1 or subgroup else None):
                fields = _fields(table, plan, endpoint, rows, groups, numbers)
                fields["notes"] = (_columns_note(table, plan, endpoint), *fields["notes"], *notes)
                dose_name = groups.column.name and _names.split_unit(groups.column.name)[0]
                studies.append(
                    Study(**fields, name=name, dose_name=dose_name, response_name=endpoint.name)
                )
    return studies


def _rows_of(column: Column, rows: np.ndarray | None) -> Column:
    return column if rows is None else column.take(rows)


def _fields(
    table: Table,
    plan: Plan,
    endpoint: Endpoint,
    rows: np.ndarray | None,
    groups: Groups,
    numbers: NumberReader,
) -> dict[str, Any]:
    if plan.layout == "wide":
        stacked = _wide.stack(groups, [_rows_of(table.columns[p], rows) for p in plan.dose])
        return from_responses(*stacked, numbers)
    columns = {role: _rows_of(table.columns[p], rows) for role, p in endpoint.columns.items()}
    if plan.layout == "long":
        return from_responses(groups, columns["response"], numbers)
    summary = Summary(columns["n"], columns["mean"], columns.get("sd"), columns.get("se"))
    return from_figures(groups, summary, numbers)


def _columns_note(table: Table, plan: Plan, endpoint: Endpoint) -> str:
    if plan.layout == "wide":
        return f"Wide form, with one dose in each of the columns {table.listing(plan.dose)}."
    roles = {"dose": plan.dose[0], **endpoint.columns}
    used = ", ".join(f"{quote(table.names[p])} for {role}" for role, p in roles.items())
    return f"Columns used: {used}."


def _subgroups(table: Table, plan: Plan) -> Iterator[tuple[str | None, np.ndarray | None]]:
    """The name and the rows of each subgroup; None for the whole table."""
    if not plan.by:
        yield None, None
        return
    keys = []
    for position in plan.by:
        codes, distinct, _ = factorize(table.columns[position])
        labels = np.array(["" if is_missing(c) else label_of(c) for c in distinct], dtype=object)
        keys.append(labels[codes].tolist())
    members: dict[tuple[str, ...], list[int]] = {}
    figures = [table.columns[position].cells for position in plan.figures]
    for row, key in enumerate(zip(*keys, strict=True)):
        if all(key):
            members.setdefault(key, []).append(row)
        elif not all(is_missing(cells[row]) for cells in figures):
            raise table.columns[plan.by[key.index("")]].error(
                row, "the subgroup is missing. Give it in every row, or remove the row."
            )
    if not members:
        raise InputError("There are no data below the header.")
    for key, rows in members.items():
        parts = (f"{table.names[p]} = {label}" for p, label in zip(plan.by, key, strict=True))
        yield ", ".join(parts), np.array(rows)


def _require_one_control(subgroups: list[tuple[str | None, Groups]]) -> None:
    """A subgroup that lacks the control would otherwise take its lowest dose for one."""
    numeric = [(name, groups) for name, groups in subgroups if groups.doses.dtype.kind == "f"]
    for name, groups in numeric[1:]:
        first_name, first = numeric[0]
        if groups.doses[0] != first.doses[0]:
            raise InputError(
                f"The subgroups have different controls: {quote(first.labels[0])} for {first_name}"
                f" and {quote(groups.labels[0])} for {name}. Give each subgroup its control rows, "
                "or analyse them from separate files."
            )


def _with_unit(groups: Groups, table: Table, unused: list[int], rows: np.ndarray | None) -> Groups:
    """Heed a unit that is given in the heading of the doses or in a column of its own."""
    if groups.column.name is None:
        return groups
    unit = groups.unit or _names.split_unit(groups.column.name)[1]
    for position in unused:
        name = table.names[position]
        if not _names.is_unit_column(name):
            continue
        column = _rows_of(table.columns[position], rows).take(np.flatnonzero(groups.of_row > 0))
        _, distinct, first_rows = factorize(column)
        of_dose = " " in _names.words(name)  # a bare "unit" may be that of the response
        units = {
            unit_key(label): (label, row)
            for label, row in zip(map(label_of, distinct), first_rows, strict=True)
            if not is_missing(label) and (of_dose or _names.is_unit(label))
        }
        if len(units) > 1:
            (one, _), (another, row), *_ = units.values()
            raise column.error(
                row,
                f"mixed units, {quote(one)} and {quote(another)}. Convert to one unit, or name a "
                f"column that tells the endpoints apart with {option('by')}.",
            )
        if units and of_dose:
            unit = unit or next(iter(units.values()))[0]
    return groups._replace(unit=unit if groups.doses.dtype.kind == "f" else None)


def _refuse_mixed_endpoints(table: Table, unused: list[int], rows: np.ndarray | None) -> None:
    for position in unused:
        if _names.is_endpoint_column(table.names[position]):
            _, distinct, _ = factorize(_rows_of(table.columns[position], rows))
            endpoints = sorted({label_of(cell) for cell in distinct} - {""})
            if len(endpoints) > 1:
                raise InputError(
                    f"The column {table.listing([position])} marks several endpoints: "
                    f"{listing(endpoints)}. Name it with {option('by')}, in read_studies."
                )


def _refuse_totals(table: Table, plan: Plan, unused: list[int]) -> None:
    """A row of means among the observations would be taken for one more subject."""
    for position in unused:
        column = table.columns[position]
        if isinstance(column.cells, np.ndarray):
            continue
        counts = Counter(cell for cell in column.cells if isinstance(cell, str))
        for text, count in counts.items():
            # A word that most rows carry describes the measurement instead.
            if folded(text).strip(" :") not in _TOTALS or 2 * count > len(column.cells):
                continue
            row = column.cells.index(text)
            if not all(is_missing(table.columns[p].cells[row]) for p in plan.figures):
                raise column.error(
                    row,
                    f"{quote(text)} marks a row that was calculated from others. Remove such rows,"
                    f" or if this column tells endpoints apart, name it with {option('by')}.",
                )

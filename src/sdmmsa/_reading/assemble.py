"""Make a study of each endpoint and subgroup of a table."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from sdmmsa._errors import InputError
from sdmmsa._reading import names as _names
from sdmmsa._reading.checks.averages import find_means
from sdmmsa._reading.checks.context import heed_context, refuse_calculated_rows
from sdmmsa._reading.formats.source import about
from sdmmsa._reading.formats.table import Table
from sdmmsa._reading.layouts import wide
from sdmmsa._reading.layouts.roles import Endpoint, Roles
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
from sdmmsa._study.groups import Groups, group_rows
from sdmmsa._study.moments import Summary, from_figures, from_responses
from sdmmsa._study.numbers import NumberReader
from sdmmsa._study.study import Study


def assemble(
    table: Table, plan: Roles, *, control: Any, order: Sequence[Any] | None, decimal: str | None
) -> list[Study]:
    """The studies, endpoint by endpoint, and within one in the order that subgroups appear."""
    context = [table.columns[position].cells for position in plan.figures]
    if plan.layout == "wide":
        context.append(wide.headings(table, plan.dose).cells)
    numbers = NumberReader(context, decimal=decimal, delimiter=table.delimiter)
    unused = sorted(set(range(len(table.names))) - {*plan.by, *plan.figures})
    refuse_calculated_rows(table, plan, unused)
    notes = list(table.notes)
    if named := [position for position in unused if table.names[position]]:
        notes.append(f"Columns not used: {table.listing(named)}.")

    subgroups = []
    for subgroup, rows in _subgroups(table, plan, notes):
        with about(subgroup):
            doses = (
                wide.headings(table, plan.dose)
                if plan.layout == "wide"
                else table.columns[plan.dose[0]].take(rows)
            )
            groups = group_rows(doses, numbers, control=control, order=order)
            _refuse_replicates_across(table, plan, groups)
            subgroups.append((subgroup, rows, heed_context(table, plan, unused, rows, groups)))
    if control is None:
        _require_one_control([(subgroup, groups) for subgroup, _, groups in subgroups])

    studies = []
    for endpoint in plan.endpoints:
        for subgroup, rows, groups in subgroups:
            name = ", ".join(filter(None, [endpoint.name, subgroup])) or None
            with _one_of(plan, name if len(plan.endpoints) > 1 or subgroup else None):
                fields = _fields(table, plan, endpoint, rows, groups, numbers)
                fields["notes"] = (_columns_note(table, plan, endpoint), *fields["notes"], *notes)
                dose_name = groups.column.name and _names.split_unit(groups.column.name)[0]
                studies.append(
                    Study(**fields, name=name, dose_name=dose_name, response_name=endpoint.name)
                )
    return studies


@contextmanager
def _one_of(plan: Roles, name: str | None) -> Iterator[None]:
    """Say which study an error is about, and how to leave out a column that is no endpoint."""
    try:
        with about(name):
            yield
    except InputError as error:
        if len(plan.endpoints) == 1:
            raise
        raise InputError(
            f"{error} If this is no endpoint, name those that are with {option('response')}."
        ) from None


def _refuse_replicates_across(table: Table, plan: Roles, groups: Groups) -> None:
    columns = plan.figures[1:]
    if (
        plan.layout == "long"
        and len(columns) > 1
        and (groups.of_row >= 0).sum() == len(groups.doses)
    ):
        raise InputError(
            f"Each dose has one row, which leaves no residual degrees of freedom. If the columns "
            f"{table.listing(columns)} are replicates, give each dose a column instead. If they "
            f"are a summary, name them with {option('n')}, {option('mean')} and {option('sd')}."
        )


def _fields(
    table: Table,
    plan: Roles,
    endpoint: Endpoint,
    rows: np.ndarray | None,
    groups: Groups,
    numbers: NumberReader,
) -> dict[str, Any]:
    if plan.layout == "wide":
        stacked = wide.stack(groups, [table.columns[p].take(rows) for p in plan.dose])
        return _from_observations(*stacked, numbers)
    columns = {role: table.columns[p].take(rows) for role, p in endpoint.columns.items()}
    if plan.layout == "long":
        return _from_observations(groups, columns["response"], numbers)
    summary = Summary(columns["n"], columns["mean"], columns.get("sd"), columns.get("se"))
    return from_figures(groups, summary, numbers)


def _from_observations(groups: Groups, response: Column, numbers: NumberReader) -> dict[str, Any]:
    fields = from_responses(groups, response, numbers)
    if found := find_means(fields["observations"]):
        back, certain = found
        label = fields["labels"][fields["sizes"].argmax()]
        rows = np.flatnonzero(groups.of_row == groups.labels.index(label)).tolist()
        row = [row for row in rows if not is_missing(response.cells[row])][-back]
        doubt = "is the mean of the responses above it, and so it is at the other doses"
        if certain:
            raise response.error(row, f"the value {doubt}. Remove rows that were calculated.")
        note = f"The value in {response.place(row)} {doubt}. It was taken for an observation."
        fields["notes"] += (note,)
    return fields


def _columns_note(table: Table, plan: Roles, endpoint: Endpoint) -> str:
    if plan.layout == "wide":
        return f"Wide form, with one dose in each of the columns {table.listing(plan.dose)}."
    roles = {"dose": plan.dose[0], **endpoint.columns}
    used = ", ".join(f"{quote(table.names[p])} for {role}" for role, p in roles.items())
    return f"Columns used: {used}."


def _subgroups(
    table: Table, plan: Roles, notes: list[str]
) -> Iterator[tuple[str | None, np.ndarray | None]]:
    """The name and the rows of each subgroup; None for the whole table."""
    if not plan.by:
        yield None, None
        return
    keys = []
    for position in plan.by:
        codes, distinct, _ = factorize(table.columns[position])
        labels = _subgroup_labels(table.names[position], distinct, notes)
        keys.append(np.array(labels, dtype=object)[codes].tolist())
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


def _subgroup_labels(name: str, cells: list[Any], notes: list[str]) -> list[str]:
    """One spelling for 7 and 7.0, and for M and m. Case may matter elsewhere, as in Aa and aa."""
    labels = ["" if is_missing(cell) else label_of(cell) for cell in cells]
    is_sex = _names.words(name) in ("sex", "gender")
    keys = [re.sub(r"(?<=\d)\.0{1,2}$", "", folded(x) if is_sex else x) for x in labels]
    first = dict(zip(reversed(keys), reversed(labels), strict=True))
    spellings = Counter(map(folded, first))
    if alike := [label for key, label in first.items() if spellings[folded(key)] > 1]:
        notes.append(f"The subgroups {listing(sorted(alike))} differ in case, and were kept apart.")
    return [first[key] for key in keys]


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

"""A row for each dose, with its replicates across."""

import re
from collections import defaultdict

import numpy as np

from sdmmsa._errors import InputError
from sdmmsa._reading import names as _names
from sdmmsa._reading.formats.table import Table
from sdmmsa._reading.layouts.doses import dose_column
from sdmmsa._reading.layouts.long import observations
from sdmmsa._reading.layouts.roles import (
    Endpoint,
    Roles,
    free_columns,
    repeated,
    stacked,
    trailing_blanks,
)
from sdmmsa._reading.request import Request
from sdmmsa._study.cells import Column, folded, label_of, listing, option, quote

# What tells one replicate from the next: the 2 of "Drug A_2", or the b of "Liver b".
_COUNTER = re.compile(r"[\W_]*(?:\d+|(?<![^\W_])(?:[^\W\d_]|[IVX]+))[\W_]*$")


def read(table: Table, request: Request) -> Roles:
    if request.statistics:
        raise InputError("Replicates have no n, mean, sd or se. Leave those options out.")
    free = free_columns(table, request)
    dose = dose_column(table, request, free)
    found = _sets(table, [position for position in free if position != dose])
    sets = _chosen(table, request, found)
    measured = {p for each in (*found.values(), *sets.values()) for p in each} - {dose}
    others = [position for position in range(len(table.names)) if position not in measured]
    width, rows = max(map(len, sets.values())), table.length
    long = repeated(table, others, width)
    blank = table.columns[dose]._replace(cells=[None] * rows)
    columns, endpoints = [], []
    for name, positions in sets.items():
        own = [table.columns[position] for position in positions]
        columns.append(stacked(own + [blank] * (width - len(own)), name))
        note = f"Replicates across, in the columns {table.listing(positions)}."
        padding = trailing_blanks(columns[-1].cells, np.tile(np.arange(rows), width))
        roles = {"response": len(others) + len(endpoints)}
        endpoints.append(Endpoint(name or None, roles, note, padding))
    if "column" in (label_of(name) for _, name in request.labelling) and not table.has("column"):
        place = columns[0].place
        columns.append(Column(np.repeat(np.arange(1, width + 1), rows), place, "column"))
    return Roles(long.with_columns(columns), others.index(dose), endpoints, observations)


def _sets(table: Table, free: list[int]) -> dict[str, list[int]]:
    """The columns of each endpoint. Replicates share a name but for a counter, or have none."""
    stems: dict[str, list[int]] = defaultdict(list)
    spelling: dict[str, str] = {}
    stem = ""
    for position in free:
        name = table.names[position]
        if table.holds_numbers(position) and (name or position > 0):
            stem = _COUNTER.sub("", _names.split_unit(name)[0]) if name else stem
            stems[spelling.setdefault(folded(stem), stem)].append(position)
    sets = {stem: positions for stem, positions in stems.items() if len(positions) > 1}
    if len(sets) > 1:
        return sets
    # With no such pattern, every column of measurements is one, whatever it is called.
    every = [
        position
        for (position, *_) in stems.values()
        if table.holds_measurements(position)
        and not (table.counts_rows(position) or _names.statistic_of(table.names[position]))
    ]
    if sets:
        return {"": next(iter(sets.values()))}
    return {"": every} if every else {}


def _chosen(table: Table, request: Request, sets: dict[str, list[int]]) -> dict[str, list[int]]:
    """The responses that were named: either sets, or the columns of one."""
    by_name = {folded(name): name for name in sets}
    wanted = [folded(label_of(name)) for name in request.responses]
    if wanted and all(name in by_name for name in wanted):
        return {by_name[name]: sets[by_name[name]] for name in wanted}
    if wanted:
        if len(sets) > 1 and not all(map(table.has, request.responses)):
            raise InputError(
                f"There is no endpoint {quote(request.responses[0])}. Name some of "
                f"{listing(sets)}, or the columns of one, with {option('response')}."
            )
        return {"": list(dict.fromkeys(table.find(n, "response") for n in request.responses))}
    if not sets:
        raise InputError(
            f"No columns of numbers are recognised as replicates. {table.overview()} Name each "
            f"with {option('response')}."
        )
    return sets

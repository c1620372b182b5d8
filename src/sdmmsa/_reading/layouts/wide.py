"""Wide form: one column for each dose."""

import re
from itertools import pairwise

import numpy as np

from sdmmsa._errors import InputError
from sdmmsa._limits import MAX_DOSES
from sdmmsa._reading import names as _names
from sdmmsa._reading.formats.table import Table
from sdmmsa._study.cells import Column, is_missing, label_of, listing, option, quote
from sdmmsa._study.groups import Groups, too_many_groups
from sdmmsa._study.labels import is_amount, looks_like_dose, names_control, unit_key
from sdmmsa._study.numbers import is_number

_TIME = re.compile(r"[\d.,]+ ?(?:min|h|hrs?|hours?|d|days?|wks?|weeks?)", re.I)


def looks_wide(table: Table, free: list[int]) -> bool:
    """Whether the columns are named for doses. Raises if those names may be a row of data."""
    names = [table.names[position] for position in free]
    doses = [position for position in free if looks_like_dose(table.names[position])]
    if any(
        _names.is_dose(name) and not all(map(is_missing, table.columns[position].cells))
        for position, name in zip(free, names, strict=True)
    ):
        return False
    has_control = any(map(names_control, names))
    if len(doses) < 2 and not (has_control and all(map(table.holds_numbers, free))):
        return False
    if not has_control and any(_names.is_group(n) or _names.is_response(n) for n in names):
        return False
    headings = [table.names[position] for position in doses]
    unnamed = headings == [f"X{n}" for n in range(1, len(doses) + 1)]  # R's names for a matrix
    if not has_control and (unnamed or all(map(_TIME.fullmatch, headings))):
        raise InputError(
            f"The columns {table.listing(doses)} may not be doses. If each is one dose, set "
            f"{option('layout')} to 'wide'. Otherwise name the doses with {option('dose')}."
        )
    if not _is_surely_header(table, doses):
        where = "The column names" if table.header_row is None else f"Row {table.header_row}"
        raise InputError(
            f"{where} ({table.listing(free)}) could be doses or data. If each column is one dose, "
            f"set {option('layout')} to 'wide'. Otherwise add a header, such as dose,response."
        )
    return True


def _is_surely_header(table: Table, doses: list[int]) -> bool:
    """Tell "0, 5, 10" from the first row of a long or summary table that has no header."""
    headings = [table.names[position] for position in doses]
    columns = [
        [label_of(cell) for cell in table.columns[position].cells[:1000]] for position in doses
    ]
    worded = [i for i, heading in enumerate(headings) if not is_number(heading)]
    if any(looks_like_dose(cell) and not is_number(cell) for i in worded for cell in columns[i]):
        return False  # a column of doses
    amounts = [0.0 if names_control(heading) else _roughly(heading) for heading in headings]
    if len(doses) == 1 or any(not names_control(headings[i]) for i in worded):
        return True  # words above numbers
    if table.header_row is None:  # a frame made from an array has the columns 0, 1, 2
        return bool(worded) or amounts != list(range(len(amounts)))
    if len(doses) < 3 or 0 not in amounts:
        return False
    values = [[_roughly(cell) for cell in cells if is_number(cell)] for cells in columns]
    under_zero = values[amounts.index(0)]
    if 0 in under_zero and not worded:
        return False  # as in a column of doses
    in_order = all(low < high for low, high in pairwise(amounts))
    like_sizes = any(
        all(value.is_integer() for value in column) and (amount in column or not in_order)
        for amount, column in zip(amounts, values, strict=True)
        if amount and len(column) == len(under_zero)
    )
    # A summary has four columns or more, its doses rise, and its sizes are whole numbers.
    return not (len(doses) > 3 and like_sizes and under_zero == sorted(set(under_zero)))


def _roughly(number: str) -> float:
    """Good enough to compare numbers whose decimal mark is not yet known."""
    try:
        return float(number.replace(",", "."))
    except ValueError:
        return np.nan


def dose_columns(table: Table, free: list[int]) -> list[int]:
    """Every column but those that clearly hold no responses: a group must not vanish unseen."""
    found = []
    for position in free:
        name = table.names[position]
        if looks_like_dose(name):
            found.append(position)
        elif not name and position > 0 and table.holds_numbers(position):
            raise InputError(f"Column {position + 1} has numbers but no heading. Give its dose.")
        elif not (_names.is_bookkeeping(name) or table.counts_rows(position)):
            found += [position] if table.holds_numbers(position) else []
    if len(found) > MAX_DOSES + 1:
        raise too_many_groups(len(found))
    units = {unit_key(table.units[p]): table.units[p] for p in found if p in table.units}
    if len(units) > 1:
        raise InputError(
            f"The row below the header has mixed units: {listing(units.values())}. "
            "Convert to one unit."
        )
    return found


def refuse_more_headers(table: Table, doses: list[int]) -> None:
    """Doses that are numbers would pass for responses: under group names, or in a second table."""
    if table.header_row is None or len(doses) < 2:
        return
    names = [table.names[position] for position in doses]
    lead, *others = (table.columns[position] for position in doses)
    confirm = f"If it holds responses, set {option('header_row')} to {table.header_row}."
    for row, cell in enumerate(lead.cells):
        if cell == table.headings[doses[0]] and names[1:] == [
            label_of(column.cells[row]) for column in others
        ]:
            raise lead.error(
                row,
                "the header is repeated. Keep one table, with a column for any subgroups. "
                + confirm,
            )
    first = [_roughly(label_of(column.cells[0])) for column in (lead, *others)]
    only_zero = all(_roughly(label_of(cell)) != 0 for cell in lead.cells[1:1000])
    rising = first[0] == 0 and all(low < high for low, high in pairwise(first))
    if rising and only_zero and len(doses) > 2 and not _are_amounts(names):
        raise lead.error(
            0, f"this row looks like the doses. If so, give it as the header. {confirm}"
        )


def _are_amounts(names: list[str]) -> bool:
    """Whether headings give the doses, and do not merely name or number the groups."""
    numbered = names == [str(n) for n in range(1, len(names) + 1)]
    return not numbered and all(map(is_amount, names[1:]))


def headings(table: Table, doses: list[int]) -> Column:
    return Column([table.headings[p] for p in doses], lambda i: f"header, column {doses[i] + 1}")


def stack(groups: Groups, columns: list[Column]) -> tuple[Groups, Column]:
    """Put the columns end to end, as in long form. `groups` has one row for each of them."""
    for later, group in enumerate(groups.of_row.tolist()):
        if group in groups.of_row[:later]:
            raise groups.column.error(
                later,
                f"a second column has the dose {quote(groups.labels[group])}. Give each dose one "
                "column.",
            )
    cells: list[object] = []
    lengths = []
    for column in columns:
        own = column.cells.tolist() if isinstance(column.cells, np.ndarray) else column.cells
        length = len(own)
        # Blanks at the foot of a column make it short; they are not missing responses.
        while length and not label_of(own[length - 1]):
            length -= 1
        cells += own[:length]
        lengths.append(length)
    owner = np.repeat(np.arange(len(columns), dtype=np.int8), lengths)
    starts = np.cumsum(lengths) - lengths
    responses = Column(cells, lambda i: columns[owner[i]].place(i - int(starts[owner[i]])))
    return groups._replace(of_row=groups.of_row[owner], column=groups.column.take(owner)), responses

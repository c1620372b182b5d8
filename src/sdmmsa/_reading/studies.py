"""Read studies from a file or a data frame."""

from collections.abc import Sequence
from typing import Any

from sdmmsa._errors import InputError
from sdmmsa._reading.assemble import assemble
from sdmmsa._reading.formats.header import find_header
from sdmmsa._reading.formats.rows import take_top
from sdmmsa._reading.formats.source import about, name_of, open_rows
from sdmmsa._reading.formats.table import Table, is_frame, table_from_frame, table_from_rows
from sdmmsa._reading.layouts.roles import Request, find_roles
from sdmmsa._study.cells import label_of, listing, option
from sdmmsa._study.study import Study


def read_study(
    path: Any,
    *,
    dose: str | None = None,
    response: str | None = None,
    control: Any = None,
    order: Sequence[Any] | None = None,
    layout: str | None = None,
    n: str | None = None,
    mean: str | None = None,
    sd: str | None = None,
    se: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
) -> Study:
    """Read one study from delimited text, an .xlsx workbook or a data frame.

    An ordinary file needs no options. An ambiguous one raises an `InputError` that names the
    option to give. The study's `notes` say how it was read.

    Args:
        path: a path, "-" for standard input, an open file, a pandas or Polars frame, a
            structured array, or a dictionary of columns.
        dose, response: the names of these columns.
        control: the control group. By default a group called control, placebo or vehicle, or
            else the lowest dose.
        order: every group, control first, where the labels do not show the order.
        layout: "long" (a row for each subject), "summary" (a row for each dose) or "wide"
            (a column for each dose).
        n, mean, sd, se: the names of these columns of a summary.
        decimal: the decimal mark, "." or ",". The other one then separates thousands.
        encoding: that of a text file with no byte-order mark, such as "cp1250".
        sheet: the name of a sheet of the workbook, or its position from 1.
        header_row: the row that holds the column names, counted from 1.
    """
    return _read(path, locals(), one=True)[0]


def read_studies(
    path: Any,
    *,
    dose: str | None = None,
    response: str | Sequence[str] | None = None,
    by: str | Sequence[str] | None = None,
    control: Any = None,
    order: Sequence[Any] | None = None,
    layout: str | None = None,
    n: str | None = None,
    mean: str | None = None,
    sd: str | None = None,
    se: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
) -> list[Study]:
    """Read a study for each endpoint and subgroup. Options not listed are as in `read_study`.

    Args:
        response: one column or several. By default those with a usual name such as "response",
            or else every column of measurements.
        by: one column or several, whose values mark subgroups to analyse separately.

    Returns:
        The studies endpoint by endpoint, with subgroups in the order of their first rows.
    """
    return _read(path, locals(), one=False)


def _names_in(names: Any) -> list[Any]:
    if names is None:
        return []
    return [names] if isinstance(names, str | int | float) else list(names)


def _read(source: Any, options: dict[str, Any], *, one: bool) -> list[Study]:
    statistics = {r: options[r] for r in ("n", "mean", "sd", "se") if options[r] is not None}
    columns = (_names_in(options.get(name)) for name in ("response", "by"))
    header_is_given = options["header_row"] is not None
    request = Request(options["layout"], options["dose"], *columns, statistics, header_is_given)  # type: ignore[arg-type, call-arg]
    with about(name_of(source)):
        table = _load(source, request, *(options[n] for n in ("encoding", "sheet", "header_row")))
        plan = find_roles(table, request)
        if one and len(plan.endpoints) > 1:
            raise InputError(
                f"There are several endpoints: {listing(e.name for e in plan.endpoints)}. Choose "
                f"one with {option('response')}, or read them all with read_studies."
            )
        return assemble(table, plan, **{n: options[n] for n in ("control", "order", "decimal")})


def _load(source: Any, request: Request, encoding: Any, sheet: Any, header_row: Any) -> Table:
    if is_frame(source):
        return table_from_frame(source)
    rows = open_rows(source, encoding=encoding, sheet=sheet)
    top = take_top(rows.rows)
    if not top:
        raise InputError("The file is empty.")
    given = [] if request.dose is None else [label_of(request.dose)]
    return table_from_rows(rows, top, find_header(top, header_row=header_row, given=given))

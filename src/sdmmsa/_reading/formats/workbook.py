"""The rows of an .xlsx workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from sdmmsa import _limits
from sdmmsa._errors import InputError
from sdmmsa._reading.formats.rows import TOP_ROWS, Row, Rows, check_limit
from sdmmsa._study.cells import folded, label_of, listing, option, quote
from sdmmsa._study.numbers import is_number
from sdmmsa._text.units import is_unit

_PERCENT_NOTE = "Cells shown as percentages were read as stored: 5% is 0.05."
_HIDDEN_NOTE = "The sheet has hidden or filtered rows or columns. They were read like the others."
_STRUCK_NOTE = "Numbers that are struck through were read like the others."
_HIDDEN = re.compile(rb"""<(?:\w+:)?(?:row|col) [^<>]*\bhidden=["'](?:1|true)""")
_LITERAL = re.compile(r'\[[^\]]*\]|"([^"]*)"|\\(.)|([<>])')


def workbook_rows(data: bytes, sheet: str | int | None) -> Rows:
    with _reading(), zipfile.ZipFile(io.BytesIO(data)) as archive:
        # zipfile never unpacks more than a part declares, so the declared sizes can be trusted.
        unpacked = sum(part.file_size for part in archive.infolist())
    check_limit(unpacked, _limits.MAX_UNPACKED_BYTES, "bytes in the unpacked workbook")
    try:
        import openpyxl  # noqa: F401
    except ImportError:
        raise InputError(
            "Reading a workbook needs the excel extra: pip install 'sdmmsa[excel]'. "
            "Or save the sheet as CSV."
        ) from None
    with _reading():
        sheets = _sheets(data, formulas=False)
        title = _find_sheet(sheets) if sheet is None else _named_sheet(sheets, sheet)
    notes = [f"Read the sheet {quote(title)}."] if len(sheets) > 1 else []
    with _reading():
        notes += [_HIDDEN_NOTE] * _has_hidden_cells(data, sheets[title])
    return Rows(_in_batches(_rows(data, sheets[title], notes)), None, notes)


@contextmanager
def _reading() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            # These are about styles and extensions, which do not affect values.
            warnings.filterwarnings("ignore", module="openpyxl")
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # damage surfaces as almost any error of zipfile, XML or openpyxl
        raise InputError(
            f"The file is not an .xlsx workbook, or is damaged ({type(error).__name__}). "
            "Save the table again as .xlsx or CSV."
        ) from None


def _in_batches(rows: Iterator[Row]) -> Iterator[Row]:
    """Keep the warning filter of `_reading` from staying on while the caller runs."""
    while True:
        with _reading():
            batch = list(islice(rows, TOP_ROWS))
        if not batch:
            return
        yield from batch


def _sheets(data: bytes, *, formulas: bool) -> dict[str, Any]:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(data), read_only=True, data_only=not formulas, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some writers state too small a range, which would lose rows
    return {sheet.title: sheet for sheet in book.worksheets}


def _find_sheet(sheets: dict[str, Any]) -> str:
    """The only visible sheet that holds numbers."""
    visible = [title for title, sheet in sheets.items() if sheet.sheet_state == "visible"]
    titles = visible or list(sheets)
    if len(titles) > 1:
        titles = [title for title in titles if _holds_numbers(sheets[title])] or titles
    if len(titles) != 1:
        raise InputError(
            f"The workbook has the sheets {listing(titles)}. Choose one with {option('sheet')}."
        )
    return titles[0]


def _holds_numbers(sheet: Any) -> bool:
    top = islice(sheet.iter_rows(values_only=True), TOP_ROWS)
    return any(is_number(cell) for row in top for cell in row if cell is not None)


def _named_sheet(sheets: dict[str, Any], sheet: str | int) -> str:
    by_position = {str(position): title for position, title in enumerate(sheets, 1)}
    by_title = {folded(label_of(title)): title for title in sheets}
    choices = by_position if isinstance(sheet, int) else by_position | by_title
    if (title := choices.get(folded(label_of(sheet)))) is None:
        raise InputError(
            f"There is no sheet {quote(sheet)}. Give one of {listing(sheets)}, or its position "
            f"from 1, with {option('sheet')}."
        )
    return title


def _has_hidden_cells(data: bytes, sheet: Any) -> bool:
    """openpyxl does not tell, when it streams a sheet."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive, archive.open(sheet._worksheet_path) as part:
        window = b""
        while piece := part.read(2**20):
            window = window[-1024:] + piece
            if b"hidden=" in window and _HIDDEN.search(window):
                return True
    return False


def _rows(data: bytes, sheet: Any, notes: list[str]) -> Iterator[Row]:
    from openpyxl.cell.read_only import EMPTY_CELL

    formulas = _formula_rows(data, sheet.title)
    formats = _Formats(notes)
    count = 0
    for number, cells in enumerate(sheet.iter_rows(), 1):
        count += len(cells)
        check_limit(number, _limits.MAX_ROWS, "rows")
        check_limit(count, _limits.MAX_CELLS, "cells")
        values = [formats.value_of(cell) for cell in cells]
        if any(c.value is None and c is not EMPTY_CELL and c.data_type == "n" for c in cells):
            # A formula that was never calculated has no value. It must not pass for missing.
            written = next(row for n, row in formulas if n == number)
            values = [w if v is None else v for v, w in zip(values, written, strict=True)]
            values = [
                None if c.data_type == "str" else v for c, v in zip(cells, values, strict=True)
            ]
        if any(map(label_of, values)):
            yield number, values


def _formula_rows(data: bytes, title: str) -> Iterator[tuple[int, tuple[Any, ...]]]:
    """A second pass over the sheet. As a generator, it costs nothing unless it is needed."""
    yield from enumerate(_sheets(data, formulas=True)[title].iter_rows(values_only=True), 1)


class _Formats:
    """Heeds what a number's format shows that its value does not."""

    def __init__(self, notes: list[str]) -> None:
        self._notes = notes
        self._signs: dict[tuple[int, int, int], str] = {}
        self._units: dict[int, str] = {}  # by column

    def value_of(self, cell: Any) -> Any:
        value = cell.value
        if type(value) not in (int, float) or not cell.has_style:
            return value
        key = cell.column, cell.style_array.numFmtId, cell.style_array.fontId
        if key not in self._signs:
            self._signs[key] = self._inspect(cell)
        return f"{self._signs[key]}{value}" if self._signs[key] else value

    def _inspect(self, cell: Any) -> str:
        """Note what is unusual about a style, and return the "<" or ">" that it shows."""
        style = cell.number_format
        shown = "".join(map("".join, _LITERAL.findall(style))).strip()
        notes = [_PERCENT_NOTE] * style.endswith("%") + [_STRUCK_NOTE] * bool(cell.font.strike)
        if is_unit(shown) and (unit := self._units.setdefault(cell.column, shown)) != shown:
            raise InputError(
                f"row {cell.row}, column {cell.column}: the cell formats show mixed units, "
                f"{quote(unit)} and {quote(shown)}. Convert to one unit."
            )
        self._notes += [note for note in notes if note not in self._notes]
        # A format of several sections shows its sign for some values only.
        return shown[0] if shown.startswith(("<", ">")) and ";" not in style else ""

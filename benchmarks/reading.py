"""Time and peak memory of reading 100,000 and 1,000,000 rows, as ratios from one run.

    python benchmarks/reading.py

The baseline lists the rows with `csv.reader` or openpyxl, and converts and checks nothing. Each
reading has a process of its own. Times are processor times, and memory is the peak beyond that of
a process that only imports the library.
"""

import argparse
import csv
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import openpyxl
from common import in_new_process, print_machine, print_table

Rows = Iterator[list[Any]]


def long_rows(count: int) -> Rows:
    responses = np.random.default_rng(0).normal(300, 20, count).round(4).tolist()
    yield ["animal", "dose", "response"]
    yield from ([i + 1, 10 * (i % 6), response] for i, response in enumerate(responses))


def european_rows(count: int) -> Rows:
    return ([str(cell).replace(".", ",") for cell in row] for row in long_rows(count))


def labelled_rows(count: int) -> Rows:
    rows = long_rows(count)
    yield [*next(rows), "sex", "cage"]
    yield from ([*row, "MF"[i // 6 % 2], f"C{i // 60}"] for i, row in enumerate(rows))


def matrix_rows(count: int) -> Rows:
    """100 samples, and a twentieth as many rows."""
    yield ["gene", *(10 * (i // 20) for i in range(100))]
    values = np.random.default_rng(0).normal(8, 1, (count // 20, 100)).round(4)
    yield from ([f"g{i}", *row.tolist()] for i, row in enumerate(values))


def wide_rows(count: int) -> Rows:
    yield ["control", "5 mg", "10 mg"]
    yield from np.random.default_rng(0).normal(300, 20, (count, 3)).round(4).tolist()


def design_rows(count: int) -> Rows:
    sizes = np.random.default_rng(0).integers(2, 50, (count, 10))
    return (row[: 3 + i % 8].tolist() for i, row in enumerate(sizes))


class Case(NamedTuple):
    name: str
    rows: Callable[[int], Rows]
    reader: str = "read_study"
    delimiter: str | None = ","  # None for a workbook
    encoding: str = "utf-8"

    def write(self, path: Path, count: int) -> None:
        if self.delimiter is None:
            book = openpyxl.Workbook(write_only=True)
            sheet = book.create_sheet()
            for row in self.rows(count):
                sheet.append(row)
            book.save(path)
        else:
            with path.open("w", newline="", encoding=self.encoding) as file:
                csv.writer(file, delimiter=self.delimiter).writerows(self.rows(count))

    def baseline(self, path: Path) -> str:
        if self.delimiter is None:
            return f"list(openpyxl.load_workbook(open({str(path)!r}, 'rb'), True).active.values)"
        file = f"open({str(path)!r}, newline='', encoding={self.encoding!r})"
        return f"list(csv.reader({file}, delimiter={self.delimiter!r}))"


CASES = [
    Case("Long CSV", long_rows),
    Case("UTF-16, decimal commas", european_rows, delimiter=";", encoding="utf-16"),
    Case("With sexes and cages to judge", labelled_rows),
    Case("Wide CSV", wide_rows),
    Case("Matrix, rows / 20 by 100", matrix_rows, reader="read_endpoints"),
    Case("Designs", design_rows, reader="read_designs"),
    Case("Workbook", long_rows, delimiter=None),
]


def cost(statement: str) -> np.ndarray:
    """Seconds and peak MB."""
    seconds, peak = in_new_process(
        "import csv, time, openpyxl\nfrom sdmmsa import read_study\n"
        "from sdmmsa._reading.designs import read_designs\n"
        "from sdmmsa._reading.arrays import read_endpoints\n"
        f"start = time.process_time()\n{statement}\nprint(time.process_time() - start)"
    )
    return np.array([float(seconds), peak])


def table_rows(path: Path, small: int) -> Iterator[list[str]]:
    idle = cost("pass")

    def added(statement: str) -> np.ndarray:
        return np.maximum(cost(statement) - idle, [1e-3, 1])

    for case in CASES:
        previous = None
        for count in (small, 10 * small):
            case.write(path, count)
            ours = added(f"{case.reader}({str(path)!r})")
            ratios = [f"{ratio:.1f}" for ratio in ours / added(case.baseline(path))]
            growth = ["", ""] if previous is None else [f"{r:.1f}" for r in ours / previous]
            yield [case.name, f"{count:,}", f"{ours[0]:.2f}", f"{ours[1]:.0f}", *ratios, *growth]
            previous = ours


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure how reading scales with the rows.")
    parser.add_argument("--rows", type=int, default=100_000, help="rows of the smaller file")
    small = parser.parse_args().rows
    print_machine()
    header = ["File", "Rows", "Seconds", "MB", "Time / baseline", "Memory / baseline"]
    with tempfile.TemporaryDirectory() as folder:
        rows = table_rows(Path(folder) / "data", small)
        print_table("Reading files", [*header, "Growth in time", "Growth in memory"], rows)


if __name__ == "__main__":
    main()

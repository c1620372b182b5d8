"""The lines of a saved calibration, as docs/calibration-format.md describes them.

A table is (m, 3 k + 4): alpha, df, draws, k + 1 sizes, k constants and k errors for each design.
"""

import hashlib
from array import array
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from sdmmsa._report.tables import printable

VERSION = 1
WHOLE = "# sdmmsa calibration, format "
UNFINISHED = "# sdmmsa UNFINISHED calibration, format "
SEAL = "# sha256: "


class Columns(NamedTuple):
    """The parts of a table, in their order."""

    alpha: np.ndarray  # (m,)
    df: np.ndarray  # (m,)
    draws: np.ndarray  # (m,)
    sizes: np.ndarray  # (m, k + 1)
    critical_values: np.ndarray  # (m, k)
    standard_error: np.ndarray  # (m, k)

    @staticmethod
    def of(table: np.ndarray) -> "Columns":
        k = (table.shape[1] - 4) // 3
        return Columns(*table.T[:3], *np.split(table[:, 3:], [k + 1, 2 * k + 1], 1))


def column_names(k: int) -> list[str]:
    numbered = [f"{name}{dose}" for name in ("n", "c", "se") for dose in range(1, k + 1)]
    return ["alpha", "df", "draws", "n0", *numbered]


def field_lines(fields: Mapping[str, object]) -> list[str]:
    return [f"# {name}: {printable(str(value))}".strip() for name, value in fields.items()]


def read_fields(lines: Iterable[str]) -> dict[str, str]:
    parts = (line[2:].partition(":") for line in lines if line.startswith("# "))
    return {name: value.strip() for name, colon, value in parts if colon}


def row_lines(columns: Columns) -> Iterator[str]:
    """`repr` gives the shortest digits that read back as the same float. Padding stays empty."""
    for row in np.column_stack(columns):
        yield ",".join(repr(x).removesuffix(".0") for x in row.tolist()).replace("nan", "")


def read_rows(lines: Iterable[str], width: int) -> np.ndarray:
    """The table in these lines. One that is no row of `width` numbers is a ValueError."""
    numbers = array("d")
    for line in lines:
        cells = line.split(",")
        if len(cells) != width:
            raise ValueError(f"a row has {len(cells)} cells where {width} belong")
        numbers.extend([float(cell or "nan") for cell in cells])
    return np.frombuffer(numbers).reshape(-1, width)


class Checksum:
    """Of all the lines so far, apart from the seals among them."""

    def __init__(self) -> None:
        self._digest = hashlib.sha256()

    def copy(self) -> "Checksum":
        other = Checksum()
        other._digest = self._digest.copy()
        return other

    def add(self, lines: Iterable[str]) -> str:
        """Take in more lines, and return the line that seals them."""
        for line in lines:
            self._digest.update(f"{line}\n".encode())
        return SEAL + self._digest.hexdigest()

    def sealed(self, lines: Iterable[str]) -> bytes:
        """More lines and their seal, ready to write."""
        block = list(lines)
        return "\n".join([*block, self.add(block), ""]).encode()

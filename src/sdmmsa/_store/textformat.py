"""The lines of a saved calibration, as docs/calibration-format.md describes them.

A table is (m, 3 k + 4): alpha, df, draws, k + 1 sizes, k constants and k errors for each design.
"""

import hashlib
from array import array
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from sdmmsa._calibration.designs import Designs
from sdmmsa._calibration.worksheet import CriticalValues
from sdmmsa._text.tables import printable

VERSION = 1
WHOLE = "# sdmmsa calibration, format "
UNFINISHED = "# sdmmsa UNFINISHED calibration, format "
SEAL = "# sha256: "


def join_table(designs: Designs, found: CriticalValues) -> np.ndarray:
    return np.column_stack([designs.alpha, designs.df, found.draws, designs.sizes, *found[:2]])


def split_table(table: np.ndarray) -> tuple[Designs, CriticalValues]:
    k, (alpha, df, draws) = (table.shape[1] - 4) // 3, table.T[:3]
    sizes, values, errors = np.split(table[:, 3:], [k + 1, 2 * k + 1], 1)
    if not ((draws >= 0) & (draws < 2**53) & (np.floor(draws) == draws)).all():
        raise ValueError("draws must be whole numbers of at least 0")
    return Designs(sizes, alpha, df), CriticalValues(values, errors, draws.astype(np.int64))


def column_names(k: int) -> list[str]:
    numbered = [f"{name}{dose}" for name in ("n", "c", "se") for dose in range(1, k + 1)]
    return ["alpha", "df", "draws", "n0", *numbered]


def field_lines(fields: Mapping[str, object]) -> list[str]:
    return [f"# {name}: {printable(str(value))}".strip() for name, value in fields.items()]


def read_fields(lines: Iterable[str]) -> dict[str, str]:
    parts = (line[2:].partition(":") for line in lines if line.startswith("# "))
    return {name: value.strip() for name, colon, value in parts if colon}


def row_lines(table: np.ndarray) -> Iterator[str]:
    """`repr` gives the shortest digits that read back as the same float. Padding stays empty."""
    for row in table:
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

    def __init__(self, earlier: "Checksum | None" = None) -> None:
        self._digest: Any = earlier._digest.copy() if earlier else hashlib.sha256()

    def add(self, lines: Iterable[str]) -> str:
        """Take in more lines, and return the line that seals them."""
        for line in lines:
            self._digest.update(f"{line}\n".encode())
        return SEAL + self._digest.hexdigest()

    def sealed(self, lines: Iterable[str]) -> bytes:
        """More lines and their seal, ready to write."""
        block = list(lines)
        return "\n".join([*block, self.add(block), ""]).encode()

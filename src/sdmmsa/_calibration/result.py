"""What `calibrate` returns."""

from __future__ import annotations

import os
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from sdmmsa._files import write_atomically
from sdmmsa._procedures import PROCEDURES
from sdmmsa._report.tables import data_frame, html_table, html_text, json_ready, text_table

_PRINTED_DESIGNS = 10


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """Critical values for a design, or for a batch of designs. Its arrays are read-only.

    Attributes:
        critical_values: (..., k), on the scale of the procedure's statistic. NaN pads the
            designs that have fewer doses than the longest.
        standard_error: (..., k): the simulation's, or the quadrature's estimate of its error.
        sizes: (..., k + 1), the control first, padded with NaN.
        alpha, df: (...).
        method: "exact", "simulation", or "mixed" if "auto" used both.
        draws: (...): those used for each design, 0 where nothing was simulated.
        device: Where the constants were computed.
    """

    critical_values: np.ndarray
    standard_error: np.ndarray
    sizes: np.ndarray
    alpha: np.ndarray
    df: np.ndarray
    procedure: str
    method: str
    draws: np.ndarray
    seed: int
    device: str

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a text file for `load_calibration`: CSV with a checksum, whatever its name.

        A file at `path` is replaced, in one step, once the new one is whole.
        """
        from sdmmsa._calibration import saved  # which imports this module

        write_atomically(saved.check_path(path), saved.file_content(self, {}))

    def to_dict(self) -> dict[str, Any]:
        """Ready for strict JSON: padding is None, and an infinite df is "inf"."""
        return {each.name: json_ready(getattr(self, each.name)) for each in fields(self)}

    def to_frame(self) -> Any:
        """A pandas frame with a row for each dose of each design, counted in C order from 0."""
        return data_frame(self._columns(None))

    def _columns(self, designs: int | None) -> dict[str, np.ndarray]:
        k = self.critical_values.shape[-1]
        sizes = self.sizes.reshape(-1, k + 1)[:designs]
        design, dose = np.nonzero(np.isfinite(sizes[:, 1:]))
        return {
            "design": design,
            "alpha": self.alpha.ravel()[design],
            "df": self.df.ravel()[design],
            "control_size": sizes[design, 0].astype(np.int64),
            "dose_index": dose + 1,
            "size": sizes[design, dose + 1].astype(np.int64),
            "critical_value": self.critical_values.reshape(-1, k)[design, dose],
            "standard_error": self.standard_error.reshape(-1, k)[design, dose],
            "draws": self.draws.ravel()[design],
        }

    def _display(self, designs: int) -> tuple[list[str], list[str], list[list[str]], list[str]]:
        """Lines above the table, its header and rows, and lines below it."""
        how = self.method
        if self.draws.any():
            how += f", {'up to ' if np.ptp(self.draws) else ''}{self.draws.max():,} draws"
            how += f", seed {self.seed}"
        above = [
            f"Critical values of {PROCEDURES[self.procedure].title}",
            f"({how}; on {self.device})",
        ]
        header = ["design", "alpha", "df", "control n", "dose", "n", "critical value", "error"]
        formats = ["d", "g", "g", "d", "d", "d", ".6f", ".1e"]
        columns = list(self._columns(designs).values())[: len(header)]
        rows = [list(map(format, row, formats)) for row in zip(*columns, strict=True)]
        if self.alpha.ndim == 0:
            header, rows = header[1:], [row[1:] for row in rows]
        more = self.alpha.size - designs
        return above, header, rows, [f"... and {more:,} more designs"] if more > 0 else []

    def _text(self, designs: int) -> str:
        above, header, rows, below = self._display(designs)
        return "\n".join([*above, "", text_table(header, rows), *below])

    def __repr__(self) -> str:
        return self._text(_PRINTED_DESIGNS)

    def _repr_html_(self) -> str:
        above, header, rows, below = self._display(_PRINTED_DESIGNS)
        top, bottom = (f"<p>{html_text(' '.join(lines))}</p>" for lines in (above, below))
        return top + html_table(header, rows) + bottom

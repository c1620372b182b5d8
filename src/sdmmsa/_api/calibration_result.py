"""What `calibrate` returns."""

import os
from dataclasses import dataclass, fields
from typing import Any

from sdmmsa._calibration.record import CalibrationRecord
from sdmmsa._errors import InputError
from sdmmsa._report import calibration as report
from sdmmsa._store import saved
from sdmmsa._store.files import write_atomically
from sdmmsa._text.tables import data_frame, json_ready

_PRINTED_DESIGNS = 10


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(CalibrationRecord):
    """Critical values for a design, or for a batch of designs. Its arrays are read-only.

    Attributes:
        critical_values: (..., k), on the scale of the procedure's statistic. NaN pads the
            designs that have fewer doses than the longest.
        standard_error: (..., k): the simulation's, or the quadrature's estimate of its error.
        sizes: (..., k + 1), the control first, padded with NaN.
        alpha, df: (...).
        method: "exact", "simulation", or "mixed" if "auto" used both.
        draws: (...): those used for each design, 0 where nothing was simulated.
        covariance: (..., k + 1, k + 1), or None for the one-way layout's 1 / `sizes`.
        device: Where the constants were computed.
    """

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a text file for `load_calibration`: CSV with a checksum, whatever its name.

        A file at `path` is replaced, in one step, once the new one is whole.
        """
        write_atomically(saved.check_path(path), saved.file_content(self, {}))

    def to_dict(self) -> dict[str, Any]:
        """Ready for strict JSON: padding is None, and an infinite df is "inf"."""
        return json_ready({each.name: getattr(self, each.name) for each in fields(self)})

    def to_frame(self) -> Any:
        """A pandas frame with a row for each dose of each design, counted in C order from 0."""
        return data_frame(report.columns_of(self, None))

    def __repr__(self) -> str:
        return report.as_text(self, _PRINTED_DESIGNS)

    def _repr_html_(self) -> str:
        return report.as_html(self, _PRINTED_DESIGNS)


def load_calibration(path: str | os.PathLike[str]) -> Calibration:
    """Read the file that `Calibration.save` or `sdmmsa calibrate --output` wrote.

    Every number comes back to the last bit. A file that is damaged, edited, unfinished or of a
    newer format is an `InputError`.
    """
    return Calibration(**vars(saved.read_file(path)[0]))


def check_calibration(calibration: Any) -> None:
    if not isinstance(calibration, Calibration | None):
        raise InputError(
            "calibration must come from calibrate or load_calibration; "
            f"got {type(calibration).__name__}"
        )

"""The settings of one calibration, and the arrays that the methods fill."""

from dataclasses import dataclass, field

import numpy as np

from sdmmsa._calibration.designs import Designs
from sdmmsa._devices import Device
from sdmmsa._kernels.solvers import Estimate
from sdmmsa._procedures.base import Procedure
from sdmmsa._progress import Progress


@dataclass(frozen=True)
class Settings:
    procedure: Procedure
    method: str
    devices: tuple[Device, ...]
    draws: int | None = None
    tolerance: float | None = None
    seed: int = 0


@dataclass
class Job:
    """Axes: m designs, k doses. Constants start as Student's t, which is right for one dose."""

    designs: Designs
    settings: Settings
    progress: Progress
    constants: np.ndarray = field(init=False)  # (m, k), on the scale of the statistic
    errors: np.ndarray = field(init=False)  # (m, k)
    draws: np.ndarray = field(init=False)  # (m,), 0 where nothing was simulated

    def __post_init__(self) -> None:
        self.constants = self.unit(slice(None))
        self.errors = 0 * self.constants
        self.constants *= self.designs.first[:, None]
        self.draws = np.zeros(len(self.designs), np.int64)

    def unit(self, rows: np.ndarray | slice) -> np.ndarray:
        """What turns a constant on Student's scale into the statistic's; NaN for padding."""
        scale = self.designs[rows].scale
        return scale / scale if self.settings.procedure.studentised else scale

    def store(self, rows: np.ndarray, found: Estimate) -> np.ndarray:
        """Keep a kernel's results. Return each design's largest error, infinite if it failed."""
        width = min(found.t.shape[1], self.constants.shape[1])
        unit = self.unit(rows)[:, 1:width]
        # Dose 1 keeps its closed form in full precision.
        self.constants[rows, 1:width] = found.t[:, 1:width] * unit
        self.errors[rows, 1:width] = errors = found.error[:, 1:width] * unit
        return np.where(np.isnan(unit), 0, np.where(np.isnan(errors), np.inf, errors)).max(1)

"""The plain data of planning, from which reports are made."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sdmmsa._checks import ReadOnly


@dataclass(frozen=True, eq=False, repr=False)
class PowerRecord(ReadOnly):
    """`Power` describes the fields."""

    med_probability: np.ndarray
    correct: np.ndarray
    any_effective: np.ndarray
    familywise_error: np.ndarray
    standard_error: np.ndarray
    summary_error: np.ndarray
    effective: np.ndarray
    monotone: np.ndarray
    means: np.ndarray
    sizes: np.ndarray
    sd: np.ndarray
    delta: np.ndarray
    alpha: np.ndarray
    alternative: str
    procedure: str
    method: str
    draws: np.ndarray
    seed: int
    device: str
    group_sd: np.ndarray = None  # type: ignore[assignment]
    equal_var: bool = True
    relative: bool = False

    def __post_init__(self) -> None:
        if self.group_sd is None:
            vars(self)["group_sd"] = np.ones_like(self.means)
        super().__post_init__()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()


@dataclass(frozen=True, eq=False, repr=False)
class SizeRecord(ReadOnly):
    """`SampleSize` describes the fields."""

    sizes: np.ndarray
    power: float
    standard_error: float
    target: float
    goal: str
    details: PowerRecord
    tried_sizes: np.ndarray
    tried_power: np.ndarray

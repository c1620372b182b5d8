"""The minimum effective dose of a dose-response study, on JAX."""

from sdmmsa import kernels
from sdmmsa._analysis import find_med
from sdmmsa._calibration.api import calibrate
from sdmmsa._calibration.result import Calibration
from sdmmsa._calibration.saved import load_calibration
from sdmmsa._data import Study, read_studies, read_study
from sdmmsa._errors import InputError
from sdmmsa._kernels.isotonic import isotonic_blocks, isotonic_means
from sdmmsa._planning.power import power
from sdmmsa._planning.result import Power, SampleSize
from sdmmsa._planning.sample_size import sample_size
from sdmmsa._result import MedResult

__all__ = [
    "Calibration",
    "InputError",
    "MedResult",
    "Power",
    "SampleSize",
    "Study",
    "calibrate",
    "find_med",
    "isotonic_blocks",
    "isotonic_means",
    "kernels",
    "load_calibration",
    "power",
    "read_studies",
    "read_study",
    "sample_size",
]

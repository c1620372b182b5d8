"""Studies, and the readers that make them."""

from sdmmsa._data._read import read_study
from sdmmsa._data._study import Study

__all__ = ["Study", "read_study"]

"""Studies, and the readers that make them.

A file becomes rows (`_source`, `_text`, `_workbook`), then named columns (`_header`, `_table`).
`_layout` decides what each column is for, and `_assemble` makes the studies from them.
`_context` and `_averages` look for rows that do not belong in a study.
"""

from sdmmsa._data._designs import Designs, read_designs
from sdmmsa._data._read import read_studies, read_study
from sdmmsa._data._study import Study

__all__ = ["Designs", "Study", "read_designs", "read_studies", "read_study"]

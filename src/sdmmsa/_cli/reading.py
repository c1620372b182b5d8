"""A flag for each option of `read_studies`."""

import argparse
import csv
from typing import Any

from sdmmsa._reading.studies import read_studies
from sdmmsa._study.study import Study


def _comma_separated(text: str) -> list[str]:
    try:
        return next(csv.reader([text], skipinitialspace=True, strict=True))
    except csv.Error:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list such as none,low,high") from None


def _column(meaning: str, **settings: Any) -> dict[str, Any]:
    return {"metavar": "COLUMN", "help": meaning, **settings}


FLAGS: dict[str, dict[str, Any]] = {
    "dose": _column("the column of doses"),
    "response": _column("a column of responses; repeat for several endpoints", action="append"),
    "by": _column("analyse this column's subgroups separately; may be repeated", action="append"),
    "control": {"metavar": "DOSE", "help": "the control group (default: the lowest dose)"},
    "order": {
        "metavar": "A,B,C",
        "type": _comma_separated,
        "help": "every group, control first, where the labels do not show the order",
    },
    "layout": {
        "choices": ("long", "summary", "wide"),
        "help": "a row for each subject, a row for each dose, or a column for each dose",
    },
    "n": _column("a summary's group sizes"),
    "mean": _column("a summary's means"),
    "sd": _column("a summary's standard deviations"),
    "se": _column("a summary's standard errors"),
    "decimal": {"metavar": "MARK", "help": "the decimal mark: . or ,"},
    "encoding": {"metavar": "NAME", "help": "of a text file, such as cp1250"},
    "sheet": {"metavar": "NAME", "help": "of a workbook: its name, or its position from 1"},
    "header_row": {"metavar": "ROW", "type": int, "help": "the row of column names, from 1"},
}


def add_flags(parser: argparse._ActionsContainer) -> None:
    for name, settings in FLAGS.items():
        parser.add_argument(f"--{name.replace('_', '-')}", **settings)


def read(arguments: argparse.Namespace) -> list[Study]:
    """The studies in `arguments.file`."""
    return read_studies(arguments.file, **{name: getattr(arguments, name) for name in FLAGS})

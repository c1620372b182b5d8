"""Phrases that the report, the warnings and the plot share."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sdmmsa._report.numbers import exact

if TYPE_CHECKING:
    from sdmmsa._data import Study
    from sdmmsa._result import MedResult


def dose_text(study: Study, group: int) -> str:
    """A group's label, with the study's unit if it is a bare number."""
    label = study.labels[group]
    bare = study.unit and label[-1:].isdigit() and study.unit not in label
    return f"{label} {study.unit}" if bare else label


def dose_phrase(study: Study, group: int) -> str:
    """A group as a sentence names it."""
    return "the control" if group == 0 else f"dose {dose_text(study, group)}"


def med_text(result: MedResult) -> str:
    """The label of the MED, or "none"."""
    index = result.med_index
    return "none" if index is None else dose_text(result.study, index)


def effect_phrase(result: MedResult) -> str:
    """What an effective dose does to the mean response."""
    side = "above" if result.alternative == "greater" else "below"
    margin = f"more than {exact(result.delta)} " if result.delta else ""
    return f"{margin}{side} the control's"


def counted(count: int, noun: str) -> str:
    """Such as "1 dose" and "9 doses"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def ordinal(number: int) -> str:
    """Such as "1st", "12th" and "22nd"."""
    endings = {} if number % 100 in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}
    return f"{number}{endings.get(number % 10, 'th')}"

"""Phrases that the report and the plot share."""

from sdmmsa._inference.findings import Findings
from sdmmsa._study.words import dose_text
from sdmmsa._text.rounding import exact


def med_text(result: Findings) -> str:
    """The label of the MED, or "none"."""
    index = result.med_index
    return "none" if index is None else dose_text(result.study, index)


def effect_phrase(result: Findings) -> str:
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

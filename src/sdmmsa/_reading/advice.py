"""Advice that works when it is pasted, into Python or onto the command line."""

import re
import shlex
from collections.abc import Iterable


def give(name: str, *values: str) -> str:
    """An option with its value, or with a list of them: by='Hour' (--by Hour)."""
    return f"{name}={_one_or_list(values)!r} ({_flags(flag_of(name), values)})"


def flag_of(name: str) -> str:
    """The flag for an option, less its dashes."""
    return "covariate" if name == "covariates" else name.replace("_", "-")


def give_rows(name: str, column: str, labels: Iterable[str]) -> str:
    """`where` or `exclude`, with these labels of a column."""
    labels = tuple(labels)
    pairs = (f"{column}={label}" for label in labels)
    return f"{name}={ {column: _one_or_list(labels)}!r} ({_flags(name, pairs)})"


def _one_or_list(values: tuple[str, ...]) -> str | list[str]:
    return values[0] if len(values) == 1 else list(values)


def _flags(name: str, values: Iterable[str]) -> str:
    # After a space, a value that starts with a dash would be taken for a flag.
    return " ".join(f"--{name}{'=' if v.startswith('-') else ' '}{_word(v)}" for v in values)


def _word(text: str) -> str:
    if re.fullmatch(r"[\w=:./+-]+", text):
        return text
    # Windows knows only double quotes, within which other shells still heed these signs.
    return shlex.quote(text) if set(text) & set('"$`\\!') else f'"{text}"'

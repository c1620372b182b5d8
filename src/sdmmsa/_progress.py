"""A progress bar for long runs."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_DELAY_SECONDS = 2.0


class Progress:
    """Counts work done against work known so far. With no bar it does nothing."""

    def __init__(self, bar: Any = None) -> None:
        self._bar = bar

    def expect(self, count: int) -> None:
        if self._bar is not None:
            self._bar.total += count

    def advance(self, count: int) -> None:
        if self._bar is not None:
            self._bar.update(count)


@contextmanager
def progress_bar(show: bool | None, total: int, unit: str) -> Iterator[Progress]:
    """None shows a bar on a terminal or in a notebook, once the run has taken a while."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if show is None else show):
        yield Progress()
        return
    with warnings.catch_warnings():
        # In a notebook without widgets tqdm warns, and then draws a text bar that serves.
        warnings.simplefilter("ignore")
        from tqdm.auto import tqdm
    with tqdm(total=total, unit=unit, delay=0 if show else _DELAY_SECONDS, leave=bool(show)) as bar:
        yield Progress(bar)

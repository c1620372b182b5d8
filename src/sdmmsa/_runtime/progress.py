"""A progress bar for long runs."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_DELAY_SECONDS = 2.0


def scaled(advance: Callable[[int], object], total: int, own: int) -> Callable[[int], None]:
    done = 0

    def step(count: int) -> None:
        nonlocal done
        advance((done + count) * total // own - done * total // own)
        done += count

    return step


class Progress:
    """Counts work done against work known so far. With no bar it does nothing.

    A design may turn out to need several passes. A bar that began with a total keeps it, since it
    is the number that the user knows, and shows the share of the work that is done.
    """

    def __init__(self, bar: Any = None) -> None:
        self._bar = bar
        self._done: int = 0 if bar is None else bar.n
        self._total: int = 0 if bar is None else bar.total
        self._known = self._total

    def expect(self, count: int) -> None:
        self._known += count

    def in_steps(self, steps: int, count: int) -> Callable[[int], None]:
        """`advance`, for `count` units of work that are done in `steps` steps."""
        return scaled(self.advance, count, steps)

    def advance(self, count: int) -> None:
        self._done += count
        if self._bar is not None and self._known:
            self._bar.total = self._total or self._known
            self._bar.update(self._bar.total * self._done // self._known - self._bar.n)


@contextmanager
def progress_bar(show: bool | None, total: int, unit: str, done: int = 0) -> Iterator[Progress]:
    """None shows a bar on a terminal or in a notebook, once the run has taken a while."""
    stream = sys.stderr
    if stream is None or getattr(stream, "closed", False):
        show = False
    if not (("ipykernel" in sys.modules or stream.isatty()) if show is None else show):
        yield Progress()
        return
    with warnings.catch_warnings():
        # In a notebook without widgets tqdm warns, and then draws a text bar that serves.
        warnings.simplefilter("ignore")
        from tqdm.auto import tqdm
    delay = 0 if show else _DELAY_SECONDS
    # With `miniters` left to itself, tqdm goes quiet for long when fast work turns slow.
    with tqdm(
        total=total, initial=done, unit=unit, delay=delay, leave=bool(show), miniters=0
    ) as bar:
        yield Progress(bar)

"""Running the permutation kernel, and counting the arrangements that reach a statistic.

Axes: q queries, p patterns, n places, b arrangements in a block.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from jax import Array

from sdmmsa._calibration import host
from sdmmsa._calibration.settings import Settings
from sdmmsa._kernels.arrays import on_host, xp
from sdmmsa._kernels.permutation import Pattern, Statistic, shuffled_scores
from sdmmsa._permutation.arrangements import BLOCK
from sdmmsa._runtime.progress import Progress

# Arrangements with equal statistics may round differently, and a tie is a hit.
_TIE = 1e-10
_SHARED_BITS, _ITEMS = 2**21, 2048  # in one run
_FEWEST_PLACES = 64
_SORTING_PAYS = 8  # queries of one pattern
# NumPy's time for one group at one place of a block, counted thrice as this kernel compiles fast.
_HOST_SECONDS = 2e-5


@dataclass(frozen=True)
class ShuffleKernel:
    """(b,): the statistic of one pattern, under one of the shared (blocks, n, b) bits."""

    statistic: Statistic
    tails: int = 1

    def __call__(self, item: tuple[Pattern, Any], bits: Array) -> Array:
        pattern, block = item
        scores = shuffled_scores(self.statistic, pattern, lambda place: bits[block, place])
        return (xp.abs(scores) if self.tails == 2 else scores).max(0)

    @staticmethod
    def bytes(groups: int) -> int:
        return 64 * (groups + 1) * BLOCK


@dataclass(frozen=True)
class Shuffler:
    kernel: ShuffleKernel
    patterns: Pattern
    settings: Settings
    progress: Progress

    def hits(
        self,
        pattern: np.ndarray,
        statistic: np.ndarray,
        bits_of: Callable[[int], np.ndarray],
        arrangements: range,
    ) -> np.ndarray:
        """(q,): how many of these arrangements, which start a block, reach each statistic."""
        order = np.argsort(pattern, kind="stable")
        rows, firsts = np.unique(pattern[order], return_index=True)
        queries = np.split(order, firsts[1:])
        bar, hits = statistic - _TIE * np.maximum(np.abs(statistic), 1), np.zeros(len(pattern))
        places = max(1 << (self.patterns.starts.shape[1] - 1).bit_length(), _FEWEST_PLACES)
        bits = np.zeros((max(_SHARED_BITS // (places * BLOCK), 1), places, BLOCK), np.uint32)
        blocks = range(arrangements.start // BLOCK, -(-arrangements.stop // BLOCK))
        self.progress.expect(len(rows) * len(blocks))
        for start in range(0, len(blocks), len(bits)):
            part = blocks[start : start + len(bits)]
            for slot, made in zip(bits, map(bits_of, part), strict=False):
                slot[: len(made)] = made
            for first in range(0, len(rows), size := _ITEMS // len(part)):
                values = self._shuffled(rows[first : first + size], bits, len(part))
                values = values[:, : arrangements.stop - part.start * BLOCK]
                for null, own in zip(values, queries[first : first + size], strict=True):
                    hits[own] += _at_least(null, bar[own])
        return hits

    def _shuffled(self, rows: np.ndarray, bits: np.ndarray, blocks: int) -> np.ndarray:
        """(p, blocks * b)"""
        ties, sizes, *by_place = (each[np.repeat(rows, blocks)] for each in self.patterns)
        more = (0, 0), (0, bits.shape[1] - by_place[0].shape[1])
        patterns = Pattern(ties, sizes, *(np.pad(each, more) for each in by_place))
        block = np.tile(np.arange(blocks, dtype=np.int32), len(rows))
        work = _HOST_SECONDS * (sizes.sum(1) * (np.count_nonzero(sizes, 1) + 1)).sum()
        shape = self.kernel, sizes.shape[1], bits.shape
        if self.settings.may_skip_compiling and host.still_quicker(shape, work):
            values = np.array([self._on_host(patterns, i, bits, b) for i, b in enumerate(block)])
            self.progress.advance(len(block))
        else:
            values = self.settings.run(
                self.kernel,
                (patterns, block),
                bits,
                item_bytes=self.kernel.bytes(sizes.shape[1]),
                advance=self.progress.advance,
            )
        return values.reshape(len(rows), -1)

    def _on_host(self, patterns: Pattern, row: int, bits: Any, block: int) -> Array:
        one = Pattern._make(each[row] for each in patterns)
        with on_host():
            return self.kernel((one._replace(sizes=one.sizes[one.sizes > 0]), block), bits)


def _at_least(null: np.ndarray, bars: np.ndarray) -> Any:
    if len(bars) < _SORTING_PAYS:
        return [np.count_nonzero(null >= bar) for bar in bars]
    return len(null) - np.searchsorted(np.sort(null), bars)

"""The bits that deal groups to places, in blocks of b arrangements: at random, or all in turn."""

import math
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

BLOCK = 4096


@dataclass(frozen=True)
class RandomArrangements:
    seed: int

    def bits(self, places: int, block: int) -> np.ndarray:
        """(places, b). A place's bits do not depend on how many places follow."""
        stream = np.random.SFC64(np.random.SeedSequence(self.seed, spawn_key=(block,)))
        return stream.random_raw(places * BLOCK // 2).view(np.uint32).reshape(places, BLOCK)


@dataclass(frozen=True)
class AllArrangements:
    """In dictionary order. The last one fills its block."""

    sizes: tuple[int, ...]

    def __len__(self) -> int:
        return math.prod(map(math.comb, accumulate(self.sizes), self.sizes))

    def bits(self, places: int, block: int) -> np.ndarray:
        """(places, b), where `places` is the sum of the sizes."""
        column, ways = np.arange(BLOCK), np.full(BLOCK, len(self))  # to deal what is left
        index = np.minimum(block * BLOCK + column, ways - 1)
        edges = np.repeat(np.cumsum([0, *self.sizes])[:, None], BLOCK, 1)
        bits = np.empty((places, BLOCK), np.uint32)
        for place, left in enumerate(range(places, 0, -1)):
            pick = index * left // ways
            among = pick < edges
            group = len(self.sizes) - among.sum(0)
            low, high = edges[group, column], edges[group + 1, column]
            index, ways = index - ways * low // left, ways * (high - low) // left
            edges -= among
            bits[place] = (pick + 0.5) * (2**32 / left)
        return bits


Source = RandomArrangements | AllArrangements

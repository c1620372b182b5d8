"""The bits that deal groups to places, in blocks of b arrangements: at random, or all in turn."""

import math

import numpy as np

BLOCK = 4096


def drawn(seed: int, places: int, block: int) -> np.ndarray:
    """(places, b). A place's bits depend on the seed and the block, and not on how many follow."""
    stream = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(block,)))
    return stream.random_raw(places * BLOCK // 2).view(np.uint32).reshape(places, BLOCK)


def how_many(sizes: np.ndarray) -> int:
    return math.prod(map(math.comb, np.cumsum(sizes).tolist(), sizes.tolist()))


def listed(sizes: np.ndarray, block: int) -> np.ndarray:
    """(places, b): the arrangements in dictionary order. The last one fills its block."""
    places, column = int(sizes.sum()), np.arange(BLOCK)
    ways = np.full(BLOCK, how_many(sizes))  # to deal the places that are left
    index = np.minimum(block * BLOCK + column, ways - 1)
    edges = np.repeat(np.append(0, np.cumsum(sizes))[:, None], BLOCK, 1)
    bits = np.empty((places, BLOCK), np.uint32)
    for place, left in enumerate(range(places, 0, -1)):
        pick = index * left // ways
        among = pick < edges
        group = len(sizes) - among.sum(0)
        low, high = edges[group, column], edges[group + 1, column]
        index, ways = index - ways * low // left, ways * (high - low) // left
        edges -= among
        bits[place] = (pick + 0.5) * (2**32 / left)
    return bits

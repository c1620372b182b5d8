"""`isotonic_means` against a threaded Numba PAVA, and against a plain copy of the same array."""

import time
from collections.abc import Iterator
from functools import partial

import jax
import numpy as np
from baselines import pava
from common import print_machine, print_table, seconds_in_turn

import sdmmsa

ROWS = 2**18


def compare(dtype: type, doses: int) -> tuple[object, ...]:
    rng = np.random.default_rng(0)
    means, sizes = rng.normal(size=(ROWS, doses)).astype(dtype), rng.integers(5, 21, doses)
    sizes = sizes.astype(dtype)
    with jax.enable_x64(dtype is np.float64):
        fit = partial(sdmmsa.isotonic_means, *jax.device_put((means, sizes)))
        np.testing.assert_allclose(fit(), pava(means, sizes), atol=20 * np.finfo(dtype).eps)
        numba, ours, copy = seconds_in_turn(partial(pava, means, sizes), fit, means.copy, rounds=9)
    times = (f"{1e3 * taken:.1f}" for taken in (numba, ours, copy))
    return dtype.__name__, doses, *times, f"{numba / ours:.1f}"


def compile_times() -> Iterator[tuple[object, ...]]:
    for doses in (5, 16, 64, 1000):
        start = time.perf_counter()
        sdmmsa.isotonic_means.lower(np.zeros((1024, doses), np.float32)).compile()
        yield doses, f"{time.perf_counter() - start:.2f}"


def main() -> None:
    jax.config.update("jax_enable_compilation_cache", False)
    print_machine()
    print_table(
        f"{ROWS:,} rows that share their sizes, in milliseconds",
        ("Type", "Doses", "Numba", "sdmmsa", "A copy", "Times faster"),
        (
            compare(dtype, doses)
            for dtype in (np.float32, np.float64)
            for doses in (5, 9, 16, 32, 64)
        ),
    )
    print_table("Compiling", ("Doses", "Seconds"), compile_times())


if __name__ == "__main__":
    main()

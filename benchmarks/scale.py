"""How time and memory grow from 10,000 distinct nine-dose designs to 100,000.

Each size runs in a process of its own, after a small batch that warms it up. A machine's speed
drifts over minutes, so the smaller batch's time is the mean of runs before and after the larger.
"""

import argparse
import json
import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np
from common import distinct_designs, in_new_process, print_machine, print_table

import sdmmsa

DOSES = 9
WARM_UP = 1000
CASES = {
    "simulation, unequal sizes": ("simulation", False),
    "exact, equal dose groups": ("exact", True),
    "exact, unequal sizes": ("exact", False),
}


def measure(case: str, count: int, repeats: int) -> None:
    """Print the figures of one size of batch."""
    method, equal = CASES[case]
    # A GPU compiles for the size of the batch, so it warms up on the whole.
    warm_up = min(count, WARM_UP) if jax.default_backend() == "cpu" else count

    def run(designs: int) -> tuple[float, int]:
        sizes, df = distinct_designs(designs, DOSES, equal)
        start = time.perf_counter()
        found = sdmmsa.calibrate(sizes, df=df, method=method, progress=False)
        seconds, arrays = time.perf_counter() - start, [sizes, df, *vars(found).values()]
        return seconds, sum(value.nbytes for value in arrays if isinstance(value, np.ndarray))

    run(warm_up)
    seconds, results = np.mean([run(count) for _ in range(repeats)], 0)
    device = (jax.devices()[0].memory_stats() or {}).get("peak_bytes_in_use")
    print(json.dumps([seconds, results / 1e6, device and device / 1e6]))


def rows(cases: list[str], count: int) -> Iterator[list[str]]:
    start = f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r}); import scale; "
    for case in cases:
        # The compiler's peak would hide any growth, so a first run fills the cache for the others.
        with tempfile.TemporaryDirectory() as cache:
            os.environ["JAX_COMPILATION_CACHE_DIR"] = cache
            runs = [
                in_new_process(start + f"scale.measure({case!r}, {designs}, {repeats})")
                for designs, repeats in ((count, 4), (10 * count, 1), (count, 4))
            ]
        peaks = [peak for _, peak in runs]
        seconds, results, on_device = zip(*(json.loads(out) for out, _ in runs), strict=True)
        before, large, after = seconds
        yield [
            case,
            f"{before:.1f}, {after:.1f}",
            f"{2 * large / (before + after):.2f}",
            *(f"{peaks[run]:.0f}" for run in (0, 2, 1)),
            f"{results[1] - results[2]:.0f}",
            f"{(peaks[1] - results[1]) / (peaks[2] - results[2]):.2f}",
            f"{on_device[1]:.0f}" if on_device[1] else "-",
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--designs", type=int, default=10_000, help="in the smaller batch")
    parser.add_argument("--case", choices=CASES, action="append", help="default: all")
    arguments = parser.parse_args()
    small, large = f"{arguments.designs:,}", f"{10 * arguments.designs:,}"
    header = [
        "Method",
        f"Seconds, {small}, before and after",
        "Time ratio",
        f"Peak MB, {small}, compiling",
        f"Peak MB, {small}",
        f"Peak MB, {large}",
        "Growth of inputs and results, MB",
        "Memory ratio without them",
        "Device peak MB",
    ]
    title = (
        f"{large} designs against {small}. Targets: a time ratio of at most 11, a memory ratio "
        "of 1, and a peak within 1,500 MB for 10,000 designs."
    )
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    print_table(title, header, rows(arguments.case or list(CASES), arguments.designs))
    print()
    print_machine()  # Last: it starts JAX, which would take the GPU's memory from the children.


if __name__ == "__main__":
    main()

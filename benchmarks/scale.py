"""How time and memory grow from 10,000 distinct nine-dose designs to 100,000.

Each batch runs in a process of its own, after a small one that warms it up.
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


def measure(case: str, count: int) -> None:
    """Print the figures of one batch."""
    method, equal = CASES[case]
    # A GPU compiles for the size of the batch, so it warms up on the whole.
    warm_up = min(count, WARM_UP) if jax.default_backend() == "cpu" else count
    for designs in (warm_up, count):
        sizes, df = distinct_designs(designs, DOSES, equal)
        start = time.perf_counter()
        found = sdmmsa.calibrate(sizes, df=df, method=method, progress=False)
        seconds = time.perf_counter() - start
    arrays = [sizes, df, *vars(found).values()]
    results = sum(value.nbytes for value in arrays if isinstance(value, np.ndarray))
    device = (jax.devices()[0].memory_stats() or {}).get("peak_bytes_in_use")
    print(json.dumps([seconds, results / 1e6, device and device / 1e6]))


def rows(cases: list[str], count: int) -> Iterator[list[str]]:
    start = f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r}); import scale; "
    for case in cases:
        # The compiler's peak would hide any growth, so a first run fills the cache for the others.
        with tempfile.TemporaryDirectory() as cache:
            os.environ["JAX_COMPILATION_CACHE_DIR"] = cache
            runs = [
                in_new_process(start + f"scale.measure({case!r}, {designs})")
                for designs in (count, count, 10 * count)
            ]
        peaks = [peak for _, peak in runs]
        seconds, results, on_device = zip(*(json.loads(out) for out, _ in runs), strict=True)
        yield [
            case,
            f"{seconds[1]:.1f}",
            f"{seconds[2] / seconds[1]:.2f}",
            *(f"{peak:.0f}" for peak in peaks),
            f"{results[2] - results[1]:.0f}",
            f"{(peaks[2] - results[2]) / (peaks[1] - results[1]):.2f}",
            f"{on_device[2]:.0f}" if on_device[2] else "-",
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--designs", type=int, default=10_000, help="in the smaller batch")
    parser.add_argument("--case", choices=CASES, action="append", help="default: all")
    arguments = parser.parse_args()
    small, large = f"{arguments.designs:,}", f"{10 * arguments.designs:,}"
    header = [
        "Method",
        f"Seconds, {small}",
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

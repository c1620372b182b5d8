"""Time and peak memory of reading 100,000 and 1,000,000 rows, as ratios from one run.

    python benchmarks/reading.py

Each reading has a process of its own, so that its peak memory is its own (Linux and macOS).
The baseline is the least that Python can do: list(csv.reader(file)), which converts and checks
nothing. Times are processor times.
"""

import argparse
import csv
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from sdmmsa._data import read_designs, read_study

Rows = Iterator[list[Any]]


def study_rows(count: int) -> Rows:
    rng = np.random.default_rng(0)
    yield ["animal", "dose", "response"]
    for animal in range(count):
        yield [animal + 1, 10 * (animal % 6), round(rng.normal(300, 20), 4)]


def european_rows(count: int) -> Rows:
    for row in study_rows(count):
        yield [str(cell).replace(".", ",") for cell in row]


def design_rows(count: int) -> Rows:
    rng = np.random.default_rng(0)
    for design in range(count):
        yield rng.integers(2, 50, 3 + design % 8).tolist()


# Name: the rows, the delimiter, the encoding and the reader.
CASES: dict[str, tuple[Callable[[int], Rows], str, str, Callable[[Path], Any]]] = {
    "long CSV": (study_rows, ",", "utf-8", read_study),
    "UTF-16, decimal commas": (european_rows, ";", "utf-16", read_study),
    "designs": (design_rows, ",", "utf-8", read_designs),
}


def peak_bytes() -> int:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def measure(case: str, path: Path, baseline: bool) -> tuple[float, int]:
    """Seconds, and the rise in peak memory."""
    _, delimiter, encoding, reader = CASES[case]
    before, start = peak_bytes(), time.process_time()
    if baseline:
        with path.open(newline="", encoding=encoding) as file:
            list(csv.reader(file, delimiter=delimiter))
    else:
        reader(path)
    return time.process_time() - start, peak_bytes() - before


def measure_apart(case: str, path: Path, baseline: bool) -> tuple[float, int]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, case, path, baseline).result()


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure how reading scales with the rows.")
    parser.add_argument("--rows", type=int, default=100_000, help="rows of the smaller file")
    small = parser.parse_args().rows
    print(f"{'':24}{'rows':>10}{'s':>7}{'MB':>6}{'time / csv':>12}{'memory / csv':>14}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.csv"
        for case, (rows, delimiter, encoding, _) in CASES.items():
            costs = []
            for count in (small, 10 * small):
                with path.open("w", newline="", encoding=encoding) as file:
                    csv.writer(file, delimiter=delimiter).writerows(rows(count))
                seconds, memory = measure_apart(case, path, baseline=False)
                least_seconds, least_memory = measure_apart(case, path, baseline=True)
                costs.append((seconds, max(memory, 1)))
                print(
                    f"{case:24}{count:10,}{seconds:7.2f}{memory / 1e6:6.0f}"
                    f"{seconds / least_seconds:12.1f}{memory / max(least_memory, 1):14.1f}"
                )
            time_ratio, memory_ratio = np.divide(costs[1], costs[0])
            print(f"  ten times the rows: {time_ratio:.1f} x time, {memory_ratio:.1f} x memory")


if __name__ == "__main__":
    main()

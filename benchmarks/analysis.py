"""`find_med` against SciPy's `dunnett`, and the whole command against starting Python."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from common import print_machine, print_table, seconds_in_turn
from scipy import stats

import sdmmsa

# The trout study's design, means and pooled deviation (OECD 2006, annex, p. 113).
SIZES = np.array([18, 10, 9, 10, 10, 8])
MEANS, POOLED_SD = np.array([53.1, 52.7, 45.2, 47.1, 44.8, 46.6]), 7.251
GROUP = np.repeat(np.arange(len(SIZES)), SIZES)
ENDPOINTS = 10_000


def trout() -> np.ndarray:
    """Made-up observations that have the study's summary."""
    noise = np.random.default_rng(0).normal(size=len(GROUP))
    noise -= (np.bincount(GROUP, noise) / SIZES)[GROUP]
    return MEANS[GROUP] + noise * POOLED_SD / noise.std(ddof=len(SIZES))


def dunnett(response: np.ndarray) -> object:
    control, *doses = np.split(response, np.cumsum(SIZES)[:-1])
    return stats.dunnett(*doses, control=control, alternative="less").confidence_interval()


def find_meds(responses: np.ndarray) -> object:
    studies = [sdmmsa.Study.from_observations(GROUP, each) for each in responses]
    return sdmmsa.find_med(studies, alternative="less")


def in_python() -> Iterator[tuple[str, ...]]:
    rng = np.random.default_rng(1)
    screen = rng.uniform(0, 2, (ENDPOINTS, 1)) * MEANS[GROUP]
    screen += rng.normal(0, POOLED_SD, screen.shape)
    works = {
        "SciPy's `dunnett` with its confidence interval": partial(dunnett, trout()),
        "`find_med` with p-values and bounds": partial(find_meds, trout()[None]),
        f"The same for {ENDPOINTS:,} endpoints": partial(find_meds, screen),
    }
    times = seconds_in_turn(*works.values())
    for name, taken in zip(works, times, strict=True):
        yield name, f"{taken:.3f}", f"{taken / times[0]:.2f}"


def whole_processes(folder: Path) -> list[tuple[str, ...]]:
    path = folder / "trout.csv"
    np.savetxt(path, np.c_[GROUP, trout()], "%.10g", ",", header="dose,response", comments="")
    environment = {name: value for name, value in os.environ.items() if "_CACHE" not in name}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # It would slow every import.
    environment["XDG_CACHE_HOME"] = str(folder)

    def python(*arguments: object) -> None:
        subprocess.run(
            [sys.executable, *arguments], env=environment, check=True, capture_output=True
        )

    command = partial(python, "-m", "sdmmsa", "med", path, "--alternative", "less")
    python("-m", "sdmmsa", "--help")
    start = time.perf_counter()
    command()
    first = time.perf_counter() - start
    baseline = partial(python, "-c", "import jax, scipy.stats; jax.devices()")
    starting, repeat = seconds_in_turn(baseline, command)
    times = {
        "Starting Python, JAX and `scipy.stats`": starting,
        "`sdmmsa med`, a repeat run": repeat,
        "`sdmmsa med`, with nothing cached": first,
    }
    return [(name, f"{taken:.2f}", f"{taken / starting:.2f}") for name, taken in times.items()]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:  # Before this process claims a GPU's memory.
        processes = whole_processes(Path(folder))
    print_machine()
    print_table("From observations, warm", ("Work", "Seconds", "Ratio"), in_python())
    print_table("A whole process", ("Work", "Seconds", "Ratio"), processes)


if __name__ == "__main__":
    main()

"""Designs, timing, memory and tables for the benchmarks."""

import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence

import jax
import numpy as np


def distinct_designs(count: int, doses: int, equal: bool) -> tuple[np.ndarray, np.ndarray]:
    """Sizes and df, in one mix for every count. So many equal designs must differ in df too."""
    sizes = np.random.default_rng(0).integers(5, 21, (count, 2 if equal else doses + 1))
    if equal:
        sizes = sizes[:, [0] + [1] * doses]
    return sizes, (sizes - 1).sum(1) - np.arange(count) / count


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The best time of several, after a run that warms up."""
    jax.block_until_ready(work())
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        jax.block_until_ready(work())
        times.append(time.perf_counter() - start)
    return min(times)


def seconds_in_turn(*works: Callable[[], object], rounds: int = 7) -> list[float]:
    """The best time of each. They take turns, so that a busy spell does not hit only one."""
    return np.min([[seconds(work, 1) for work in works] for _ in range(rounds)], 0).tolist()


def in_new_process(code: str) -> tuple[str, float]:
    """What Python code prints, and its process's peak resident memory in MB. Needs Linux."""
    # Unlike ru_maxrss, VmHWM is not inherited from this process.
    peak = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    command = [sys.executable, "-c", f"{code}\n{peak}"]
    lines = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.split(
        "\n"
    )
    return "\n".join(lines[:-2]), int(lines[-2]) * 1024 / 1e6


def print_machine() -> None:
    print(
        f"Device: {jax.devices()[0].device_kind}; {os.cpu_count()} {platform.machine()} cores; "
        f"Python {platform.python_version()}, JAX {jax.__version__}"
    )


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """In Markdown, each row as soon as it is ready."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)

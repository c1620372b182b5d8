"""Timing, memory and tables for the benchmarks."""

import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence

import jax


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The best time of several, after a run that warms up."""
    jax.block_until_ready(work())
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        jax.block_until_ready(work())
        times.append(time.perf_counter() - start)
    return min(times)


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

"""Calibrating into a file, a block of designs at a time, so that a broken run can go on.

A design's result does not depend on its batch, so it does not matter where the blocks end.
"""

import hashlib
import os
import time
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import jax
import numpy as np

from sdmmsa._batching import is_serial
from sdmmsa._calibration import saved
from sdmmsa._calibration.api import method_used, solve
from sdmmsa._calibration.designs import Designs, kinds
from sdmmsa._calibration.job import Settings
from sdmmsa._calibration.journal import Journal, describe_differences, named, open_journal
from sdmmsa._calibration.result import Calibration
from sdmmsa._calibration.textformat import Columns
from sdmmsa._cluster import check_same_everywhere, exchange, spans_processes
from sdmmsa._devices import describe_devices
from sdmmsa._errors import InputError
from sdmmsa._files import replace_through
from sdmmsa._progress import progress_bar

_BLOCK_SECONDS = 5.0
_CPU_BLOCK, _ACCELERATOR_BLOCK = 16, 512  # designs that keep one device busy
_LARGEST_BLOCK = 2**16
_GO, _STOP = "go", "stop"


def calibrate_into(
    output: str,
    designs: Designs,
    shape: tuple[int, ...],
    settings: Settings,
    tell: Callable[[str], None],
) -> Calibration | None:
    """Of several processes, the first alone touches files and gets the result. The others help."""
    list(kinds(designs, settings.procedure))  # A design beyond a limit is refused before any work.
    if spans_processes(settings.devices):
        check_same_everywhere(_identity(designs, settings), settings.devices)
        if jax.process_index() != _leader(settings):
            _follow(designs, settings)
            return None
    try:
        calibration = _lead(Path(os.path.realpath(output)), designs, shape, settings, tell)
    except Exception as error:
        _announce(f"{_STOP} {error}", settings)
        raise
    _announce(_STOP, settings)
    return calibration


def _leader(settings: Settings) -> int:
    return min(device.process_index for device in settings.devices)


def _announce(order: str, settings: Settings) -> str:
    """What the leader says."""
    if not spans_processes(settings.devices):
        return order
    return exchange(order.encode(errors="replace"), settings.devices)[_leader(settings)].decode()


def _follow(designs: Designs, settings: Settings) -> None:
    while True:
        order, _, details = _announce("", settings).partition(" ")
        if order == _STOP:
            break
        with suppress(InputError):  # The leader meets it too, and then says so.
            solve(designs[slice(*map(int, details.split()))], settings)
    if details:
        raise InputError(f"process {_leader(settings)} stopped: {details}")


def _asked(settings: Settings) -> dict[str, str]:
    """What a calibration does not record by itself."""
    names = ("method", "draws", "tolerance")
    return {f"asked {name}": str(getattr(settings, name) or "default") for name in names}


def _digests(designs: Designs | Calibration) -> dict[str, str]:
    def digest(array: np.ndarray) -> str:
        return hashlib.sha256(
            np.where(np.isnan(array), 0, array).astype("<f8").tobytes()
        ).hexdigest()

    sizes = designs.sizes.reshape(-1, designs.sizes.shape[-1])
    return {
        "designs": str(len(sizes)),
        "sizes sha256": digest(sizes.ravel()),
        "alpha sha256": digest(designs.alpha.ravel()),
        "df sha256": digest(designs.df.ravel()),
    }


def _identity(designs: Designs, settings: Settings) -> dict[str, str]:
    """All that the user chooses and the numbers depend on. Devices change only their rounding."""
    chosen = {"procedure": settings.procedure.name, "seed": str(settings.seed)}
    return chosen | _asked(settings) | _digests(designs)


def _lead(
    output: Path,
    designs: Designs,
    shape: tuple[int, ...],
    settings: Settings,
    tell: Callable[[str], None],
) -> Calibration:
    identity = _identity(designs, settings)
    if output.exists() and not output.is_file():
        raise InputError(f"--output {output} is no ordinary file. To print the result, use --json")
    with open_journal(output.with_name(output.name + ".partial")) as journal:
        calibration = _already_saved(output, identity)
        # Another version may simulate other numbers.
        blocks = journal.recover({"sdmmsa version": version("sdmmsa"), **identity})
        if calibration is None:
            table, devices = _fill(journal, list(blocks), designs, settings, tell)
            columns = Columns.of(table)
            calibration = saved.from_columns(
                columns,
                shape,
                procedure=settings.procedure.name,
                method=method_used(settings.method, columns.draws),
                seed=settings.seed,
                device="; ".join(dict.fromkeys(devices)),
            )
            _already_saved(output, identity)  # A file may have come there during a long run.
            _publish(output, saved.file_content(calibration, _asked(settings)))
            journal.disposable = True
        else:
            tell(f"{output} already holds this calibration")
            # A kill may have come between saving the output and removing the journal.
            with suppress(InputError, OSError):
                journal.disposable = next(blocks, None) is not None or journal.disposable
        return calibration


def _already_saved(output: Path, identity: dict[str, str]) -> Calibration | None:
    """None if `output` is free to be written. Any other file there is left alone."""
    if not output.exists() or output.stat().st_size == 0:
        return None
    mend = "Choose another --output, or delete that file"
    try:
        calibration, fields = saved.read_file(output)
    except InputError as error:
        cause = str(error).removeprefix(f"{output} ").partition(". ")[0]
        raise InputError(f"will not overwrite {output}, which {cause}. {mend}") from None
    if differences := describe_differences(fields | _digests(calibration), identity):
        raise InputError(f"{output} holds a finished calibration with {differences}. {mend}")
    return calibration


def _fill(
    journal: Journal,
    blocks: list[tuple[str, np.ndarray]],
    designs: Designs,
    settings: Settings,
    tell: Callable[[str], None],
) -> tuple[np.ndarray, list[str]]:
    """Add to the blocks until they hold every design. Return one table, and each block's device."""
    done, device = sum(len(table) for _, table in blocks), describe_devices(settings.devices)
    if done:
        tell(f"resuming from {journal.path}: {done:,} of {len(designs):,} designs are done")
    each = _CPU_BLOCK if is_serial(settings.devices[0]) else _ACCELERATOR_BLOCK
    size = smallest = each * len(settings.devices)  # Blocks grow until each takes a few seconds.
    with progress_bar(None, len(designs), "design", done) as bar:
        while done < len(designs):
            began, block = time.monotonic(), designs[done : done + size]
            _announce(f"{_GO} {done} {done + size}", settings)
            job = solve(block, settings)
            columns = Columns(
                block.alpha, block.df, job.draws, block.sizes, job.constants, job.errors
            )
            journal.append(device, columns)
            blocks.append((device, np.column_stack(columns)))
            bar.advance(len(block))
            done += len(block)
            growth = _BLOCK_SECONDS / max(time.monotonic() - began, _BLOCK_SECONDS / 4)
            size = max(min(int(size * growth), _LARGEST_BLOCK), smallest)
    return np.concatenate([table for _, table in blocks]), [device for device, _ in blocks]


def _publish(output: Path, content: bytes) -> None:
    # A fixed name, unlike that of `write_atomically`: a rerun clears away what a kill left.
    with named(output):
        replace_through(f".{output.name}.sdmmsa-part", output, content)

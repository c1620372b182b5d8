"""The file beside an output in which an unfinished calibration grows, one run at a time.

It is a head of settings and then blocks of rows, each closed by the checksum of all that came
before. Whatever follows the last good checksum, after a kill or a full disk, is dropped.

Some cluster file systems grant a lock to a run on each node. So a block is written only where the
file ends as this run left it: a run that another has overtaken goes on in memory.
"""

import os
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np

from sdmmsa._errors import InputError
from sdmmsa._store import textformat
from sdmmsa._store.files import named
from sdmmsa._store.textformat import SEAL, UNFINISHED, VERSIONS, Checksum


class Journal:
    """Only the holder of the lock has one. Use `open_journal`."""

    def __init__(self, file: BinaryIO, path: Path) -> None:
        self.path, self._file = path, file
        self.length = os.fstat(file.fileno()).st_size
        self.disposable = self.length == 0  # nothing in it would be missed
        self._checksum = Checksum()

    def recover(
        self, settings: Mapping[str, str], version: int
    ) -> Iterator[tuple[str, np.ndarray]]:
        """The device and table of each block saved so far. Exhaust this before appending."""
        blocks = self._blocks()
        head = next(blocks, None)
        if head is not None:
            if head[0] not in (f"{UNFINISHED}{each}" for each in VERSIONS):
                raise InputError(f"{self.path} was left by a newer sdmmsa. Upgrade, to finish it")
            if differences := describe_differences(textformat.read_fields(head), settings):
                raise InputError(
                    f"{self.path} holds an unfinished run with {differences}. Run it again as it "
                    "was, choose another output, or delete that file to start afresh"
                )
            for device, *rows in blocks:
                table = textformat.read_rows(rows, rows[0].count(",") + 1)
                yield textformat.read_fields([device])["device"], table
        else:
            self._check_nothing_is_lost()
            self.disposable = True
        if self._file.tell() < self.length:  # Not what another run has added since.
            self._file.truncate()
        if head is None:
            self._write([f"{UNFINISHED}{version}", *textformat.field_lines(settings)])

    def append(self, device: str, table: np.ndarray) -> None:
        self.disposable = False
        if os.fstat(self._file.fileno()).st_size != self._file.tell():
            warnings.warn(f"another run is writing {self.path} too", stacklevel=1)
            return
        self._write([*textformat.field_lines({"device": device}), *textformat.row_lines(table)])

    def discard(self) -> None:
        """The output is in place, so nothing in here would be missed."""
        self.disposable = True
        self._file.seek(0, os.SEEK_END)

    def _blocks(self) -> Iterator[list[str]]:
        """The sealed blocks. It leaves the file's position at the end of the last."""
        block, end, count = [], 0, 0
        if self._file.read(len(UNFINISHED)) == UNFINISHED.encode():
            self._file.seek(0)
            for line in (raw.decode(errors="replace") for raw in self._file):
                if not line.startswith(SEAL):
                    block.append(line.removesuffix("\n"))
                    continue
                checksum = Checksum(self._checksum)
                if checksum.add(block) + "\n" != line:
                    break
                self._checksum, end, count = checksum, self._file.tell(), count + 1
                yield block
                block = []
        self._file.seek(end)
        if count == 1:
            self.disposable = True

    def _check_nothing_is_lost(self) -> None:
        """With no sealed head, the file is ours to replace only if it is the start of one."""
        # A power cut can leave zeros where the last write should be.
        start, limit = UNFINISHED.encode(), 4096
        content = self._file.read(limit).rstrip(b"\0")
        sealed = b"\n" in content.partition(SEAL.encode())[2]
        if sealed or self._file.read(1) or not start.startswith(content[: len(start)]):
            raise InputError(
                f"{self.path} is needed to save the progress, but holds something else or is "
                "damaged. Move it away, or choose another output"
            )
        self._file.seek(0)

    def _write(self, lines: list[str]) -> None:
        with named(self.path):
            self._file.write(self._checksum.sealed(lines))
            self._file.flush()
            os.fsync(self._file.fileno())


def describe_differences(held: Mapping[str, str], wanted: Mapping[str, str]) -> str:
    """As in "seed 1, not 2". Empty if there are none."""
    wanted = {name: "none" for name in held if name.endswith(" sha256")} | dict(wanted)
    return "; ".join(
        f"other {name.removesuffix(' sha256')}"
        if name.endswith(" sha256") or name not in held
        else f"{name} {held[name]}, not {value}"
        for name, value in wanted.items()
        if held.get(name) != value
    )


@contextmanager
def open_journal(path: Path) -> Iterator[Journal]:
    """The journal at `path`, made if need be, and removed at the end if it is `disposable`."""
    with named(path):
        file = _open_locked(path)
    journal = Journal(file, path)
    try:
        yield journal
    finally:
        journal.disposable &= os.fstat(file.fileno()).st_size <= max(file.tell(), journal.length)
        # While the lock is held, except on Windows, which cannot remove an open file.
        with suppress(OSError):
            if journal.disposable and sys.platform != "win32" and _is_at(file, path):
                path.unlink()
        with suppress(OSError):  # Closing tries a failed write once more.
            file.close()
        with suppress(OSError):
            if journal.disposable and sys.platform == "win32":
                path.unlink()


def _open_locked(path: Path) -> BinaryIO:
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is needed to save the progress, but is no ordinary file")
    while True:
        file = open(path, "r+b", opener=_open_or_create)  # noqa: SIM115
        try:
            _lock(file)
        except (BlockingIOError, PermissionError):
            file.close()
            raise InputError(
                f"another run is writing {path}. Wait for it to end, or choose another output"
            ) from None
        except OSError:
            # As on some cluster file systems. The checksums keep a second run from doing harm.
            warnings.warn(f"{path} cannot be locked. Start no second run on it", stacklevel=1)
        # The run that held the lock may have removed the file in the meantime.
        if _is_at(file, path):
            return file
        file.close()


def _open_or_create(path: str, flags: int) -> int:
    return os.open(path, flags | os.O_CREAT, 0o666)


def _is_at(file: BinaryIO, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(file.fileno()), path.stat())
    except FileNotFoundError:
        return False


def _lock(file: BinaryIO) -> None:
    """The system lets go when the process ends, however it ends."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)

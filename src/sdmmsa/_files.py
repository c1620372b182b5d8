"""Writing a file so that it is either whole or not there."""

from __future__ import annotations

import os
import shutil
import uuid
from pathlib import Path


def write_atomically(path: str | os.PathLike[str], data: str | bytes) -> None:
    """Replace the file at `path` by `data`; text is written as UTF-8, line ends untouched.

    After a kill or a full disk, `path` holds what it held before. An `OSError` names `path`.
    """
    content = data.encode() if isinstance(data, str) else data
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            Path(path).write_bytes(content)  # A pipe or a device must not be replaced.
        else:
            target = Path(os.path.realpath(path))
            # Not `tempfile`, whose files only their owner can read, whatever the umask.
            replace_through(f".sdmmsa-{uuid.uuid4().hex}.part", target, content)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error


def replace_through(scratch_name: str, target: Path, content: bytes) -> None:
    """Write a file of that name beside `target`, and then move it into place."""
    scratch = target.with_name(scratch_name)
    try:
        scratch.unlink(missing_ok=True)
        with scratch.open("xb") as file:
            if target.exists():
                shutil.copymode(target, scratch)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)

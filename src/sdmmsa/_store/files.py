"""Writing a file so that it is either whole or not there."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def named(path: str | os.PathLike[str]) -> Iterator[None]:
    """A failed write does not say by itself which file it was to."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error


def write_atomically(path: str | os.PathLike[str], data: str | bytes, stem: str = "") -> None:
    """Replace the file at `path` by `data`; text is written as UTF-8, line ends untouched.

    After a kill or a full disk, `path` holds what it held before. The scratch file's name starts
    with `stem`, and is never that of another writer's.
    """
    content = data.encode() if isinstance(data, str) else data
    with named(path):
        if os.path.exists(path) and not os.path.isfile(path):
            Path(path).write_bytes(content)  # A pipe or a device must not be replaced.
            return
        target = Path(os.path.realpath(path))
        # Not `tempfile`, whose files only their owner can read, whatever the umask.
        scratch = target.with_name(f"{stem}.sdmmsa-{uuid.uuid4().hex}.part")
        try:
            with scratch.open("xb") as file:
                if target.exists():
                    shutil.copymode(target, scratch)
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    # The new name must be on disk before a caller removes what it replaces.
    with suppress(OSError):  # Windows, and some file systems, cannot sync a folder.
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)

"""Writing files so that a failure leaves what was there before."""

import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayesfrac.errors import StorageError

SCRATCH_SUFFIX = ".partial"


def check_writable(path: str | os.PathLike[str], overwrite: bool) -> Path:
    """Refuse a path that cannot be written, or that exists unless `overwrite`. Call it before long work."""
    path = Path(path).expanduser()
    try:
        if path.is_dir():
            raise StorageError(f"{path} is a folder. Give the name of a file.")
        if path.exists() and not path.is_file():
            raise StorageError(f"{path} is not a regular file. Give the name of a file.")
        if path.exists() and not overwrite:
            raise StorageError(f"{path} already exists. Choose another name, or allow overwriting (--overwrite).")
        if not path.parent.is_dir():
            raise StorageError(f"Cannot write {path}: the folder {path.parent} does not exist. Create it first.")
        tempfile.TemporaryFile(dir=path.resolve().parent).close()
    except OSError as error:
        raise StorageError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
    return path


@contextmanager
def atomic_write(path: str | os.PathLike[str], overwrite: bool = True) -> Iterator[Path]:
    """Yield a hidden file beside `path`, which replaces `path` only if the block finishes."""
    target = check_writable(path, overwrite).resolve()
    scratch = target.with_name(f".{target.name[:100]}.{uuid.uuid4().hex[:8]}{SCRATCH_SUFFIX}")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        os.replace(scratch, target)
    except OSError as error:
        raise StorageError(f"Cannot write {path}: {error.strerror or error}. Nothing was changed.") from error
    finally:
        scratch.unlink(missing_ok=True)

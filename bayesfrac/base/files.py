"""Writing files so that a failure leaves what was there before."""

import os
import shutil
import signal
import tempfile
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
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
    """Yield a hidden file beside `path`, which replaces `path` only if the block finishes.

    A file that is replaced keeps its permissions.
    """
    target = check_writable(path, overwrite).resolve()
    scratch = target.with_name(f".{target.name[:100]}.{uuid.uuid4().hex[:8]}{SCRATCH_SUFFIX}")
    try:
        replacing = target.exists()
        scratch.touch(mode=0o600 if replacing else 0o666)  # What is private stays so while it is written.
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        if replacing:
            _copy_permissions(target, scratch)
        os.replace(scratch, target)
    except OSError as error:
        raise StorageError(f"Cannot write {path}: {error.strerror or error}. Nothing was changed.") from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def _copy_permissions(old: Path, new: Path) -> None:
    """The group, owner, mode and access list, as far as the user and the file system allow."""
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(new, -1, old.stat().st_gid)
            os.chown(new, old.stat().st_uid, -1)
    with suppress(OSError):
        shutil.copystat(old, new)
        os.utime(new)


@contextmanager
def ctrl_c_deferred() -> Iterator[None]:
    """Hold Ctrl-C until the block ends. Inside h5py it would be lost in a finalizer, or become another error."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    pressed: list[int] = []
    signal.signal(signal.SIGINT, lambda number, _: pressed.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if pressed:
            handler(signal.SIGINT, None)

"""A batch's folder: which name each source has there, and what may be replaced or cleared."""

import errno
import json
import os
import re
import uuid
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

from bayesfrac.base.files import SCRATCH_SUFFIX, atomic_write, check_writable
from bayesfrac.batches.job import FIT_SUFFIX
from bayesfrac.errors import StorageError, warn

SUMMARY = "summary.csv"
REGISTER = ".bayesfrac-batch.json"
"""Each name that a batch has given out in this folder, with its source."""
LOCK = ".bayesfrac-batch.lock"
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
_LONGEST_NAME = 48
"""In characters, so that a name fits every file system's limit in bytes."""


def claim(folder: Path, sources: list[Path | str], overwrite: bool) -> list[str]:
    """Make the folder ready, and name each source: a file by its absolute path, data in memory by its label.

    A source keeps its name from run to run. Without `overwrite`, a file that no batch wrote is never replaced.
    """
    _make(folder)
    before = _read_register(folder)
    check_writable(folder / SUMMARY, overwrite or (folder / REGISTER).exists())
    names = _names(sources, before)
    present = {path.name.split(".")[0]: path for path in folder.glob(f"*{FIT_SUFFIX}")}
    for name in names:
        if name in present and name not in before:
            check_writable(present[name], overwrite)
    register = before | {name: _key(source) for name, source in zip(names, sources, strict=True)}
    with atomic_write(folder / REGISTER) as scratch:
        scratch.write_text(json.dumps(register, indent=1))
    return names


@contextmanager
def in_use(folder: Path) -> Iterator[str]:
    """Keep other batches out, and yield the name of a new empty file. A worker that misses it has another folder."""
    _make(folder)
    with _locked(folder):
        _clear_scratch(folder)
        token = f".{uuid.uuid4().hex}{SCRATCH_SUFFIX}"
        try:
            (folder / token).touch()
        except OSError as error:
            raise _unusable(folder, error) from None
        try:
            yield token
        finally:
            _clear_scratch(folder)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The lock is the operating system's, so it ends with the process, however that ends."""
    import locket

    with ExitStack() as held:
        try:
            held.enter_context(locket.lock_file(str(folder.resolve() / LOCK), timeout=0))
        except locket.LockError:
            raise StorageError(
                f"Another batch is running in {folder}. Wait for it to finish, or choose another folder."
            ) from None
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise _unusable(folder, error) from None
            warn(f"The file system of {folder} has no locks. See that no other batch runs there at the same time.")
        yield


def _make(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _unusable(folder, error) from None


def _unusable(folder: Path, error: OSError) -> StorageError:
    return StorageError(f"Cannot use {folder} as a folder: {error.strerror}. Choose another place.")


def _clear_scratch(folder: Path) -> None:
    """Remove what a killed process was in the middle of writing."""
    for path in folder.glob(f".*{SCRATCH_SUFFIX}"):
        with suppress(OSError):
            path.unlink()


def _read_register(folder: Path) -> dict[str, str]:
    try:
        return {str(name): str(key) for name, key in json.loads((folder / REGISTER).read_text()).items()}
    except (OSError, ValueError, AttributeError):
        return {}


def _key(source: Path | str) -> str:
    return str(source) if isinstance(source, Path) else f"data:{source}"


def _names(sources: list[Path | str], before: dict[str, str]) -> list[str]:
    """For each source its earlier name, or else the plainest that no other has. Case does not tell names apart."""
    earlier = {key: name for name, key in before.items() if name == _tidy(name)}
    # A file that has gone gives up its name, so that data which was moved finds its fits again.
    current = set(map(_key, sources))
    taken = {name.casefold() for key, name in earlier.items() if key in current or not _has_gone(key)}
    wanted = Counter(name for source in sources for name in {name.casefold() for name in _choices(source)})
    names = []
    for source in sources:
        name = earlier.get(_key(source))
        if name is None:
            name = next(name for name in _offers(source, wanted) if name.casefold() not in taken)
            taken.add(name.casefold())
        names.append(name)
    return names


def _has_gone(key: str) -> bool:
    return os.path.isabs(key) and not os.path.exists(key)


def _offers(source: Path | str, wanted: Counter[str]) -> Iterator[str]:
    choices = _choices(source)
    yield from (name for name in choices if wanted[name.casefold()] == 1)
    yield from (_tidy(f"{choices[0]}-{number}") for number in count(1))


def _choices(source: Path | str) -> list[str]:
    """A file's stem, then with the folders above it, and then with its ending."""
    if isinstance(source, str):
        return [_tidy(source)]
    above = source.parent.parts[1:]
    prefixes = [above[len(above) - depth :] for depth in range(min(len(above), 3) + 1)]
    return [_tidy("_".join([*prefix, last])) for last in (source.stem, source.name) for prefix in prefixes]


def _tidy(text: str) -> str:
    """A file name without dots, which are kept for the trial and the ending."""
    return re.sub(r"[^\w-]", "_", text)[-_LONGEST_NAME:].lstrip("-") or "data"

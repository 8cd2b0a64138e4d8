"""JAX's compiled programs, kept on disk between runs."""

import os
import tempfile
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path

from bayesfrac.base import checks
from bayesfrac.errors import StorageError

MEGABYTES = 500


def use_compile_cache(folder: str | os.PathLike[str] | None = None, megabytes: float = MEGABYTES) -> Path:
    """Keep compiled code between runs, so that MAP, Laplace, NUTS, SVI and forecasts start quickly the next time.

    This changes JAX's settings for the whole process, so it is left for you to call.

    Args:
        folder: Where to keep it. The default is the command's own, in your cache folder.
        megabytes: The programs used longest ago are deleted now, until the rest take no more than this.

    Returns:
        The folder.
    """
    import jax
    from jax.experimental.compilation_cache.compilation_cache import reset_cache

    path = prepared_folder(folder, checks.number("megabytes", megabytes, zero=True))
    jax.config.update("jax_compilation_cache_dir", str(path))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    reset_cache()
    return path


def prepared_folder(folder: str | os.PathLike[str] | None = None, megabytes: float = MEGABYTES) -> Path:
    try:
        path = user_cache_path("bayesfrac", appauthor=False) if folder is None else Path(folder).expanduser()
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except (OSError, RuntimeError) as error:  # RuntimeError: the user has no home folder
        raise StorageError(f"Cannot write the compile cache ({error}). Name another folder.") from None
    _trim(path, megabytes * 1e6)
    return path


def _trim(folder: Path, room: float) -> None:
    """Only JAX's own files are touched. Another process may be trimming too."""
    with suppress(OSError):
        programs = {path: path.stat() for path in folder.glob("jit_*-cache")}
        for path in sorted(programs, key=lambda path: -programs[path].st_atime):
            room -= programs[path].st_size
            if room < 0:
                path.unlink(missing_ok=True)

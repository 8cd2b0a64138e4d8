"""What every subcommand shares: the compile cache, plain warnings, and errors without tracebacks."""

import os
import re
import sys
import tempfile
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click

from bayesfrac.base.files import check_writable
from bayesfrac.errors import BayesfracError, BayesfracWarning, DataNotice, StorageError

INTERRUPTED = 130
"""The exit status of a process that Ctrl-C stopped."""
_METHOD_OPTION = re.compile(r"\b(?:EM|MAP|Laplace|NUTS|SVI)\((\w+)=[\"']?([^(),\"']*)[\"']?\)")
_BAND = re.compile(r"\bband=(\([^)]*\)|\[\([^]]*\])")
_KEYWORD = re.compile(r'\b(band|method|lags|trend|period|alpha)=(?:"(\w+)"|(\d+))?')


class Command(click.Command):
    def invoke(self, ctx: click.Context) -> Any:
        use_compile_cache()
        said: set[str] = set()

        def show(message: Warning | str, category: type[Warning], *details: Any, **more: Any) -> None:
            from tqdm import tqdm

            line = f"{'Notice' if issubclass(category, DataNotice) else 'Warning'}: {in_flags(str(message))}"
            if line not in said:
                said.add(line)
                tqdm.write(line, sys.stderr)  # above the progress bar, if there is one

        with warnings.catch_warnings():
            warnings.simplefilter("always", BayesfracWarning)
            warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
            warnings.showwarning = show
            try:
                return super().invoke(ctx)
            except BayesfracError as error:
                raise click.ClickException(in_flags(str(error))) from None
            except MemoryError:
                raise click.ClickException("Out of memory. Use fewer channels, samples, lags or draws.") from None
            except KeyboardInterrupt:
                click.echo("\nInterrupted.", err=True)
                ctx.exit(INTERRUPTED)


def in_flags(message: str) -> str:
    """Advice such as `EM(max_iter=...)` as the command line spells it."""
    message = _BAND.sub(lambda m: "--band " + m[1].replace("), (", ",").replace(", ", ":").strip("[()]"), message)
    message = _KEYWORD.sub(lambda m: f"--{m[1]} {m[2] or m[3] or ''}".rstrip(), message)
    message = message.replace("feedback=False", "--no-feedback").replace("evoked=True", "--evoked")
    return _METHOD_OPTION.sub(lambda m: f"--{m[1].replace('_', '-')} {m[2].removesuffix('...')}".rstrip(), message)


def check_output(out: str, overwrite: bool, inputs: Iterable[str | None]) -> Path:
    """Refuse, before any work, an output that cannot be written or that is one of the inputs."""
    path = Path(out).expanduser()
    for name in inputs:
        if name and os.path.exists(name) and os.path.exists(path) and os.path.samefile(name, path):
            raise StorageError(f"{out} is one of the inputs. Choose another name for the output.")
    return check_writable(path, overwrite)


def use_compile_cache() -> None:
    """Have JAX keep compiled code between runs, here and in a batch's workers. Without a writable folder, do without.

    JAX reads these variables when it is imported. A program that has imported it already keeps its own settings.
    """
    if "jax" in sys.modules:
        return
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        try:
            folder = _user_cache() / "bayesfrac"
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except (OSError, RuntimeError):  # RuntimeError: the user has no home folder
            return
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


def _user_cache() -> Path:
    for variable in ("XDG_CACHE_HOME", "LOCALAPPDATA"):
        if os.path.isabs(os.environ.get(variable, "")):
            return Path(os.environ[variable])
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")

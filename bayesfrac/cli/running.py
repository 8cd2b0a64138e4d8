"""What every subcommand shares: the compile cache, plain warnings, and errors without tracebacks."""

import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from bayesfrac.base.files import check_writable
from bayesfrac.cli.advice import in_flags
from bayesfrac.cli.interrupts import reliable_ctrl_c
from bayesfrac.errors import BayesfracError, BayesfracWarning, DataNotice, StorageError

INTERRUPTED = 130
"""The exit status of a process that Ctrl-C stopped."""


class Command(click.Command):
    def invoke(self, ctx: click.Context) -> Any:
        use_compile_cache()
        try:
            with _plain_warnings(), reliable_ctrl_c():
                return super().invoke(ctx)
        except BayesfracError as error:
            raise click.ClickException(in_flags(str(error))) from None
        except MemoryError:
            raise click.ClickException("Out of memory. Use fewer channels, samples, lags or draws.") from None
        except KeyboardInterrupt:
            click.echo("\nInterrupted.", err=True)
            ctx.exit(INTERRUPTED)


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Show each warning once, as a line of text."""
    said: set[str] = set()

    def show(message: Warning | str, category: type[Warning], *details: Any, **more: Any) -> None:
        from tqdm import tqdm

        kind = "Notice" if issubclass(category, DataNotice) else "Warning"
        line = f"{kind}: {in_flags(str(message))}"
        if line not in said:
            said.add(line)
            tqdm.write(line, sys.stderr)  # above the progress bar, if there is one

    with warnings.catch_warnings():
        warnings.simplefilter("always", BayesfracWarning)
        warnings.simplefilter("ignore", DeprecationWarning)  # They are for the authors of other libraries.
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
        warnings.showwarning = show
        yield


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
        from bayesfrac.base.compile_cache import prepared_folder

        try:
            os.environ["JAX_COMPILATION_CACHE_DIR"] = str(prepared_folder())
        except StorageError:
            return
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")

"""The arguments of `batch`, checked once and sorted, before any worker starts."""

import inspect
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from bayesfrac.base import checks, limits
from bayesfrac.base.phrases import listing
from bayesfrac.batches.excerpt import Excerpt, is_path
from bayesfrac.errors import OptionError
from bayesfrac.formats.eeg.mne_objects import is_mne
from bayesfrac.formats.reading import read
from bayesfrac.formats.request import Request
from bayesfrac.inference.options import as_method

READ_KEYWORDS = tuple(inspect.signature(read).parameters)[1:]
FIT_KEYWORDS = (
    *("n_latent", "n_inputs", "alpha", "latent_alpha", "memory", "lags", "noise", "feedback", "mask"),
    *("band", "sensor_noise", "trend", "period", "evoked", "center", "warmup"),
    *("known_inputs", "priors", "init", "method", "seed"),
)
"""Written out, since asking `fit` would load JAX in a process that only hands out work."""
DISCOVER_KEYWORDS = ("fdr", "band", "trend", "period", "evoked", "center", "mask", "seed")
_COUNTS = {
    "n_latent": (0, limits.MAX_LATENT),
    "n_inputs": (0, limits.MAX_INPUTS),
    "lags": (0, limits.MAX_LAGS),
    "memory": (1, limits.MAX_MEMORY),
    "warmup": (1, limits.MAX_SAMPLES),
    "seed": (0, 2**63 - 1),
}


class Source(NamedTuple):
    label: str
    """How the user referred to it."""
    key: Path | str
    """What its fit is named after."""
    data: Any


def list_sources(sources: Any) -> list[Source]:
    """Each source once, with files by their absolute paths, since workers may run in another folder."""
    if _is_one_source(sources):
        sources = [sources]
    named = isinstance(sources, Mapping)
    found: dict[Path | str, Source] = {}
    for name, data in sources.items() if named else enumerate(sources):
        source = Source(str(name), str(name), data)
        if is_path(data):
            path = Path(os.path.abspath(os.path.expanduser(data)))
            source = Source(os.fspath(data), str(name) if named else path, path)
        found.setdefault(source.key, source)
    if not found:
        raise OptionError("There is nothing to fit: sources is empty. Check the pattern that was to list the files.")
    return list(found.values())


def _is_one_source(value: Any) -> bool:
    return is_path(value) or is_mne(value) or hasattr(value, "__array__") or not isinstance(value, Iterable)


def sort_keywords(keywords: dict[str, Any], discover: bool) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those of `read` and those of `fit` or `discover`. A value that would fail for every file fails here."""
    keywords = {name: value for name, value in keywords.items() if name != "known_inputs" or value is not None}
    taken = DISCOVER_KEYWORDS if discover else FIT_KEYWORDS
    if unknown := [name for name in keywords if name not in READ_KEYWORDS + taken]:
        subject = "batch with discover" if discover else "batch"
        raise OptionError(
            f"{subject} has no keyword {listing(unknown)}. It passes on {listing(READ_KEYWORDS + taken, 60)}."
        )
    reading = {name: value for name, value in keywords.items() if name in READ_KEYWORDS and value is not None}
    fitting = {name: value for name, value in keywords.items() if name in taken}
    Request(Path(), **reading)
    checks.fraction("fdr", fitting.get("fdr", 0.05))
    as_method(fitting.get("method") or "em")
    checks.choice("center", fitting.get("center", "all"), ("all", "trial"))
    for name, (low, high) in _COUNTS.items():
        value = fitting.get(name)
        if value is not None and not (name in ("lags", "memory") and value == "auto"):
            checks.whole(name, value, low, high)
    return reading, fitting


def check_excerpt(excerpt: Excerpt, sources: list[Source], fitting: dict[str, Any]) -> None:
    """Refuse to pick or cut where it cannot be done."""
    for_files = [*excerpt.read, "known_inputs"] if excerpt.known else list(excerpt.read)
    if for_files and not all(is_path(source.data) for source in sources):
        raise OptionError(f"{listing(for_files)} would pick from files, but some data is in memory. Pick beforehand.")
    if excerpt.trials is not None and fitting.get("known_inputs") is not None:
        raise OptionError("With trials, known_inputs must name columns of the files, so that they are cut alike.")


def are_names(value: Any) -> bool:
    return isinstance(value, str) or (isinstance(value, list | tuple) and all(isinstance(v, str) for v in value))

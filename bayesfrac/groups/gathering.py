"""From what `group` was given to a digest of each fit. One fit is in memory at a time."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sized
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesfrac.base.phrases import listing
from bayesfrac.base.progress import progress_bar
from bayesfrac.batches.excerpt import is_path
from bayesfrac.batches.folder import SUMMARY
from bayesfrac.batches.job import FIT_SUFFIX
from bayesfrac.errors import DataError, OptionError, StorageError
from bayesfrac.groups.digest import Digest, check_not_literal, data_key, digest, shared_settings
from bayesfrac.groups.roster import check_settings
from bayesfrac.results.fit import Fit, load


class Origin(NamedTuple):
    """What is known of a fit that may tell its subject and condition."""

    name: str
    recording: str = ""
    """The source that a batch fitted."""
    path: Path | None = None
    events: tuple[str, ...] = ()
    """The labels of its trials."""


class Gathered(NamedTuple):
    origins: list[Origin]
    digests: list[Digest]
    notices: list[str]


def gather(fits: Any, progress: bool | None) -> Gathered:
    found, keys = Gathered([], [], []), []
    items = [fits] if is_path(fits) or isinstance(fits, Fit) else fits
    if not isinstance(items, Iterable) or isinstance(items, pd.DataFrame | np.ndarray):
        raise OptionError(f"fits must be a list of fits, or the folder of a batch; not {type(fits).__name__}.")
    listed: Iterable[tuple[Origin, Any]] = _listed(items, found.notices)
    if isinstance(items, Sized):
        listed = list(listed)
    with progress_bar(progress, len(listed) if isinstance(listed, Sized) else None, "Fits", "fit") as bar:
        for origin, item in listed:
            fit = _as_fit(item, origin.name)
            if found.digests:
                check_settings(shared_settings(fit), origin.name, found.digests[0].settings, found.origins[0].name)
            found.digests.append(_digest(fit, origin.name))
            keys.append(data_key(fit))
            events = tuple(dict.fromkeys(trial.label for trial in fit.recording.trials))
            found.origins.append(origin._replace(events=events))
            bar.update()
    if not found.digests:
        raise OptionError("There are no fits to pool. Give a list of fits, or the folder that a batch wrote.")
    origins = _told_apart(found.origins)
    return found._replace(origins=origins, notices=[*found.notices, *_repeats(origins, keys)])


def _repeats(origins: list[Origin], keys: list[bytes]) -> list[str]:
    names: dict[bytes, list[str]] = {}
    for origin, key in zip(origins, keys, strict=True):
        names.setdefault(key, []).append(origin.name)
    repeated = [" = ".join(same) for same in names.values() if len(same) > 1]
    advice = "That makes the intervals too narrow. Give each recording once."
    return [f"Some fits are of the same data, and count more than once: {listing(repeated)}. {advice}"] * bool(repeated)


def _listed(items: Iterable[Any], notices: list[str]) -> Iterator[tuple[Origin, Any]]:
    named = isinstance(items, Mapping)
    for key, item in items.items() if isinstance(items, Mapping) else enumerate(items):
        if not is_path(item):
            yield Origin(str(key) if named else f"fit {key}"), item
        elif (path := Path(os.path.abspath(os.path.expanduser(item)))).is_dir():
            yield from ((origin, origin.path) for origin in _in_folder(path, notices))
        else:
            yield Origin(str(key) if named else path.stem, path=path), path


def _in_folder(folder: Path, notices: list[str]) -> list[Origin]:
    """The fits of the last batch, or without a batch's summary every fit that is there."""
    if not (folder / SUMMARY).exists():
        return [Origin(path.stem, path=path) for path in sorted(folder.glob(f"[!.]*{FIT_SUFFIX}"))]
    try:
        summary = pd.read_csv(folder / SUMMARY, usecols=["name", "source", "file"], dtype=str, keep_default_na=False)
    except (OSError, ValueError) as error:
        raise StorageError(f"{folder / SUMMARY} is not a batch's summary ({error}). Run the batch again.") from None
    if unfitted := summary["name"][summary["file"] == ""].tolist():
        notices.append(f"The batch has no fit of {listing(unfitted)}. See {SUMMARY}.")
    rows = summary[summary["file"] != ""].itertuples()
    return [Origin(Path(row.file).stem, row.source, folder / row.file) for row in rows]


def _as_fit(item: Any, name: str) -> Fit:
    fit = load(item) if isinstance(item, Path) else item
    if not isinstance(fit, Fit):
        raise OptionError(f"{name} is {type(fit).__name__}, not a fit. Fit each recording first, with fit or batch.")
    check_not_literal(fit, name)
    return fit


def _digest(fit: Fit, name: str) -> Digest:
    try:
        found = digest(fit)
        if all(np.isfinite(values).all() for values in found.evidence):
            return found
    except np.linalg.LinAlgError:
        pass
    raise DataError(f"The data of {name} cannot tell its parameters apart. Use fewer lags or latent nodes.")


def _told_apart(origins: list[Origin]) -> list[Origin]:
    """Fits of one name get their folder's in front."""
    paths = Counter(origin.path for origin in origins if origin.path)
    if twice := [str(path) for path, count in paths.items() if count > 1]:
        raise OptionError(f"{listing(twice)} would count twice. Give each fit once.")
    names = Counter(origin.name for origin in origins)
    return [
        one._replace(name=f"{one.path.parent.name}/{one.name}") if one.path and names[one.name] > 1 else one
        for one in origins
    ]

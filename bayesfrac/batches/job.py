"""One fit of a batch, as a worker does it. JAX is imported only there."""

import os
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayesfrac.batches.excerpt import Excerpt
from bayesfrac.data.recording import Recording, as_recording
from bayesfrac.errors import BayesfracError, StorageError, quietly
from bayesfrac.fitting.repeated import fit_quietly

if TYPE_CHECKING:
    from bayesfrac.discovery.result import Discovery
    from bayesfrac.results.fit import Fit

Row = dict[str, Any]
FIT_SUFFIX = ".nc"
_LOOKS = 20
_SECONDS_BETWEEN_LOOKS = 0.1


class FolderNotShared(StorageError):
    """A worker would save its fits where the client cannot find them. This ends the whole batch."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Job:
    name: str
    source: str
    """How the user referred to the data."""
    data: Any
    """An absolute path, or data in memory."""
    excerpt: Excerpt
    keywords: dict[str, Any]
    folder: Path
    token: str
    """The name of a file that the client has just made in the folder."""
    each_trial: bool
    discover: bool
    overwrite: bool
    position: tuple[int, ...]
    """Its place in the summary."""
    trial: str | None = None

    def run(self) -> "Row | list[Job]":
        """The job's row of the summary or, with `each_trial`, one job for each of its trials."""
        self._check_folder()
        began = time.perf_counter()
        try:
            with quietly():
                keywords = dict(self.keywords)
                recording = as_recording(self.excerpt.load(self.data), keywords.pop("known_inputs", None))
                if self.each_trial:
                    return self._split(recording, keywords)
                row = (self._discover if self.discover else self._fit)(recording, keywords)
        except Exception as error:  # Whatever is wrong with one file, the others go on.
            return self.failure(error)
        return {**row, "file": self.path.name, "seconds": time.perf_counter() - began}

    @property
    def path(self) -> Path:
        return self.folder / f"{self.name}{FIT_SUFFIX}"

    def row(self, status: str) -> Row:
        return {"name": self.name, "source": self.source, "trial": self.trial, "status": status, "converged": False}

    def failure(self, error: BaseException) -> Row:
        text = str(error) if isinstance(error, BayesfracError) else f"{type(error).__name__}: {error}"
        return {**self.row("failed"), "error": text}

    def _check_folder(self) -> None:
        for _ in range(_LOOKS):  # A network drive may be slow to show a new file.
            if os.path.exists(self.folder / self.token):
                return
            time.sleep(_SECONDS_BETWEEN_LOOKS)
        raise FolderNotShared(
            f"A worker on {socket.gethostname()} does not see the same folder {self.folder} as this program, so its "
            "fits would be lost. Choose a folder that all machines share under one path."
        )

    def _split(self, recording: Recording, keywords: dict[str, Any]) -> "list[Job]":
        return [
            replace(
                self,
                name=f"{self.name}.trial{index:03d}",
                data=replace(recording, trials=(trial,)),
                excerpt=Excerpt(),
                keywords=keywords,
                each_trial=False,
                position=(*self.position, index),
                trial=trial.label,
            )
            for index, trial in enumerate(recording.trials)
        ]

    def _fit(self, recording: Recording, keywords: dict[str, Any]) -> Row:
        from bayesfrac.batches.fingerprint import fingerprint
        from bayesfrac.results.fit import load

        fit, status = self._once(fingerprint(recording, keywords), load, partial(fit_quietly, recording, **keywords))
        return {**self.row(status), **_describe(fit)}

    def _discover(self, recording: Recording, keywords: dict[str, Any]) -> Row:
        from bayesfrac.batches.fingerprint import fingerprint
        from bayesfrac.discovery.discovering import discover
        from bayesfrac.discovery.result import load

        search = partial(discover, recording, workers=1, progress=False, **keywords)
        found, status = self._once(fingerprint(recording, keywords, discover), load, search)
        return {**self.row(status), **_describe_discovery(found)}

    def _once(self, fingerprint: str, load: Callable[[Path], Any], make: Callable[[], Any]) -> tuple[Any, str]:
        """The fingerprint is saved inside the result, so a result and the proof that it is done appear in one step."""
        if not self.overwrite:
            with suppress(StorageError):
                saved = load(self.path)
                if saved.settings.get("fingerprint") == fingerprint and not getattr(saved, "interrupted", False):
                    return saved, "reused"
        result = make()
        result = replace(result, settings={**result.settings, "fingerprint": fingerprint})
        result.save(self.path)
        return result, "fitted"


def _describe_discovery(found: "Discovery") -> Row:
    return {
        "converged": found.converged,
        "notices": " ".join(found.notices) or None,
        "method": "discover",
        "n_channels": len(found.loadings),
        "n_links": int(found.links["found"].sum()),
        "n_causes": int(found.hidden.idxmax()),
    }


def _describe(fit: "Fit") -> Row:
    return {
        "converged": fit.converged,
        "message": fit.message,
        "notices": " ".join(fit.notices) or None,
        "method": fit.method,
        "n_samples": len(fit.u),
        "n_channels": fit.rank,
        **{name: fit.settings[name] for name in ("n_latent", "n_inputs", "lags")},
        **{f"order[{node}]": float(order) for node, order in zip(fit.nodes, fit.params.alpha, strict=True)},
    }

"""How many latent nodes and unknown inputs the data supports."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise, product
from typing import Any

import numpy as np
import pandas as pd

from bayesfrac.analysis.band_score import band_densities
from bayesfrac.analysis.predictive import log_densities
from bayesfrac.analysis.scores import standard_error
from bayesfrac.base import checks, limits
from bayesfrac.base.progress import progress_bar
from bayesfrac.data.recording import Recording, Trial, as_recording
from bayesfrac.errors import BayesfracWarning, ConvergenceWarning, DataError, OptionError, warn
from bayesfrac.fitting import dispatch
from bayesfrac.results.fit import Fit


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """The result of `select`."""

    best: Fit
    """The chosen model, fitted to all the data."""
    table: pd.DataFrame
    """One row a candidate, smallest first: `n_latent`, `n_inputs`, the held-out `log_score` in nats a sample, its
    difference `log_score_diff` from the highest with the standard error `log_score_se`, whether it is `within_noise`
    of the highest, whether all its fits `converged`, and whether it was `chosen`."""

    def __repr__(self) -> str:
        params = self.best.params
        title = f"bayesfrac selection: {params.n_latent} latent node(s), {params.n_inputs} unknown input(s)"
        return f"{title}\n{self.table.to_string(index=False, float_format='{:.4f}'.format)}"


def select(
    data: Any,
    n_latent: int | Iterable[int] = (0, 1, 2),
    n_inputs: int | Iterable[int] = 0,
    *,
    folds: int = 4,
    margin: float = 1.0,
    known_inputs: Any = None,
    progress: bool | None = None,
    **keywords: Any,
) -> Selection:
    """Choose the numbers of latent nodes and unknown inputs by held-out predictive score.

    The data is cut into `folds` blocks in time. Each candidate is fitted without a block, and scored on that block by
    the joint density of each sample given the samples before it, with heavy tails along the inputs. The smallest
    candidate within `margin` standard errors of the highest score is chosen. With `band`, the score is Whittle's
    likelihood of the block on that band.

    Args:
        data: Anything that `fit` takes.
        n_latent: The numbers of latent nodes to try.
        n_inputs: The numbers of unknown inputs to try with each.
        folds: The number of blocks, and so of fits for each candidate.
        margin: 0 chooses the highest score; more asks more evidence of a larger model.
        known_inputs: Stimuli or regressors, as for `fit`.
        progress: Whether to show a progress bar. By default one shows in terminals and notebooks.
        **keywords: Passed to `fit`. `lags="auto"` is settled once, for all candidates.
    """
    sizes = _counts("n_latent", n_latent, limits.MAX_LATENT), _counts("n_inputs", n_inputs, limits.MAX_INPUTS)
    candidates = sorted(product(*sizes), key=lambda size: (sum(size), size))
    folds, margin = checks.whole("folds", folds, 2, 100), checks.number("margin", margin, zero=True)
    recording = as_recording(data, known_inputs)
    block = _blocks(recording, folds, _keeps_trials_whole(keywords))

    densities: list[list[np.ndarray]] = [[] for _ in candidates]
    converged = np.ones(len(candidates), bool)
    with progress_bar(progress, len(candidates) * folds, "select", "fit") as bar:
        for (row, (m, p)), fold in product(enumerate(candidates), range(folds)):
            held_out = block == fold
            fit = _fit_without(recording, held_out, n_latent=m, n_inputs=p, **keywords)
            keywords |= {name: fit.settings[name] for name in ("lags", "band")}
            densities[row].append(_held_out_densities(fit, recording, held_out))
            converged[row] &= fit.converged
            bar.update()

    table = pd.DataFrame(candidates, columns=["n_latent", "n_inputs"]).join(_scores(np.block(densities)))
    table["within_noise"] = table["log_score_diff"] >= -margin * table["log_score_se"]
    chosen = int(table["within_noise"].argmax())
    table = table.assign(converged=converged, chosen=table.index == chosen)
    if not converged[chosen]:
        warn("A held-out fit of the chosen model did not converge. Allow it more iterations.", ConvergenceWarning)
    m, p = candidates[chosen]
    return Selection(dispatch.fit(recording, n_latent=m, n_inputs=p, progress=progress, **keywords), table)


def _counts(name: str, values: Any, most: int) -> list[int]:
    counts = {checks.whole(name, value, 0, most) for value in (values if np.iterable(values) else [values])}
    if not counts:
        raise OptionError(f"{name} is empty. Give the numbers to try, such as [0, 1, 2].")
    return sorted(counts)


def _keeps_trials_whole(keywords: dict[str, Any]) -> bool:
    """An evoked response is timed from a trial's start, and a trial's own mean needs all of it."""
    return bool(keywords.get("evoked")) or keywords.get("center") == "trial"


def _blocks(recording: Recording, folds: int, whole_trials: bool) -> np.ndarray:
    """The fold of each sample."""
    lengths = [len(trial.values) for trial in recording.trials]
    if not whole_trials:
        return np.arange(sum(lengths)) * folds // sum(lengths)
    if len(lengths) < folds:
        raise OptionError(
            f'With evoked=True or center="trial" whole trials are held out, and {folds} folds need at least as many.'
        )
    return np.repeat(np.arange(len(lengths)) * folds // len(lengths), lengths)


def _held_out_densities(fit: Fit, recording: Recording, held_out: np.ndarray) -> np.ndarray:
    if fit.bands:
        return band_densities(fit, _pieces(recording, held_out))
    return log_densities(fit, recording, ~held_out)[held_out]


def _pieces(recording: Recording, wanted: np.ndarray, also_cut: tuple[int, ...] = ()) -> tuple[Trial, ...]:
    """The unbroken stretches of the wanted samples."""
    cuts = np.array([*np.flatnonzero(np.diff(wanted)) + 1, *also_cut])
    pieces: list[Trial] = []
    offset = 0
    for trial in recording.trials:
        length = len(trial.values)
        for low, high in pairwise(np.unique(np.clip([0, *(cuts - offset), length], 0, length))):
            if wanted[offset + low]:
                rows = slice(low, high)
                pieces.append(Trial(trial.values[rows], trial.time[rows], str(len(pieces)), trial.known[rows]))
        offset += length
    return tuple(pieces)


def _fit_without(recording: Recording, held_out: np.ndarray, **keywords: Any) -> Fit:
    """A quiet fit to the samples outside one block. No memory crosses the block."""
    # Cutting at the middle too gives two or four folds the same padded shape, so they share their compiled code.
    pieces = _pieces(
        recording, ~held_out, also_cut=() if _keeps_trials_whole(keywords) else ((len(held_out) + 1) // 2,)
    )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BayesfracWarning)
            fit = dispatch.fit(replace(recording, trials=pieces), progress=False, **keywords)
    except DataError as error:
        raise DataError(f"With {held_out.sum()} of {len(held_out)} samples held out for scoring: {error}") from None
    if fit.interrupted:
        raise KeyboardInterrupt
    return fit


def _scores(densities: np.ndarray) -> pd.DataFrame:
    """Mean scores of the candidates (rows) on the samples that all have scored, and differences from the highest."""
    densities = densities[:, np.isfinite(densities).all(0)]
    if densities.shape[1] < 2:
        raise DataError("A candidate gave no finite held-out score. Try fewer latent nodes or inputs, or more data.")
    differences = densities - densities[densities.mean(1).argmax()]
    errors = [standard_error((row - row.mean()) / len(row)) for row in differences]
    return pd.DataFrame({"log_score": densities.mean(1), "log_score_diff": differences.mean(1), "log_score_se": errors})

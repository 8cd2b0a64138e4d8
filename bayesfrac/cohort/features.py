"""A scikit-learn transformer from trials to the identifiable parameters of each."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesfrac.base import checks, limits
from bayesfrac.base.labels import CHANNEL, TIME, TRIAL
from bayesfrac.base.phrases import listing
from bayesfrac.data.recording import Recording, as_recording
from bayesfrac.errors import ConvergenceWarning, DataError, OptionError, quietly, warn
from bayesfrac.fitting.repeated import fit_quietly
from bayesfrac.formats.eeg.mne_objects import is_mne
from bayesfrac.inference.options import Method
from bayesfrac.results.fit import Fit
from bayesfrac.signals.block import announce
from bayesfrac.signals.unlabelled import to_array

try:
    from sklearn.base import BaseEstimator, TransformerMixin
    from sklearn.utils.validation import check_is_fitted
except ImportError:  # The name must still import, for `from bayesfrac import *` and for documentation tools.

    class BaseEstimator:  # type: ignore[no-redef]
        def __new__(cls, *args: Any, **keywords: Any) -> Any:
            raise OptionError(
                "FractionalFeatures needs scikit-learn, which is the extra bayesfrac[sklearn]. "
                "Install it with: pip install scikit-learn"
            )

    class TransformerMixin:  # type: ignore[no-redef]
        pass


KINDS = ("orders", "coupling", "noise")


class FractionalFeatures(TransformerMixin, BaseEstimator):
    """Fit each trial alone, and describe it by its channels' orders, coupling and noise.

    `X` is MNE Epochs, an array (trial, channel, time) as `epochs.get_data()` gives, or a list of trials, each an array
    (channel, time) or labelled data such as `cut_trials` returns. `fit` learns only the channels' names, so nothing
    passes from one trial to another. Latent nodes and inputs give no features: their sign and order are arbitrary.

    Args:
        features: Any of "orders", "coupling" (between channels, at each lag) and "noise" (standard deviations).
        lags: A number; "auto" would give each trial features of its own.
        feedback: Off by default, since coupling is weakly identified when the channels drive the latent nodes.

    The other arguments are those of `bayesfrac.fit`. A channel that is flat in a trial, or a combination of the
    others, is left out of that trial's model with a notice, and its order and coupling are 0.
    """

    def __init__(
        self,
        features: str | Sequence[str] = KINDS,
        *,
        n_latent: int = 0,
        n_inputs: int = 0,
        alpha: ArrayLike | None = None,
        latent_alpha: ArrayLike | None = None,
        memory: int | Literal["auto"] | None = "auto",
        lags: int = 1,
        noise: str = "auto",
        feedback: bool = False,
        mask: ArrayLike | None = None,
        method: str | Method = "em",
        seed: int = 0,
    ) -> None:
        self.features = features
        self.n_latent = n_latent
        self.n_inputs = n_inputs
        self.alpha = alpha
        self.latent_alpha = latent_alpha
        self.memory = memory
        self.lags = lags
        self.noise = noise
        self.feedback = feedback
        self.mask = mask
        self.method = method
        self.seed = seed

    def fit(self, X: Any, y: Any = None) -> Self:
        """Note the channels of `X`. Later data is matched to them by name, or by position if it has no names."""
        self._kinds()
        self.channels_ = next(_trials(X, None)).channels
        self.n_features_in_ = len(self.channels_)
        return self

    def transform(self, X: Any) -> np.ndarray:
        """An array (trial, feature), in the order of `get_feature_names_out`."""
        check_is_fitted(self)
        kinds, keywords = self._kinds(), self.get_params(deep=False)
        del keywords["features"]
        rows, notices, failures = [], [], {}
        for index, trial in enumerate(_trials(X, self.channels_)):
            try:
                fit = fit_quietly(trial, **keywords)
            except DataError as error:
                raise DataError(f"Trial {index}: {error}") from error
            values = _describe(fit)
            rows.append(np.concatenate([values[kind] for kind in kinds]))
            notices += [f"In at least one trial: {notice}" for notice in fit.notices]
            if not fit.converged:
                failures[index] = fit.message
        announce(notices)
        if failures:
            warn(
                f"{len(failures)} of {len(rows)} trials did not converge ({listing(list(failures))}). "
                f"The first says: {failures[min(failures)]}",
                ConvergenceWarning,
            )
        return np.array(rows)

    def get_feature_names_out(self, input_features: Sequence[str] | None = None) -> np.ndarray:
        """Names such as "order[C3]", "coupling[C3->Cz]", "coupling_lag2[C3->Cz]" and "noise_sd[C3]".

        `input_features` names the channels, for data that had no names.
        """
        check_is_fitted(self)
        channels = self.channels_ if input_features is None else list(input_features)
        if len(channels) != len(self.channels_):
            raise OptionError(f"input_features has {len(channels)} names. Give one for each of {self.n_features_in_}.")
        lags = ["" if lag == 1 else f"_lag{lag}" for lag in range(1, self.lags + 1)]
        edges = [f"{source}->{target}" for target in channels for source in channels]
        names = {
            "orders": [f"order[{channel}]" for channel in channels],
            "coupling": [f"coupling{lag}[{edge}]" for lag in lags for edge in edges],
            "noise": [f"noise_sd[{channel}]" for channel in channels],
        }
        return np.array([name for kind in self._kinds() for name in names[kind]], dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array, tags.input_tags.allow_nan = False, True, True
        return tags

    def _kinds(self) -> list[str]:
        lags = checks.whole("lags", self.lags, 0, limits.MAX_LAGS)
        wanted = self.features if isinstance(self.features, list | tuple) else [self.features]
        kinds = list(dict.fromkeys(checks.choice("features", kind, KINDS) for kind in wanted))
        if not kinds or (kinds == ["coupling"] and not lags):
            raise OptionError(f"features={self.features!r} with lags={lags} leaves no features. Choose from {KINDS}.")
        return kinds


def _trials(X: Any, channels: tuple[str, ...] | None) -> Iterator[Recording]:
    """One recording for each row of features."""
    listed = isinstance(X, list | tuple)
    if listed and not X:
        raise DataError("X holds no trials. Pass at least one.")
    # Cross-validation hands over Epochs as a list of Epochs with one trial each.
    for item in X if listed else [X]:
        item = _labelled(item, (CHANNEL, TIME) if listed else (TRIAL, CHANNEL, TIME))
        with quietly():
            recording = as_recording(item, channels=channels)
        if not listed or (is_mne(item) and not hasattr(item, "n_times")):
            yield from (replace(recording, trials=(trial,)) for trial in recording.trials)
        else:
            yield recording


def _labelled(item: Any, dims: tuple[str, ...]) -> Any:
    """Arrays are in MNE's order here, with time last."""
    if not isinstance(item, np.ndarray | list | tuple):
        return item
    array = to_array(item)
    if array.ndim != len(dims):
        raise DataError(
            f"Got an array of shape {array.shape} where ({', '.join(dims)}) is needed. "
            "Pass Epochs, an array (trial, channel, time), or a list of arrays (channel, time)."
        )
    if array.shape[-2] > array.shape[-1]:
        raise DataError(
            f"The trials have {array.shape[-2]} channels and {array.shape[-1]} samples, so time seems to come first. "
            "Time goes last here, as in MNE: swap the last two axes."
        )
    return xr.DataArray(array, dims=dims)


def _describe(fit: Fit) -> dict[str, np.ndarray]:
    """Each kind of feature over all the channels, whether or not they were modelled."""
    params, basis, width, lags = fit.params, fit.basis, len(fit.recording.channels), fit.settings["lags"]
    orders, coupling = np.zeros(width), np.zeros((lags, width, width))
    orders[basis.kept] = params.alpha[: fit.rank]
    coupling[:, basis.kept[:, None], basis.kept] = np.concatenate([params.A11[None], params.A_lags])[:lags]
    noise = np.sqrt(np.diag(basis.readout @ params.sigma1 @ basis.readout.T))
    return {"orders": orders, "coupling": coupling.ravel(), "noise": noise}

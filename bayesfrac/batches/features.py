"""A scikit-learn transformer from trials to the identifiable parameters of each."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from bayesfrac.base import checks, limits
from bayesfrac.base.phrases import listing
from bayesfrac.batches.epochs import each_trial
from bayesfrac.batches.pieces import announce_once, common_band, is_auto
from bayesfrac.data.recording import Recording
from bayesfrac.errors import ConvergenceWarning, DataError, OptionError, quietly, warn
from bayesfrac.fitting.method_choice import choose_method
from bayesfrac.fitting.repeated import fit_quietly
from bayesfrac.inference.options import Method
from bayesfrac.inference.problem import make_problem
from bayesfrac.results.fit import Fit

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
    (channel, time) or labelled data such as `cut_trials` returns. `fit` learns only the channels' names and
    `band="auto"`, so nothing else passes from one trial to another. Latent nodes and inputs give no features: their
    sign and order are arbitrary.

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
        band: ArrayLike | Literal["auto"] | None = None,
        sensor_noise: bool = False,
        trend: int | None = None,
        period: ArrayLike | None = None,
        method: str | Method | None = None,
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
        self.band = band
        self.sensor_noise = sensor_noise
        self.trend = trend
        self.period = period
        self.method = method
        self.seed = seed

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the arguments and every trial of `X`, and note its channels. Later data is matched to them by name,
        or by position if it has no names.
        """
        self._kinds()
        trials = list(each_trial(X))
        if y is not None and len(y) != len(trials):
            raise DataError(f"X has {len(trials)} trials, but y has {len(y)} labels. Give one for each.")
        band = self.band
        if is_auto(band):
            band = common_band(replace(trials[0], trials=tuple(one for trial in trials for one in trial.trials)))
        self._check_model(trials, band)
        self.band_ = band
        self.channels_ = trials[0].channels
        self.n_features_in_ = len(self.channels_)
        return self

    def transform(self, X: Any) -> np.ndarray:
        """An array (trial, feature), in the order of `get_feature_names_out`."""
        check_is_fitted(self)
        kinds = self._kinds()
        rows, notices = [], []
        failures = {}
        for index, trial in enumerate(each_trial(X, self.channels_)):
            with _naming(index):
                fit = fit_quietly(trial, **self._model(self.band_), method=self.method, seed=self.seed)
            values = _describe(fit)
            rows.append(np.concatenate([values[kind] for kind in kinds]))
            notices.append(fit.notices)
            if not fit.converged:
                failures[index] = fit.message
        announce_once(notices, "trial")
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
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        tags.input_tags.allow_nan = True
        return tags

    def _model(self, band: Any) -> dict[str, Any]:
        keywords = self.get_params(deep=False) | {"band": band}
        return {name: value for name, value in keywords.items() if name not in ("features", "method", "seed")}

    def _check_model(self, trials: list[Recording], band: Any) -> None:
        """Raise what fitting would, without the wait."""
        checks.whole("seed", self.seed, 0, 2**63 - 1)
        choose_method(self.method, band, self.sensor_noise, self.n_inputs, None)
        keywords = {name: value for name, value in self._model(band).items() if not is_auto(value)}
        for index, trial in enumerate(trials):
            with _naming(index), quietly():
                make_problem(trial, **keywords)

    def _kinds(self) -> list[str]:
        lags = checks.whole("lags", self.lags, 0, limits.MAX_LAGS)
        wanted = self.features if isinstance(self.features, list | tuple) else [self.features]
        kinds = list(dict.fromkeys(checks.choice("features", kind, KINDS) for kind in wanted))
        if not kinds or (kinds == ["coupling"] and not lags):
            raise OptionError(f"features={self.features!r} with lags={lags} leaves no features. Choose from {KINDS}.")
        return kinds


@contextmanager
def _naming(index: int) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise DataError(f"Trial {index}: {error}") from error


def _describe(fit: Fit) -> dict[str, np.ndarray]:
    """Each kind of feature over all the channels, whether or not they were modelled."""
    params = fit.params
    kept = fit.basis.kept
    width = len(fit.recording.channels)
    lags = fit.settings["lags"]

    orders = np.zeros(width)
    orders[kept] = params.alpha[: fit.rank]
    coupling = np.zeros((lags, width, width))
    coupling[:, kept[:, None], kept] = np.concatenate([params.A11[None], params.A_lags])[:lags]
    noise = fit.basis.readout @ params.sigma1 @ fit.basis.readout.T
    return {"orders": orders, "coupling": coupling.ravel(), "noise": np.sqrt(np.diag(noise))}

"""The result of every inference method."""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrac.base import checks
from bayesfrac.base.labels import INPUT, LATENT, NODE, SOURCE, TARGET, TIME, input_names
from bayesfrac.data.recording import time_coords
from bayesfrac.results import arviz_adapter, describe, forecasting, states, storage
from bayesfrac.results.diagnosis import Diagnosis
from bayesfrac.results.record import INTERNALS, Record
from bayesfrac.results.streaming import Stream


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Record):
    """A fitted model with its training data. Made by `fit` and `load`; everything is in the data's own units."""

    @property
    def data(self) -> xr.DataArray:
        """The training data (time, channel). Several trials lie end to end, with a `trial` coordinate."""
        return self.recording.to_xarray()

    @property
    def orders(self) -> xr.DataArray:
        """The fractional order of each node."""
        return xr.DataArray(self.params.alpha, {NODE: self.nodes}, NODE, "alpha")

    @property
    def coupling(self) -> xr.DataArray:
        """A as (target, source): the effect of the source on the target one step later."""
        return xr.DataArray(self.params.A, {TARGET: self.nodes, SOURCE: self.nodes}, (TARGET, SOURCE), "A")

    @property
    def inputs(self) -> xr.DataArray:
        """The unknown inputs (time, input). Row t drives step t + 1."""
        return self._over_time(self.u, INPUT, input_names(self.params.n_inputs), "u")

    @property
    def latent(self) -> xr.DataArray:
        """The latent states (time, latent), given all the training data."""
        values = self._smoothed[0] if self.z is None else self.z
        return self._over_time(values, LATENT, self.nodes[self.rank :], "z")

    @property
    def latent_sd(self) -> xr.DataArray:
        """Their standard deviation. For a point estimate it takes the parameters and inputs as known."""
        values = self._smoothed[1] if self.z_sd is None else self.z_sd
        return self._over_time(values, LATENT, self.nodes[self.rank :], "z_sd")

    @property
    def idata(self) -> Any:
        """The posterior in the installed ArviZ's own container. A point estimate appears as a single draw."""
        return arviz_adapter.as_idata(self._idata_groups)

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """One row a node: its order (with an interval, for a posterior), self-coupling, noise and known inputs."""
        return describe.summary(self, level)

    def diagnose(self) -> Diagnosis:
        """The checks of the method and of the model, with what to do next."""
        return self._diagnosis

    def forecast(
        self,
        steps: int,
        history: Any = None,
        level: float = 0.9,
        *,
        known_inputs: Any = None,
        history_inputs: Any = None,
        given: Any = None,
        do: Any = None,
        paths: int | None = None,
        seed: int | None = 0,
    ) -> xr.Dataset:
        """`mean`, `lower`, `upper` and `sd` over (step, channel) for the samples after `history`.

        Args:
            steps: How many samples ahead.
            history: Anything that `fit` takes; by default the training data. Of several trials, the last continues.
            level: The probability of the interval.
            known_inputs: Their values at the forecast's steps. Row t drives step t + 1, so step 1 is driven by the
                history's last row and is the same in every scenario.
            history_inputs: The known inputs that go with `history`.
            given: Future values to condition on, as a dict or table by channel: one number for all steps, or one for
                each with NaN where free. Rows that have dates or steps as labels are matched by them.
            do: Future values to set, in the same form. What drives them is cut, so only what they drive responds.
            paths: How many simulated futures to add, as `paths` over (path, step, channel).
            seed: Seed of the paths.
        """
        return forecasting.forecast(self, steps, history, level, known_inputs, history_inputs, given, do, paths, seed)

    def backtest(
        self, data: Any, horizon: int = 5, start: int | None = None, level: float = 0.9, *, known_inputs: Any = None
    ) -> xr.Dataset:
        """Forecasts over (origin, step, channel), with `observed` and each channel's relative `error`.

        Origins are start, start + horizon, ... in each trial, and origin o predicts `data[o : o + horizon]` from
        `data[:o]` alone. `start` defaults to 20, or the number of lags if that is more. `error` is the paper's
        equation (8) about the training mean: 1 is no better than predicting that mean.
        """
        return forecasting.backtest(self, data, horizon, start, level, known_inputs)

    def stream(self) -> Stream:
        """A filter that has seen nothing yet. Feed it samples as they arrive, or a history first."""
        return Stream(self)

    def impute(self, data: Any = None, level: float = 0.9, *, known_inputs: Any = None) -> xr.Dataset:
        """The data (by default the training data) with its gaps filled from the values before, after and beside them.

        Returns `mean`, `lower`, `upper`, `sd` and `missing` over (time, channel). Values that were seen are unchanged.
        """
        return states.impute(self, data, level, known_inputs)

    def residuals(self, data: Any = None, *, known_inputs: Any = None) -> xr.DataArray:
        """One-step forecast errors (time, channel) in standard deviations; NaN where missing or in the warm-up."""
        return states.residuals(self, data, known_inputs)

    def reconstruction_error(self, block: int = 5) -> xr.DataArray:
        """The paper's "prediction error" for each channel, as a fraction. It is not a forecast error.

        x is rolled forward through blocks from the true past, given the z and u that were inferred from those very
        samples. It can be small even for white noise; `backtest` is the causal measure.
        """
        return states.reconstruction_error(self, self.latent.values, block)

    def plot(self, kind: str = "overview", **options: Any) -> Any:
        """Draw the function of `bayesfrac.plots` named `kind`, and return its Figure or Axes."""
        from bayesfrac import plots

        kinds = [name for name in plots.__all__ if name not in ("methods", "forest", "population")]
        return getattr(plots, checks.choice("kind", kind, kinds))(self, **options)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = True) -> None:
        """Write the fit and its training data as netCDF. The file appears whole or not at all."""
        storage.save(replace(self, z=self.latent.values, z_sd=self.latent_sd.values), path, overwrite)

    def __dir__(self) -> list[str]:
        return [name for name in super().__dir__() if name not in INTERNALS]

    def __repr__(self) -> str:
        return describe.text(self)

    def _repr_html_(self) -> str:
        from bayesfrac.html.rendering import notebook_summary

        return notebook_summary(self)

    @cached_property
    def _diagnosis(self) -> Diagnosis:
        return describe.diagnose(self)

    @cached_property
    def _idata_groups(self) -> dict[str, xr.Dataset]:
        return arviz_adapter.idata_groups(self)

    @cached_property
    def _smoothed(self) -> tuple[np.ndarray, np.ndarray]:
        if not self.params.n_latent:
            return self.u[:, :0], self.u[:, :0]
        mean, sd = states.smooth(self)
        return mean[:, self.rank :], sd[:, self.rank :]

    def _over_time(self, values: np.ndarray, dim: str, names: Any, name: str) -> xr.DataArray:
        coords = {**time_coords(self.recording), dim: np.array(names, dtype=str)}
        return xr.DataArray(values.copy(), coords, (TIME, dim), name)


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` wrote. A damaged, foreign or newer file raises a `StorageError` that says which."""
    return Fit(**vars(storage.read(path)))

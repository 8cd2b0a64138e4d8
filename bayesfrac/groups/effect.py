"""What a group's population and every kind of contrast have in common."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrac.analysis.shared import interval
from bayesfrac.base import checks
from bayesfrac.base.labels import DRAW, LAG, NODE
from bayesfrac.groups.jackknife import Sample
from bayesfrac.groups.link_test import flow_p, link_p, link_strength
from bayesfrac.groups.pooled import CONDITION, EFFECT, Pooled
from bayesfrac.groups.population_models import population_sample
from bayesfrac.links.evidence import LinkEvidence


class Effect(ABC):
    _PLOTS: tuple[str, ...] = ("population", "network", "connectivity")
    _name: str
    _settings: dict[str, Any]

    @property
    @abstractmethod
    def channels(self) -> list[str]: ...

    @property
    def coupling(self) -> xr.DataArray:
        """(target, source): the effect one step later, in the data's units or in a typical subject's."""
        return self.lagged_coupling.isel({LAG: 0}, drop=True)

    @property
    def lagged_coupling(self) -> xr.DataArray:
        """The same at every lag: (lag, target, source)."""
        return self._combined("coupling").rename("A")

    @property
    def orders(self) -> xr.DataArray:
        """The fractional order of each channel."""
        return self._combined("order_draws").mean(DRAW).rename("alpha")

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """One row for each order and each coupling at lag 1: its `mean`, `sd`, and interval from `lower` to `upper`."""
        draws = self._as_rows(self._combined("order_draws"), self._combined("coupling_draws"))
        lower, upper = interval(draws, level)
        orders = [f"order[{channel}]" for channel in self.channels]
        links = [f"coupling[{source}->{target}]" for target in self.channels for source in self.channels]
        columns = {
            "mean": self._as_rows(self.orders, self.coupling),
            "sd": draws.std(0),
            "lower": lower,
            "upper": upper,
        }
        return pd.DataFrame(columns, pd.Index(orders + links, name="parameter"))

    def plot(self, kind: str | None = None, **options: Any) -> Any:
        """Draw the function of `bayesfrac.plots` named `kind`, and return its Figure or Axes."""
        from bayesfrac import plots

        return getattr(plots, checks.choice("kind", kind or self._PLOTS[0], self._PLOTS))(self, **options)

    @property
    @abstractmethod
    def _is_change(self) -> bool:
        """Whether it is a difference or a slope, and so has no level of its own."""

    @abstractmethod
    def _link_evidence(self) -> LinkEvidence: ...

    @abstractmethod
    def _combined(self, name: str) -> xr.DataArray:
        """Its `coupling` at every lag, its `coupling_draws` at the first, or its `order_draws`."""

    @abstractmethod
    def _samples(self) -> list[Sample]:
        """The models whose connectivity adds up to its own."""

    @staticmethod
    def _as_rows(orders: xr.DataArray, coupling: xr.DataArray) -> np.ndarray:
        """Along the last axis, in the order of the rows of `summary`."""
        return np.concatenate([orders.values, coupling.values.reshape(*orders.shape[:-1], -1)], axis=-1)


class PooledEffect(Effect):
    """A weighted sum of the effects of a group's model."""

    def __init__(self, pooled: Pooled, weights: np.ndarray, name: str) -> None:
        self._pooled = pooled
        self._weights = weights
        self._name = name
        self._settings = pooled.settings

    @property
    def channels(self) -> list[str]:
        return self._pooled.effects[NODE].values.tolist()

    @property
    def _is_change(self) -> bool:
        return bool(np.isclose(self._weights[: self._pooled.subjects.sizes[CONDITION]].sum(), 0))

    def _link_evidence(self) -> LinkEvidence:
        links = self._pooled.links
        pooled = links["pooled"].values
        strength, p = np.full((2, *pooled.shape), np.nan)
        if pooled.any():
            p[pooled] = link_p(links, self._weights)
            strength[pooled] = link_strength(links, self._weights, self.lagged_coupling.values[:, pooled])
        cautions = () if self._pooled.converged else (f"The group did not converge. {self._pooled.message}",)
        evidence = LinkEvidence(self.channels, strength, p, warnings=cautions)
        if "net_flow" not in links:  # Release 0.2.0 did not keep it.
            return evidence
        reversal_p = flow_p(links, self._weights, self._is_change)
        return replace(evidence, reversal_p=reversal_p, overlap=links["overlap"].item())

    def _combined(self, name: str) -> xr.DataArray:
        return self._pooled.effects[name].dot(xr.DataArray(self._weights, dims=EFFECT))

    def _samples(self) -> list[Sample]:
        return [population_sample(self._pooled, self._weights)]


class Contrast(PooledEffect):
    """A difference between conditions, or the slope of a covariate. Made by `Group.contrast`."""

    def __repr__(self) -> str:
        return f"<bayesfrac contrast: {self._name}>"

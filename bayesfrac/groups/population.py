"""The result of `group`."""

import os
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrac.base import checks
from bayesfrac.base.labels import CHAIN, DRAW
from bayesfrac.base.phrases import counted, listing
from bayesfrac.errors import OptionError
from bayesfrac.groups.effect import Contrast, PooledEffect
from bayesfrac.groups.pooled import CHAINS, CONDITION, COVARIATE, EFFECT, SUBJECT, Pooled
from bayesfrac.results import arviz_adapter, netcdf


class Group(PooledEffect):
    """A population and its subjects. Made by `group` and `load`.

    `coupling` and `orders` are the population's, as the mean over the conditions, at the subjects' mean covariates.
    """

    _PLOTS = (*PooledEffect._PLOTS, "forest")

    def __init__(self, pooled: Pooled) -> None:
        sizes = pooled.subjects.sizes
        weights = np.r_[np.full(sizes[CONDITION], 1 / sizes[CONDITION]), np.zeros(sizes[COVARIATE])]
        super().__init__(pooled, weights, "the population")

    @property
    def subjects(self) -> list[Any]:
        return self._pooled.subjects[SUBJECT].values.tolist()

    @property
    def conditions(self) -> list[str]:
        return self._pooled.subjects[CONDITION].values.tolist()

    @property
    def covariates(self) -> list[str]:
        return self._pooled.subjects[COVARIATE].values.tolist()

    @property
    def fits(self) -> pd.DataFrame:
        """One row a fit: its subject and condition, whether it `converged`, and whether it is `outlying`."""
        return self._pooled.fits.copy()

    @property
    def converged(self) -> bool:
        return self._pooled.converged

    @property
    def message(self) -> str:
        return self._pooled.message

    @property
    def notices(self) -> tuple[str, ...]:
        return self._pooled.notices

    @property
    def subject_coupling(self) -> xr.DataArray:
        """(subject, target, source) after pooling, as the mean over the conditions that each subject has.

        It is in the units of `coupling`, so subjects can be compared whatever their gains.
        """
        return self._pooled.subjects["coupling"].mean(CONDITION).rename("A")

    @property
    def subject_orders(self) -> xr.DataArray:
        """The same for the orders: (subject, node)."""
        return self._pooled.subjects["orders"].mean(CONDITION).rename("alpha")

    @property
    def by_subject(self) -> xr.Dataset:
        """`coupling` and `orders` of each subject in each condition, with their `_sd`, and as fitted `_alone`."""
        return self._pooled.subjects.copy(deep=True)

    @property
    def idata(self) -> Any:
        """Draws of the population's values and spreads, in the installed ArviZ's own container."""
        effects = self._pooled.effects
        found = {"coupling_spread": effects["coupling_spread"], "order_spread": effects["order_spread"]}
        for name, stored in (("coupling", "coupling_draws"), ("orders", "order_draws")):
            found[name] = self._combined(stored)
            conditions = effects[stored][:, : len(self.conditions)].rename({EFFECT: CONDITION})
            slopes = effects[stored][:, len(self.conditions) :].rename({EFFECT: COVARIATE})
            if len(self.conditions) > 1:
                found[f"condition_{name}"] = conditions.assign_coords({CONDITION: self.conditions})
            if self.covariates:
                found[f"covariate_{name}"] = slopes.assign_coords({COVARIATE: self.covariates})
        length = effects.sizes[DRAW] // CHAINS
        posterior = xr.Dataset(found).coarsen({DRAW: length}).construct({DRAW: (CHAIN, DRAW)})
        return arviz_adapter.as_idata(
            {"posterior": posterior.assign_coords({CHAIN: range(CHAINS), DRAW: range(length)})}
        )

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """One row for each order and each coupling at lag 1: its `mean`, `sd`, and interval from `lower` to `upper`.

        `spread` is the standard deviation of the subjects' own values in one condition.
        """
        effects = self._pooled.effects
        spread = np.median(self._as_rows(effects["order_spread"], effects["coupling_spread"]), axis=0)
        return super().summary(level).assign(spread=spread)

    def contrast(self, a: Any, b: Any = None) -> Contrast:
        """Condition `a` less condition `b`, paired where subjects have both. A list stands for its conditions' mean.

        Without `b`: that condition itself, or if `a` is a covariate, its slope for one unit.
        """
        if b is None and isinstance(a, str) and a in self.covariates:
            is_it = [name == a for name in self.covariates]
            return Contrast(self._pooled, np.r_[np.zeros(len(self.conditions)), is_it], f"slope of {a}")
        first, first_name = self._mean_of(a)
        if b is None:
            return Contrast(self._pooled, first, first_name)
        second, second_name = self._mean_of(b)
        if np.allclose(first, second):
            raise OptionError(f"Both sides of the contrast are {first_name}. Name two different conditions.")
        return Contrast(self._pooled, first - second, f"{first_name} less {second_name}")

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = True) -> None:
        """Write the group as netCDF, without the recordings. The file appears whole or not at all."""
        netcdf.write(self._pooled.to_tree(), path, checks.flag("overwrite", overwrite))

    def __repr__(self) -> str:
        facts = {
            "conditions": listing(self.conditions) if len(self.conditions) > 1 else "",
            "covariates": listing(self.covariates),
            "channels": listing(self.channels),
            "status": self.message,
        }
        lines = [f"bayesfrac group of {counted(len(self.subjects), 'subject')}, from {len(self._pooled.fits):,} fits"]
        lines += [f"  {name:<10}  {text}" for name, text in facts.items() if text]
        return "\n".join([*lines, *(f"  notice      {notice}" for notice in self.notices)])

    def _mean_of(self, names: Any) -> tuple[np.ndarray, str]:
        names = [str(name) for name in names] if isinstance(names, list | tuple) else [str(names)]
        unknown = [name for name in names if name not in self.conditions]
        if unknown or not names:
            slopes = f" A covariate ({listing(self.covariates)}) goes alone." if self.covariates else ""
            raise OptionError(
                f"There is no condition {listing(unknown)}. The group has {listing(self.conditions)}.{slopes}"
            )
        chosen = np.r_[np.isin(self.conditions, names), np.zeros(len(self.covariates))]
        return chosen / chosen.sum(), " and ".join(names)

"""From digests to a `Group`: both posteriors, put back together as coupling in the units of a typical subject."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrac.base.labels import CHANNEL, DRAW, LAG, NODE, SOURCE, TARGET
from bayesfrac.base.phrases import listing
from bayesfrac.groups.components import Components, find_components
from bayesfrac.groups.gathering import Gathered
from bayesfrac.groups.link_test import least_squares_effects
from bayesfrac.groups.order_posterior import OrderPosterior, fixed_orders, infer_orders
from bayesfrac.groups.pooled import COMPONENT, CONDITION, COVARIATE, EFFECT, PAIR, SUBJECT, Pooled
from bayesfrac.groups.population import Group
from bayesfrac.groups.population_models import model_variables
from bayesfrac.groups.roster import Roster, line_up
from bayesfrac.groups.study_design import Design
from bayesfrac.groups.weight_posterior import SPREAD_DRAWS, WeightPosterior, infer_weights
from bayesfrac.links.order_curves import memory_share, plain_coupling

DRAWS = 1000
_FAR = 2.0
"""An outlier is this many times as far from the population as is usual, and more if there are few values to go by."""


def pool(gathered: Gathered, design: Design, seed: int) -> Group:
    names = [origin.name for origin in gathered.origins]
    settings = gathered.digests[0].settings
    roster = line_up(gathered.digests, names, design)
    components = find_components(roster, design)
    weights = infer_weights(components.cells, components.kind, 2 * roster.weights.shape[-1], DRAWS, seed)
    if settings["alpha"] == "fixed":
        orders = fixed_orders(np.fmax.reduce(roster.orders), design, DRAWS)
    else:
        population = components.as_weights(weights.mean[: len(design.conditions)].mean(0))
        preference = (
            plain_coupling(np.einsum("lii->il", population), settings["memory"]) * np.diag(roster.free)[:, None]
        )
        orders = infer_orders(design.by_cell(np.nan_to_num(roster.order_curves)), preference, design, DRAWS, seed)

    fits = _fit_table(gathered, design, components, weights)
    samples = sum(one.samples for one in gathered.digests) / design.filled.sum()
    parts = _Parts(design, roster, components, weights, orders, settings["memory"])
    return Group(
        Pooled(
            effects=parts.effects(),
            subjects=parts.subjects(),
            links=parts.links(samples).assign(overlap=np.median([one.evidence.overlap for one in gathered.digests])),
            fits=fits,
            settings={**settings, "seed": seed},
            notices=(*gathered.notices, *roster.notices, *_notices(fits, roster, components, orders)),
            converged=weights.converged and orders.converged,
            message=_message(weights, orders, roster.channels),
        )
    )


class _Parts:
    def __init__(
        self,
        design: Design,
        roster: Roster,
        components: Components,
        weights: WeightPosterior,
        orders: OrderPosterior,
        memory: int | None,
    ) -> None:
        self.design = design
        self.roster = roster
        self.components = components
        self.weights = weights
        self.orders = orders
        self.memory = memory
        self.lags = roster.weights.shape[-1]
        self.own = np.diag(np.diag(roster.free))
        gains = roster.typical_gains
        self.units = np.where(roster.free & ~components.pooled, np.nan, gains[:, None] / gains)
        self.coords = dict.fromkeys([NODE, TARGET, SOURCE], roster.channels)

    def effects(self) -> xr.Dataset:
        """Each condition's population, then each covariate's slope for one unit of it."""
        design, components, weights, orders = self.design, self.components, self.weights, self.orders
        unit = np.r_[np.ones(len(design.conditions)), design.covariate_scale]
        mean = components.as_weights(weights.mean) - self._on_diagonal(self._memory_shares().mean(0).mT)
        draws = components.first_lag(weights.draws) - self._on_diagonal(orders.draws)
        variance = np.tile(components.first_lag_variance(weights.variance), (DRAWS // SPREAD_DRAWS, 1, 1))
        variables = {
            "coupling": ((EFFECT, LAG, TARGET, SOURCE), mean * self.units / unit[:, None, None, None]),
            "coupling_draws": ((DRAW, EFFECT, TARGET, SOURCE), draws * self.units / unit[:, None, None]),
            "order_draws": ((DRAW, EFFECT, NODE), orders.draws / unit[:, None]),
            "coupling_spread": (
                (DRAW, TARGET, SOURCE),
                np.sqrt(variance + self._on_diagonal(orders.variance)) * self.units,
            ),
            "order_spread": ((DRAW, NODE), np.sqrt(orders.variance)),
            "typical_gains": (NODE, self.roster.typical_gains),
        }
        return xr.Dataset(variables, {**self.coords, LAG: np.arange(1, self.lags + 1)})

    def subjects(self) -> xr.Dataset:
        design, components, weights = self.design, self.components, self.weights
        order = self.orders.cell_draws.mean(0)
        order_variance = self.orders.cell_draws.var(0)
        variance = components.first_lag_variance(weights.cell_variance) + self._on_diagonal(order_variance)
        by_cell = {
            "coupling": (components.first_lag(weights.cell_mean) - self._on_diagonal(order)) * self.units,
            "coupling_sd": np.sqrt(variance) * self.units,
            "coupling_alone": self._cell_means(self.roster.coupling) * self.units,
            "orders": order,
            "orders_sd": np.sqrt(order_variance),
            "orders_alone": self._cell_means(self.roster.orders),
        }
        variables = {
            name: (
                (SUBJECT, CONDITION, *([NODE] if values.ndim == 3 else [TARGET, SOURCE])),
                design.by_condition(values),
            )
            for name, values in by_cell.items()
        }
        variables["gains"] = (SUBJECT, CHANNEL), self.roster.gains
        variables["covariates"] = (SUBJECT, COVARIATE), design.covariates.to_numpy(float)
        labels = {SUBJECT: design.subjects, CONDITION: design.conditions, CHANNEL: self.roster.channels}
        return xr.Dataset(variables, {**self.coords, **labels, COVARIATE: np.array(design.covariates.columns, str)})

    def links(self, samples: float) -> xr.Dataset:
        """The components, which the test of a link needs. Slopes stay those of standardised covariates."""
        weights = self.weights
        by_pair = len(self.components.to_lags), self.lags
        covariances = np.moveaxis(weights.covariances, 1, -1)
        variables = {
            "mean": ((EFFECT,), weights.mean),
            "covariances": ((DRAW, EFFECT, "other_effect"), covariances),
            "influence": ((SUBJECT, EFFECT), weights.influence),
        }
        found: dict[str, tuple[tuple[str, ...], Any]] = {
            name: ((*dims, PAIR, COMPONENT), values.reshape(*values.shape[:-1], *by_pair))
            for name, (dims, values) in variables.items()
        }
        found |= {"pooled": ((TARGET, SOURCE), self.components.pooled), "samples": ((), samples)}
        flow, without = least_squares_effects(self.roster.net_flow, self.design)
        found["net_flow"] = (EFFECT, TARGET, SOURCE), flow
        found["net_flow_without"] = (SUBJECT, EFFECT, TARGET, SOURCE), without
        return xr.Dataset(found | model_variables(self.roster, self.design))

    def _memory_shares(self) -> np.ndarray:
        """(draw, effect, channel, lag). For a covariate it is the slope, at the mean over conditions."""
        conditions, slopes = np.split(self.orders.draws, [len(self.design.conditions)], axis=1)
        centre = conditions.mean(1, keepdims=True)
        above, below = (memory_share(centre + side * slopes / 2, self.lags, self.memory) for side in (1, -1))
        return np.concatenate([memory_share(conditions, self.lags, self.memory), above - below], axis=1)

    def _on_diagonal(self, values: np.ndarray) -> np.ndarray:
        """From (..., channel) to (..., target, source), where a channel's own coupling is free."""
        return values[..., None] * self.own

    def _cell_means(self, values: np.ndarray) -> np.ndarray:
        counts = self.design.by_cell(~np.isnan(values))
        return self.design.by_cell(np.nan_to_num(values)) / np.where(counts > 0, counts, np.nan)


def _fit_table(gathered: Gathered, design: Design, components: Components, weights: WeightPosterior) -> pd.DataFrame:
    cell = design.subject_of, design.slot_of
    distance = weights.distance[cell] / max(np.median(weights.distance[design.filled]), 1)
    values = np.maximum((components.cells.precision > 0).sum(-1)[cell], 1)
    columns = {
        "name": [origin.name for origin in gathered.origins],
        SUBJECT: [design.subjects[index] for index in design.subject_of],
        CONDITION: [design.conditions[index] for index in design.condition_in[cell]],
        "converged": [one.converged for one in gathered.digests],
        "distance": distance,
        "outlying": distance > np.maximum(_FAR, 1 + 3 / np.sqrt(values)),
    }
    return pd.DataFrame(columns)


def _notices(fits: pd.DataFrame, roster: Roster, components: Components, orders: OrderPosterior) -> list[str]:
    channels = np.array(roster.channels)
    unmet = [
        f"{channels[source]}->{channels[target]}" for target, source in np.argwhere(roster.free & ~components.pooled)
    ]
    said = {
        "These fits did not converge, and are in the group all the same: {}.": fits["name"][~fits["converged"]],
        "These fits lie far from the rest, and count for less: {}. Look at their recordings.": fits["name"][
            fits["outlying"]
        ],
        "Too few subjects have both channels of {}, so their coupling is NaN.": unmet,
        "The order of {} has several peaks, and so has the channel's own coupling. Their intervals are rough; "
        "fix alpha if you know it.": channels[orders.ambiguous],
    }
    return [sentence.format(listing(list(names))) for sentence, names in said.items() if len(names)]


def _message(weights: WeightPosterior, orders: OrderPosterior, channels: list[str]) -> str:
    if not weights.converged:
        return "The spreads of the coupling did not settle. Leave out any outlying fits, or try another seed."
    if not orders.converged:
        names = listing(np.array(channels)[orders.unsettled].tolist())
        return (
            f"The chains for the orders disagree on {names}, whose order may have two peaks. That leaves the links as "
            "they are. Try another seed, or fix alpha."
        )
    return "Converged."

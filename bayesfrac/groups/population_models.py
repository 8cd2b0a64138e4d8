"""Each effect's whole model by least squares over the subjects, and the same without each, for the jackknife."""

import numpy as np
import xarray as xr

from bayesfrac.base.labels import LAG, SOURCE, TARGET
from bayesfrac.errors import DataError, OptionError
from bayesfrac.groups.jackknife import Model, Sample
from bayesfrac.groups.link_test import least_squares_effects
from bayesfrac.groups.pooled import CONDITION, EFFECT, Pooled
from bayesfrac.groups.roster import Roster
from bayesfrac.groups.study_design import Design

_REPLICATE = "replicate"
_LEAST_VARIANCE = 1e-6


def model_variables(roster: Roster, design: Design) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
    """Replicate 0 has all subjects. Slopes are those of standardised covariates, and all is in units of the gains."""

    def replicates(values: np.ndarray) -> np.ndarray:
        whole, without = least_squares_effects(values, design)
        return np.concatenate([whole[None], np.where(np.isnan(without), whole, without)])

    weights = np.stack([replicates(one) for one in np.moveaxis(roster.weights, -1, 0)], axis=-1)
    return {
        "model_weights": ((_REPLICATE, EFFECT, TARGET, SOURCE, LAG), weights),
        "model_noise": ((_REPLICATE, EFFECT, TARGET, SOURCE), replicates(roster.noise)),
        "effect_unit": ((EFFECT,), np.r_[np.ones(len(design.conditions)), design.covariate_scale]),
    }


def population_sample(pooled: Pooled, weights: np.ndarray) -> Sample:
    """A condition has a model, and a difference is that of two. A slope is taken across one standard deviation."""
    if "model_weights" not in pooled.links:
        raise OptionError(
            "This group was saved by release 0.2.0, which kept too little for connectivity. Pool it again."
        )
    if np.isnan(pooled.effects["coupling"]).any():
        raise DataError("Too few subjects have some pairs of this group's channels. Pool channels that all have.")
    links, unit = pooled.links, pooled.links["effect_unit"].values
    is_condition = np.arange(len(weights)) < pooled.subjects.sizes[CONDITION]
    if weights[~is_condition].any():
        centre, step = is_condition / is_condition.sum(), abs(weights) @ unit
        factors, mixes = [1 / step, -1 / step], [centre + weights / 2, centre - weights / 2]
    else:
        sides = [sign for sign in (1.0, -1.0) if (sign * weights > 0).any()]
        factors, mixes = sides, [np.maximum(sign * weights, 0) for sign in sides]
    _check_replicable(pooled, weights[is_condition])
    orders = pooled.effects["order_draws"].values.mean(0) * unit[:, None]
    gains = pooled.effects["typical_gains"].values
    sets = [
        [_model(links.isel({_REPLICATE: index}), mix, orders, gains) for mix in mixes] for index in links[_REPLICATE]
    ]
    return Sample(factors, sets[0], sets[1:])


def _check_replicable(pooled: Pooled, weights: np.ndarray) -> None:
    counts = pooled.fits.groupby(CONDITION)["subject"].nunique()
    for name in pooled.subjects[CONDITION].values[weights != 0]:
        if counts[name] < 2:
            raise DataError(f"Condition {name} has one subject, so its connectivity has no interval. Add subjects.")


def _model(replicate: xr.Dataset, mix: np.ndarray, orders: np.ndarray, gains: np.ndarray) -> Model:
    weights, noise = (np.tensordot(mix, replicate[name].values, 1) for name in ("model_weights", "model_noise"))
    values, axes = np.linalg.eigh(noise)  # A mean over subjects who lack some channels need not be a covariance.
    noise = axes * np.maximum(values, _LEAST_VARIANCE) @ axes.T
    return Model(weights * (gains[:, None] / gains)[..., None], mix @ orders, noise * np.outer(gains, gains))

"""A NumPyro model's sites, read by running it."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from numpyro import handlers

from bayesfrac.dynamics.precision import Array

Values = dict[str, Array]


def prior_centre(model: Callable[[], None]) -> Values:
    """The mean of each sampled site."""

    def centre(site: dict[str, Any]) -> Array | None:
        return jnp.zeros(site["fn"].shape()) + site["fn"].mean if _is_sampled(site) else None

    sites = handlers.trace(handlers.substitute(model, substitute_fn=centre)).get_trace()
    return {name: site["value"] for name, site in sites.items() if _is_sampled(site)}


def derived(model: Callable[[], None], values: Values) -> Values:
    """The deterministic sites, given the sampled ones."""
    sites = handlers.trace(handlers.substitute(model, values)).get_trace()
    return {name: site["value"] for name, site in sites.items() if site["type"] == "deterministic"}


def _is_sampled(site: dict[str, Any]) -> bool:
    return site["type"] == "sample" and not site["is_observed"]

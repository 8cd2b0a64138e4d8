"""Values that NumPyro's handlers hold under the names of `fit.idata`.

Those names are deterministic sites in the data's units, which `Predictive`, `condition` and `do` pass over. So the
model asks the handlers for them first, and fixes the sample sites that they decide.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro import handlers
from numpyro.primitives import _PYRO_STACK, Messenger

from bayesfrac.dynamics.precision import Array
from bayesfrac.errors import OptionError
from bayesfrac.models.factor import factor

SUBSTITUTED, CONDITIONED, INTERVENED = range(3)
"""Where several handlers hold a value, the later of these wins."""


class Given(NamedTuple):
    value: Array
    how: int


def given(name: str) -> Given | None:
    """What the enclosing handlers would put at a sample site of this name. Nothing is recorded."""
    unset, found = object(), None
    site = {"type": "sample", "name": name, "fn": dist.Normal(), "is_observed": True, "infer": {}, "stop": False}
    for handler in reversed(_PYRO_STACK):
        site["value"], how = unset, SUBSTITUTED
        if isinstance(handler, handlers.trace) and site["name"] in handler.trace:
            return None  # a larger model has a site of its own by that name
        if isinstance(handler, handlers.do):
            site["value"], how = (handler.data or {}).get(site["name"], unset), INTERVENED  # type: ignore[arg-type]
        elif isinstance(handler, handlers.condition | handlers.substitute | handlers.scope | handlers.block):
            handler.process_message(site)
            how = CONDITIONED if isinstance(handler, handlers.condition) else SUBSTITUTED
        if site["stop"]:
            break
        if site["value"] is not unset and (found is None or how >= found.how):
            found = Given(site["value"], how)
    return found


def shaped(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    """One number stands for all."""
    array = jnp.asarray(value, float)
    if array.shape not in [(), shape]:
        raise OptionError(f"{name} was given with shape {array.shape}, but in this model it has shape {shape}.")
    return jnp.broadcast_to(array, shape)


class Fixing(Messenger):
    """Gives sites their values, unseen by outer handlers. With `scored`, priors count unless `do` set the value."""

    def __init__(self, sites: dict[str, Given], scored: bool) -> None:
        self.sites, self.scored = sites, scored
        super().__init__()

    def process_message(self, msg: dict[str, Any]) -> None:
        if msg["type"] == "sample" and msg["name"] in self.sites:
            value, how = self.sites[msg["name"]]
            msg.update(value=value, is_observed=True, stop=True)
            if self.scored and how != INTERVENED:
                factor(f"{msg['name']}_prior", msg["fn"].log_prob(value))


def when(condition: Array, action: Callable[[], None]) -> None:
    """Raise or warn by `action` if the condition holds: at once, or if it is traced, when the program runs."""

    def act(holds: Array) -> None:
        if np.any(holds):
            action()

    if isinstance(condition, jax.core.Tracer):
        jax.debug.callback(act, condition)
    else:
        act(condition)

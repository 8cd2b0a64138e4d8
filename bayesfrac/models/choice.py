"""Which form of the model serves a likelihood, some data and a purpose."""

from collections.abc import Callable

from bayesfrac.dynamics.priors import Priors
from bayesfrac.dynamics.structure import Structure
from bayesfrac.likelihood.observed import Observed
from bayesfrac.models.network import network
from bayesfrac.models.spectral import circulant_bound, circulant_network, kalman_bound, whittle_network
from bayesfrac.models.trace import Trace

Model = Callable[[Structure, Priors, Observed], Trace]

LOCAL_SITES: dict[Model, tuple[str, ...]] = {
    network: ("u",),
    circulant_network: ("u_white", "x_missing"),
    circulant_bound: ("u_white", "x_missing"),
    kalman_bound: ("u_white", "x_missing"),
    whittle_network: (),
}
"""The sites with a value for each time step, or each missing value."""
BOUNDS = (circulant_bound, kalman_bound)


def choose_model(likelihood: str, data: Observed, bound: bool = False) -> Model:
    """`likelihood` is the public option. With `bound`, the inputs are integrated out by the variational bound."""
    if likelihood == "exact":
        return kalman_bound if bound else network
    if data.periodogram is not None:
        return whittle_network
    return circulant_bound if bound else circulant_network

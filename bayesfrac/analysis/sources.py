"""What moves a network: the nodes' own shocks, the unknown inputs and the known inputs."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from bayesfrac.analysis.shared import check_fit, distinct, known_sd
from bayesfrac.base.labels import input_names, node_names
from bayesfrac.dynamics.params import Params
from bayesfrac.results.fit import Fit
from bayesfrac.signals.channels import positions

SHOCKS = ("unit", "cholesky", "generalized")
_LAPLACE_VARIANCE = 2.0


class Sources(NamedTuple):
    params: Params
    nodes: list[str]
    names: list[str]
    """The nodes, the unknown inputs and the known inputs."""
    kinds: list[str]
    input_cov: np.ndarray
    """Of the unknown inputs."""
    known_sd: np.ndarray

    def impact(self, params: Params, shocks: str) -> np.ndarray:
        """(N, source): what a shock to each source adds to each node's equation, under one draw of the parameters."""
        inputs = np.hstack([params.B, params.C])
        if shocks == "unit":
            return np.hstack([np.eye(len(params.alpha)), inputs])
        noise = block_diag(params.sigma1, params.sigma2)
        own = np.linalg.cholesky(noise) if shocks == "cholesky" else noise / np.sqrt(np.diag(noise))
        return np.hstack([own, inputs * np.r_[np.sqrt(np.diag(self.input_cov)), self.known_sd]])


def sources_of(fit: Fit | Params) -> Sources:
    """`Params` has no data: its names are positions, its unknown inputs standard Laplace, its known ones of size 1."""
    if isinstance(fit, Params):
        params, nodes = fit, node_names(positions(fit.n_observed), fit.n_latent)
        known = [f"v{index}" for index in range(len(fit.known_mean))]
        input_cov, sd = _LAPLACE_VARIANCE * np.eye(fit.n_inputs), np.ones(len(known))
    else:
        check_fit(fit)
        params, nodes, known = fit.params, fit.nodes, list(fit.recording.known_names)
        input_cov, sd = fit.input_cov, known_sd(fit)
    counts = [params.n_observed, params.n_latent, params.n_inputs, len(known)]
    kinds = np.repeat(["channel", "latent", "unknown input", "known input"], counts).tolist()
    names = distinct([*nodes, *input_names(params.n_inputs).tolist(), *known])
    return Sources(params, nodes, names, kinds, input_cov, sd)

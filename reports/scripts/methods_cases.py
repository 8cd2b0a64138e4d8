"""The data sets of the method comparison, each cut into a training part and the test part after it."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
from systems import benchmark_network, small_network

import bayesfrac as bf


@dataclass(frozen=True)
class Case:
    about: str
    data: np.ndarray
    split: int
    """The number of training samples."""
    model: dict = field(default_factory=dict)
    """Keywords of `bayesfrac.fit`."""
    methods: tuple = ()
    """The methods that are run besides EM."""
    truth: bf.Params | None = None


def network(half, n_latent, spikes=False, methods=()):
    truth, run = benchmark_network(0, spikes, n_latent, 2 * half)
    about = f"Six channels with long memory, {n_latent} latent nodes and {truth.n_inputs} sparse inputs"
    model = {"n_latent": 2, "n_inputs": truth.n_inputs, "feedback": False}
    return Case(about, run.x.values, half, model, methods, truth)


def small():
    truth, run = small_network(0, 1400)
    about = "Two channels with long memory, 1 latent node and 1 Laplace input"
    return Case(about, run.x.values, 400, {"n_latent": 1, "n_inputs": 1}, ("map", "laplace", "svi"), truth)


def short_memory(half):
    coupled = benchmark_network(0, n_latent=0)[0].A * ~np.eye(6, dtype=bool)
    truth = bf.Params(np.zeros(6), 0.5 * np.eye(6) + coupled)
    about = (
        "A VAR(1) of six channels, with no long memory and no latent nodes. Order 1 with A11 less the identity is the "
        "same model as order 0, so RMSEs near 1 and 0.4 mean that a fit took that form"
    )
    model = {"n_latent": 2, "feedback": False}
    return Case(about, bf.simulate(truth, 2 * half).x.values, half, model, truth=truth)


def eeg(folder, subject, half):
    data = bf.read(folder / "eegmmidb" / f"{subject}R03.edf", stop=2 * half).values[:, :12]
    return Case("The first 12 channels of run 3", data, half, {"n_latent": 2, "lags": "auto"})


def fmri(folder):
    data = bf.read(folder / "tables" / "fmri_timeseries.csv").values[:, 3:]
    model = {"n_latent": 1}
    return Case("The 28 regions of the fMRI table", data, 150, model)


def nile(folder):
    data = bf.read(folder / "tables" / "nile_minima.csv").values
    return Case("The Nile's yearly minima", data, 363, {"lags": 0}, ("map", "laplace", "svi", "nuts"))


def all_cases(folder, quick):
    """Functions that make each case, by name. `quick` gives a few short ones."""
    if quick:
        return {"latent": partial(network, 500, 2), "Nile": partial(nile, folder)}
    return {
        "latent": partial(network, 2000, 2, methods=("map", "laplace", "svi")),
        "small": small,
        "latent, spikes": partial(network, 2000, 2, spikes=True),
        "long memory only": partial(network, 2000, 0),
        "short memory": partial(short_memory, 2000),
        **{f"S00{number}": partial(eeg, folder, f"S00{number}", 2000) for number in range(1, 6)},
        "fMRI": partial(fmri, folder),
        "Nile": partial(nile, folder),
    }

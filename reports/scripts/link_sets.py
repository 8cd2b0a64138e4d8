"""Recordings whose true links are known. Of a set of several, those that `discover` was developed on are left out."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import planted
from common import DATA
from systems import benchmark_network

import bayesfrac as bf

NETWORKS = DATA / "networks"
FIRST_SEED = 200
SIMULATIONS = 10
PLANTINGS = 6
FLOOD_SETS = 3
SEEN_SUBJECTS = 30
POOLED = 10


class Case(NamedTuple):
    x: np.ndarray
    truth: np.ndarray
    """(target, source)"""
    known: np.ndarray | bool = True
    """The pairs that are scored."""


def true_links(name, nodes):
    edges = pd.read_csv(NETWORKS / f"{name}_edges.csv", dtype=str)
    linked = set(zip(edges.target, edges.source, strict=True))
    return np.array([[(target, source) in linked for source in nodes] for target in nodes])


def standardised(values):
    values = np.asarray(values, float)
    return (values - values.mean(0)) / values.std(0)


def river(name, gauges=None):
    frame = pd.read_csv(NETWORKS / f"{name}.csv", index_col=0)
    frame = np.log(frame[gauges or list(frame)]).interpolate(limit_direction="both")
    return Case(standardised(frame), true_links(name, list(frame)))


def flood():
    sets = pd.read_csv(NETWORKS / "flood_subgraphs.csv", dtype=str).to_numpy()
    return [river("flood", list(gauges)) for gauges in np.random.default_rng(0).permutation(sets)[:FLOOD_SETS]]


def fmri(together, count):
    subjects = [standardised(one) for one in np.load(NETWORKS / "fmri_subjects.npy")[SEEN_SUBJECTS:]]
    truth = true_links("fmri_subjects", list("01234567"))
    return [Case(np.concatenate(subjects[index * together :][:together]), truth) for index in range(count)]


def made_by_others(name, recordings=(0,)):
    file = np.load(DATA / "known_links" / f"{name}.npz")
    truth = np.broadcast_to(file["truth"] > 0, (len(file["x"]), *file["truth"].shape[-2:]))
    known = file["known"] > 0 if "known" in file else True
    return [Case(standardised(file["x"][index]), truth[index], known) for index in recordings]


def from_eeg(make):
    cases = map(make, range(FIRST_SEED, FIRST_SEED + PLANTINGS))
    return [Case(standardised(x), truth) for x, truth in cases]


def without_memory(params, seed):
    """The same links and loadings, with orders of 0 and each node an autoregression."""
    rng = np.random.default_rng([seed, 1])
    A = params.A.copy()
    for shrink in 0.9 ** np.arange(20):
        np.fill_diagonal(A, [*shrink * rng.uniform(0.3, 0.7, 6), *[0.8, 0.9][: params.n_latent]])
        short = params.replace(alpha=0 * params.alpha, A=A)
        if short.is_stable:
            break
    return bf.simulate(short, 2000, seed=seed)


def simulated(n_latent, long_memory, length=2000):
    cases = []
    for seed in range(FIRST_SEED, FIRST_SEED + SIMULATIONS):
        params, series = benchmark_network(seed, n_latent=n_latent, length=length)
        series = series if long_memory else without_memory(params, seed)
        cases.append(Case(standardised(series.x), params.A11 != 0))
    return cases


SIMULATED = {
    "both": ("Benchmark network, two hidden causes", partial(simulated, 2, True)),
    "hidden": ("The same with short memory", partial(simulated, 2, False)),
    "memory": ("Benchmark network, nothing hidden", partial(simulated, 0, True)),
    "brief": ("Two hidden causes, and 400 samples", partial(simulated, 2, True, 400)),
    "brief_plain": ("Nothing hidden, and 250 samples", partial(simulated, 0, True, 250)),
    **{
        way: (f"Planted links, causes {way}", partial(from_eeg, partial(planted.planted, way=way)))
        for way in planted.WAYS
    },
}
UNLINKED = {
    "mixed": ("Unrelated people's EEG, mixed", partial(from_eeg, planted.mixed)),
    "finance_no_links": ("Finance, no links", partial(made_by_others, "finance_no_links")),
}
FMRI = {
    "netsim_control": ("NetSim", partial(made_by_others, "netsim_control", range(5, 10))),
    "netsim_inputs": ("NetSim, hidden inputs", partial(made_by_others, "netsim_shared_inputs", range(5, 10))),
    "fmri": ("Sanchez-Romero, one subject", partial(fmri, 1, 8)),
    "fmri_pooled": ("Sanchez-Romero, ten end to end", partial(fmri, POOLED, 1)),
}
OTHERS = {
    "finance": ("Finance", partial(made_by_others, "finance", (0, 2))),
    "finance_three_lags": ("Finance, three lags", partial(made_by_others, "finance_three_lags")),
    "nonlinear": ("Nonlinear, two hidden causes", partial(made_by_others, "nonlinear_two_hidden", range(2, 5))),
    "evaporator": ("Evaporator", partial(made_by_others, "evaporator")),
    "glass_furnace": ("Glass furnace", partial(made_by_others, "glass_furnace")),
    "room": ("Room", partial(made_by_others, "room")),
    "heaters": ("Heaters", partial(made_by_others, "heaters")),
    "three_rivers": ("Three rivers", lambda: [river("three_rivers")]),
    "danube": ("Danube", lambda: [river("danube")]),
    "flood": ("Flood", flood),
}

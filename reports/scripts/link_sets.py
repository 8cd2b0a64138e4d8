"""Recordings whose true links are known. Each set is a list of (values, truth), with truth as (target, source)."""

import numpy as np
import pandas as pd
from common import DATA
from systems import benchmark_network

import bayesfrac as bf

NETWORKS = DATA / "networks"
SIMULATIONS = 12
FLOOD_SETS = 30
SEEN_SUBJECTS = 20
POOLED = 10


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
    return standardised(frame), true_links(name, list(frame))


def flood():
    sets = pd.read_csv(NETWORKS / "flood_subgraphs.csv", dtype=str).to_numpy()
    return [river("flood", list(gauges)) for gauges in np.random.default_rng(0).permutation(sets)[:FLOOD_SETS]]


def fmri(together):
    subjects = [standardised(one) for one in np.load(NETWORKS / "fmri_subjects.npy")[SEEN_SUBJECTS:]]
    truth = true_links("fmri_subjects", list("01234567"))
    return [(np.concatenate(subjects[first:][:together]), truth) for first in range(0, len(subjects), together)]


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


def simulated(n_latent, long_memory):
    cases = []
    for seed in range(100, 100 + SIMULATIONS):
        params, series = benchmark_network(seed, n_latent=n_latent)
        series = series if long_memory else without_memory(params, seed)
        cases.append((standardised(series.x), params.A11 != 0))
    return cases


SIMULATED = {
    "plain": ("Short memory, all seen", lambda: simulated(0, False)),
    "memory": ("Long memory, all seen", lambda: simulated(0, True)),
    "hidden": ("Short memory, two hidden causes", lambda: simulated(2, False)),
    "both": ("Long memory, two hidden causes", lambda: simulated(2, True)),
}
REAL = {
    "danube": ("Danube", lambda: [river("danube")]),
    "three_rivers": ("Three rivers", lambda: [river("three_rivers")]),
    "flood": ("Flood", flood),
    "fmri": ("fMRI, one subject", lambda: fmri(1)),
    "fmri_pooled": ("fMRI, ten end to end", lambda: fmri(POOLED)),
}

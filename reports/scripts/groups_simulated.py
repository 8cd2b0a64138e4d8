"""The parts of the groups study whose truth is known: simulated cohorts, and simulated fMRI."""

import numpy as np
import pandas as pd
from common import DATA
from sklearn.metrics import roc_auc_score
from systems import benchmark_network

import bayesfrac as bf

SUBJECTS, LENGTH, SPREAD, CHANGE = 20, 300, 0.03, 0.1
SOURCE, TARGET = 0, 1
LINKS = ~np.eye(6, dtype=bool)


def cohort(seed, n_latent=0, subjects=SUBJECTS, length=LENGTH):
    """The population's Params, the change, each subject's coupling, and recordings (subject, condition)."""
    rng = np.random.default_rng([seed, 1])
    change = np.zeros((6, 6))
    change[TARGET, SOURCE] = CHANGE
    truth, _ = benchmark_network(seed, n_latent=n_latent, length=length)
    couplings, recordings = [], []
    while len(couplings) < subjects:
        own = truth.A + np.pad(rng.normal(0, SPREAD, (6, 6)), (0, n_latent))
        pair = [truth.replace(A=A) for A in (own, own + np.pad(change, (0, n_latent)))]
        if all(params.is_stable for params in pair):
            couplings.append(own[:6, :6])
            recordings.append([bf.simulate(one, length, seed=int(rng.integers(2**31)))["x"].values for one in pair])
    return truth, change, np.array(couplings), recordings


def covered(effect, orders, coupling):
    """The share of 90% intervals that hold the truth, by kind of parameter."""
    rows = effect.summary(0.9)
    values = np.r_[orders, coupling.ravel()]
    inside = ((rows["lower"] <= values) & (values <= rows["upper"])).to_numpy()
    matrix = inside[6:].reshape(6, 6)
    return {
        "links": matrix[LINKS].mean(),
        "own": matrix[~LINKS].mean(),
        "orders": inside[:6].mean(),
        "all": inside.mean(),
    }


def discoveries(effect, real):
    """The share of real links that are found, and the share of those found that are not real."""
    links = bf.check_links(effect, 0.05)
    is_real = real[links["target"].astype(int), links["source"].astype(int)] != 0
    found = links["found"].to_numpy()
    return {
        "power": found[is_real].mean() if is_real.any() else 1.0,
        "false": (found & ~is_real).sum() / max(found.sum(), 1),
    }


def replicate(seed, against_fits=False, size=None, **keywords):
    truth, change, couplings, recordings = cohort(seed, keywords.get("n_latent", 0), *size or ())
    fits = [bf.fit(x, **keywords) for pair in recordings for x in pair]
    count = len(recordings)
    study = bf.group(fits, subjects=np.repeat(range(count), 2), conditions=["before", "after"] * count)
    before, difference = study.contrast("before"), study.contrast("after", "before")
    own = study.by_subject.sel(condition="before")
    miss = abs(own["coupling"].values - couplings) / own["coupling_sd"].values
    result = {
        "population": covered(before, truth.alpha[:6], truth.A11),
        "contrast": covered(difference, np.zeros(6), change),
        "subjects": (miss[:, LINKS] < 1.645).mean(),
        "spread": np.median(study.summary()["spread"].to_numpy()[6:][LINKS.ravel()]),
        "found": discoveries(before, truth.A11),
        "changed": discoveries(difference, change),
        "converged": study.converged,
        "outlying": study.fits["outlying"].sum(),
    }
    if against_fits:
        estimates = {
            "separate": np.array([fit.params.A11 for fit in fits[::2]]),
            "one": bf.group(fits[::2]).subject_coupling.values,
            "two": own["coupling"].values,
        }
        errors = {name: (values - couplings) ** 2 for name, values in estimates.items()}
        result["squares"] = {name: {"links": e[:, LINKS].mean(), "all": e.mean()} for name, e in errors.items()}
    return result


def fmri_areas(ten, **keywords):
    """The area under the ROC curve for one set of ten subjects, with links ranked by strength and by p."""
    series = np.load(DATA / "networks" / "fmri_subjects.npy")[10 * ten : 10 * ten + 10]
    edges = pd.read_csv(DATA / "networks" / "fmri_subjects_edges.csv", dtype=str)
    links = bf.check_links(bf.group([bf.fit(x, **keywords) for x in series]))
    real = pd.MultiIndex.from_frame(links[["source", "target"]]).isin(pd.MultiIndex.from_frame(edges))
    return {
        "strength": roc_auc_score(real, links["strength"].abs()),
        "p": roc_auc_score(real, -links["p"]),
        "found": links["found"][real].sum(),
        "false": links["found"][~real].sum(),
    }

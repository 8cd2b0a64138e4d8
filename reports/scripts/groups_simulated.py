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


def one_condition(seed, fits=None):
    """Without `fits` they are made unshrunk, which is quicker. A group leaves out each fit's prior in any case."""
    truth, _, couplings, recordings = cohort(seed)
    fits = fits or [bf.fit(x, method=bf.EM(shrinkage=0)) for x, _ in recordings]
    study = bf.group(fits)
    return {**against_truth(study, "all", truth, couplings), "links": discoveries(study, truth.A11)}


def two_conditions(seed, subjects=SUBJECTS, length=LENGTH, **keywords):
    truth, change, couplings, recordings = cohort(seed, keywords.get("n_latent", 0), subjects, length)
    fits = [bf.fit(x, **keywords) for pair in recordings for x in pair]
    study = bf.group(fits, subjects=np.repeat(range(subjects), 2), conditions=["before", "after"] * subjects)
    difference = study.contrast("after", "before")
    return {
        **against_truth(study, "before", truth, couplings),
        "links": discoveries(study.contrast("before"), truth.A11),
        "contrast": covered(difference, np.zeros(6), change),
        "change": discoveries(difference, change),
        "separate": mean_squares(np.array([fit.params.A11 for fit in fits[::2]]) - couplings),
        "first_alone": None if keywords else one_condition(seed, fits[::2]),
    }


def against_truth(study, condition, truth, couplings):
    own = study.by_subject.sel(condition=condition)
    errors = own["coupling"].values - couplings
    return {
        "population": covered(study.contrast(condition), truth.alpha[:6], truth.A11),
        "subjects": (abs(errors) < 1.645 * own["coupling_sd"].values)[:, LINKS].mean(),
        "pooled": mean_squares(errors),
        "spread": np.median(study.summary()["spread"].to_numpy()[6:][LINKS.ravel()]),
        "converged": study.converged,
        "outlying": study.fits["outlying"].any(),
    }


def mean_squares(errors):
    return {"links": (errors[:, LINKS] ** 2).mean(), "all": (errors**2).mean()}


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

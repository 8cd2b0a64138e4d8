"""The methods that the studies of links compare. Each gives (target, source) arrays for one recording."""

import ast
import re
import warnings

import numpy as np
from scipy.stats import false_discovery_control
from statsmodels.tsa.api import VAR

import bayesfrac as bf

FDR = 0.05
MOST_LAGS = 5


def bic_lags(x):
    return max(int(VAR(x).select_order(MOST_LAGS).bic), 1)


def tested(fit):
    """The table of `check_links`, and the keywords that its warnings ask for."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        links = bf.check_links(fit, FDR)
    cures = (re.search(r"Fit with (n_latent|period|trend|evoked)=(.*)\.$", str(one.message)) for one in caught)
    return links, {cure[1]: ast.literal_eval(cure[2]) for cure in cures if cure}


def matrix(links, column):
    n = links.source.nunique()
    values = np.zeros((n, n))
    values[links.target.astype(int), links.source.astype(int)] = links[column]
    return values


def ours(x, lags, refits=0, **keywords):
    """Start from `keywords`, and do what the warnings of `check_links` say up to `refits` times."""
    for _ in range(refits + 1):
        fit = bf.fit(x, lags=lags, **keywords)
        links, advice = tested(fit)
        if not advice:
            break
        keywords |= advice
    columns = {name: matrix(links, name) for name in ("strength", "p", "found", "shared")}
    return {"score": abs(columns["strength"]), "n_latent": fit.params.n_latent, **columns}


def selected(x, lags):
    return ours(x, lags, n_latent=bf.select(x, lags=lags, progress=False).best.params.n_latent)


def granger(x, lags):
    model = VAR(x).fit(lags)
    n = x.shape[1]
    score, p = np.zeros((2, n, n))
    for target, source in zip(*np.nonzero(~np.eye(n, dtype=bool)), strict=True):
        test = model.test_causality(int(target), int(source))
        score[target, source] = test.test_statistic
        p[target, source] = test.pvalue
    return {"score": score, "p": p, "found": discovered(p)}


def pcmci(x, lags):
    from tigramite.data_processing import DataFrame
    from tigramite.independence_tests.parcorr import ParCorr
    from tigramite.pcmci import PCMCI

    result = PCMCI(DataFrame(x), ParCorr()).run_pcmci(tau_min=1, tau_max=lags)
    p = np.minimum(lags * result["p_matrix"][..., 1:].min(-1).T, 1)
    return {"score": abs(result["val_matrix"][..., 1:]).max(-1).T, "p": p, "found": discovered(p)}


def varlingam(x, lags):
    """It has no p-values: a link is found if its pruning keeps it. Pruned scores would tie, so those are not."""
    from lingam import VARLiNGAM

    whole, pruned = (VARLiNGAM(lags, None, prune, random_state=0).fit(x).adjacency_matrices_ for prune in (False, True))
    return {"score": abs(whole).max(0), "found": pruned.any(0)}


def discovered(p):
    between = ~np.eye(len(p), dtype=bool)
    found = np.zeros(p.shape, bool)
    found[between] = false_discovery_control(p[between]) <= FDR
    return found


def pairs(values):
    """The entries for different channels."""
    return np.asarray(values)[~np.eye(len(values), dtype=bool)]


def false_share(found, truth):
    found = pairs(found) > 0
    return (found & ~pairs(truth)).sum() / max(found.sum(), 1)

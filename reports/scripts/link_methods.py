"""The methods that the studies of links compare. Each gives (target, source) arrays for one recording."""

import ast
import re
import warnings
from itertools import combinations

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


def by_discover(x, lags):
    """It takes no lags."""
    links = bf.discover(x, workers=1).links
    links["tied"] = links.verdict == "simultaneous"
    columns = {name: matrix(links, name) for name in ("probability", "found", "tied", "leads_by_skew")}
    return {"score": columns["probability"], **columns}


def by_check_links(x, lags):
    links = tested(bf.fit(x, lags=lags))[0]
    return {"score": abs(matrix(links, "strength")), **{name: matrix(links, name) for name in ("found", "directed")}}


def granger(x, lags):
    model = VAR(x).fit(lags)
    n = x.shape[1]
    score, p = np.zeros((2, n, n))
    for target, source in zip(*np.nonzero(~np.eye(n, dtype=bool)), strict=True):
        test = model.test_causality(int(target), int(source))
        score[target, source] = test.test_statistic
        p[target, source] = test.pvalue
    return {"score": score, "p": p, "found": discovered(p)}


def granger_without_components(x, lags):
    """The number of components is Ahn and Horenstein's, by the eigenvalues' ratios. What is left is singular, so each
    pair is tested alone.
    """
    n = x.shape[1]
    left, sizes, right = np.linalg.svd(x, full_matrices=False)
    count = 1 + np.argmax(sizes[: n // 2] / sizes[1 : n // 2 + 1]) if n > 2 else 0
    rest = left[:, count:] * sizes[count:] @ right[count:]
    score, p = np.zeros((2, n, n))
    for pair in combinations(range(n), 2):
        result = granger(rest[:, pair], lags)
        score[np.ix_(pair, pair)], p[np.ix_(pair, pair)] = result["score"], result["p"]
    return {"score": score, "found": discovered(p)}


def lpcmci(x, lags):
    """With its default of one lag. A link is found if it may be a cause."""
    from tigramite.data_processing import DataFrame
    from tigramite.independence_tests.parcorr import ParCorr
    from tigramite.lpcmci import LPCMCI

    result = LPCMCI(DataFrame(x), ParCorr()).run_lpcmci()
    causes = np.isin(result["graph"], ["-->", "o->"])
    return {"score": (abs(result["val_matrix"]) * causes).max(-1).T, "found": causes.any(-1).T}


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

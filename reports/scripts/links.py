"""`check_links` beside Granger's test, PCMCI and VARLiNGAM, on networks with known links. Writes links.md."""

import warnings
from functools import partial

import link_methods as methods
import link_sets as sets
import numpy as np
from common import machine, one_thread, remembered, table, timed, write_page
from link_methods import false_share, pairs
from sklearn.metrics import roc_auc_score

METHODS = {
    "defaults": methods.ours,
    "as advised": partial(methods.ours, refits=3),
    "by `select`": methods.selected,
    "`n_latent=2`": partial(methods.ours, n_latent=2),
    "Granger": methods.granger,
    "PCMCI": methods.pcmci,
    "VARLiNGAM": methods.varlingam,
}
ON_SIMULATIONS = ("by `select`", "`n_latent=2`")
SETS = sets.SIMULATED | sets.REAL


def run(method, x):
    lags = methods.bic_lags(x)
    result, seconds = timed(lambda: method(x, lags))
    return {**result, "cpu": seconds["cpu"]}


def scored(result, truth):
    return {
        "auc": roc_auc_score(pairs(truth), pairs(result["score"])),
        "false": false_share(result["found"], truth),
        "found": pairs(result["found"])[pairs(truth)].mean(),
        "cpu": result["cpu"],
    }


def measure(key, cases):
    """For each method, the mean of each figure over the recordings."""
    figures = {}
    for name, method in METHODS.items():
        if name in ON_SIMULATIONS and key in sets.REAL:
            continue
        rows = [
            scored(remembered(f"links_{key}_{index}_{name}", partial(run, method, x)), truth)
            for index, (x, truth) in enumerate(cases)
        ]
        figures[name] = {column: np.mean([row[column] for row in rows]) for column in rows[0]}
    return figures


def areas(figures):
    shown = [f"{one['auc']:.3f}" for one in figures.values()]
    return [f"**{text}**" if text == max(shown) else text for text in shown]


def error_rates(figures):
    return [f"{one['false']:.0%} / {one['found']:.0%}" for one in figures.values()]


def times(figures):
    return [f"{one['cpu']:.2g}" if one["cpu"] < 10 else f"{one['cpu']:.0f}" for one in figures.values()]


def main():
    warnings.simplefilter("ignore")
    cases = {key: make() for key, (_, make) in SETS.items()}
    with one_thread():
        figures = {key: measure(key, cases[key]) for key in SETS}
    header = ["", *(f"bayesfrac, {name}" if index < 4 else name for index, name in enumerate(METHODS))]

    def rows(cells):
        for key, (title, _) in SETS.items():
            by_method = dict(zip(figures[key], cells(figures[key]), strict=True))
            yield [title, *(by_method.get(name, "") for name in METHODS)]

    sizes = [[title, len(cases[key]), "{:,} x {}".format(*cases[key][0][0].shape)] for key, (title, _) in SETS.items()]
    write_page(
        "links.md",
        "# Finding known links, beside other methods",
        f"Made by `python reports/scripts/links.py` on {machine()}. *Defaults* is `check_links` on a fit with no "
        "keyword but `lags`. *As advised* then does what its warnings say, such as adding a latent node, up to three "
        "times. `bf.select` chooses among 0, 1 and 2 latent nodes. It and the fixed `n_latent=2` "
        "were run on the simulations. "
        "Each figure is a mean over a set's recordings.",
        "## Ranking: the area under the ROC curve",
        table(header, rows(areas)),
        "## Deciding: the share of links found that are false / the share of true links found",
        table(header, rows(error_rates)),
        "## Processor seconds a recording, on one thread",
        table(header, rows(times)),
        READING,
        PROTOCOL,
        table(["", "recordings", "samples x channels"], sizes),
    )


READING = """
## Reading it

- **With hidden causes, the gain is in deciding.** Three quarters of what the peers find is false, and so it is for us
  without latent nodes. The warning and `select` often stop at one latent node of the two, because the second gains
  little more likelihood than a spare one does by chance. So if you expect hidden causes, err towards too many: spare
  nodes cost a little power, and a missing one gives false links.
- **No method holds the false discovery rate on the Danube or on pooled fMRI.** In records that long, a small misfit of
  the model is enough for most pairs to help predict each other. Use the ranking there.
- **Do not follow the advice on fMRI.** The blood's response smooths each region and adds noise. A latent node fits that
  better, and takes the true links with it.
- **The fMRI's links act within one sample.** We and VARLiNGAM take their direction from errors that are not Gaussian.
- **Granger's test is about eight times as fast**, and ranks as well where nothing is hidden.
"""
PROTOCOL = f"""
## Protocol

All methods get the same standardised values, and the lags that BIC picks for a VAR, at most {methods.MOST_LAGS}. Rivers
are in logarithms, with gaps interpolated. All other settings are each method's defaults, and p-values go through
Benjamini and Hochberg's rule at {methods.FDR:.0%}.

| method | ranks by | finds by |
| --- | --- | --- |
| bayesfrac | The size of `strength` | `found` |
| Granger (statsmodels) | The F statistic | Its p-value |
| PCMCI (tigramite), with partial correlation | The largest statistic over the lags | The least p, times the lags |
| VARLiNGAM (lingam) | The largest coefficient, that within a sample included | What its pruning keeps |

The simulations are the benchmark network (`systems.benchmark_network`), with and without its latent nodes and its
orders. The rivers are the Bavarian Environmental Agency's, by way of graphicalExtremes and tigramite. Flood is a random
choice among the five-gauge sets of CausalRivers (Stein et al. 2025). The fMRI is simulated: network 6 of Sanchez-Romero
et al. (2019). Its first {sets.SEEN_SUBJECTS} subjects were used to design how `shared` enters `strength`, and
are left out here.
"""

if __name__ == "__main__":
    main()

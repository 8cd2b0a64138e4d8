"""The scorecard: `discover` and `check_links` beside their peers, on every set with known links. Writes links.md."""

import signal
import sys
import warnings
from functools import partial
from itertools import pairwise, product

import link_methods as methods
import link_sets as sets
import numpy as np
from common import machine, one_thread, remembered, table, timed, write_page
from link_methods import pairs
from sklearn.metrics import roc_auc_score

METHODS = {
    "discover": methods.by_discover,
    "check_links": methods.by_check_links,
    "Granger": methods.granger,
    "Granger less components": methods.granger_without_components,
    "LPCMCI": methods.lpcmci,
    "PCMCI": methods.pcmci,
    "VARLiNGAM": methods.varlingam,
}
COLUMNS = {
    "`discover`": ("discover", "found"),
    "`check_links`": ("check_links", "found"),
    "its `directed`": ("check_links", "directed"),
    **{name: (name, "found") for name in list(METHODS)[2:]},
}
SETS = sets.SIMULATED | sets.OTHERS | sets.FMRI | sets.UNLINKED
PEER_SECONDS = 20
LPCMCI_RECORDINGS = 2
PROBABILITIES = (0, 0.05, 0.25, 0.5, 0.7, 0.9, 0.99, 1.001)


def run(name, x):
    """None if a peer runs out of time."""

    def stop(*_):
        raise TimeoutError

    lags = methods.bic_lags(x)
    signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, PEER_SECONDS * (name != "discover"))
    try:
        result, seconds = timed(lambda: METHODS[name](x, lags))
    except TimeoutError:
        return None
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return {**result, "cpu": seconds["cpu"]}


def runs_of(name, key, cases):
    """A (case, result) for each recording, until the method first runs out of time."""
    for index, case in enumerate(cases[: LPCMCI_RECORDINGS if name == "LPCMCI" else None]):
        result = remembered(f"links_{key}_{index}_{name}", partial(run, name, case.x))
        if result is None:
            return
        yield case, result


def scored(runs, column):
    """A column and the truth, over the known pairs of all recordings."""
    known = np.concatenate([pairs(np.broadcast_to(case.known, case.truth.shape)) for case, _ in runs])
    values = np.concatenate([pairs(result[column]) for _, result in runs])
    return values[known], np.concatenate([pairs(case.truth) for case, _ in runs])[known]


def error_rates(runs, column):
    found, truth = scored(runs, column)
    false = f"{(found * ~truth).sum() / found.sum():.0%}" if found.any() else "-"
    return f"{false} / {found[truth].mean():.0%}"


def false_claims(runs, column):
    found, truth = scored(runs, column)
    return f"{(found * ~truth).sum():.0f} of {(~truth).sum()}"


def area(runs, column):
    return f"{np.mean([roc_auc_score(*scored([one], 'score')[::-1]) for one in runs]):.2f}"


def seconds(runs, column):
    mean = np.mean([result["cpu"] for _, result in runs])
    return f"{mean:.2g}" if mean < 10 else f"{mean:.0f}"


def by_set(results, keys, cell, columns=tuple(COLUMNS)):
    def cells(key):
        for method, column in map(COLUMNS.get, columns):
            runs, count = results[key][method], max(map(len, results[key].values()))
            yield "" if not runs else cell(runs, column) + "*" * (len(runs) < count)

    return table(["", *columns], [[SETS[key][0], *cells(key)] for key in keys])


def adjacency(runs):
    """Of the pairs that are linked either way, and of the others, how many are reported. Then the skew's directions."""
    counts = np.zeros(6, int)
    for case, result in runs:
        reported = np.add(result["tied"], result["found"]) > 0
        reported, adjacent = (matrix | matrix.T for matrix in (reported, case.truth))
        skewed = np.array(result["leads_by_skew"]) > 0
        once = np.triu(np.ones_like(adjacent), 1)
        parts = reported & adjacent & once, adjacent & once, reported & ~adjacent & once, ~adjacent & once
        counts += [part.sum() for part in (*parts, skewed & case.truth, skewed)]
    return [f"{part} of {whole}" for part, whole in counts.reshape(3, 2)]


def calibration(results):
    probability, truth = scored([one for key in sets.SIMULATED for one in results[key]["discover"]], "probability")
    for low, high in pairwise(PROBABILITIES):
        inside = (low <= probability) & (probability < high)
        if inside.any():
            shares = f"{probability[inside].mean():.3f}", f"{truth[inside].sum()} ({truth[inside].mean():.1%})"
            yield [f"{low:g} to {min(high, 1):g}", inside.sum(), *shares]


def main(names):
    """With the names of some methods, it only measures those."""
    warnings.simplefilter("ignore")
    cases = {key: make() for key, (_, make) in SETS.items()}
    results = {key: {} for key in SETS}
    with one_thread():
        for key, name in product(SETS, names or METHODS):
            results[key][name] = list(runs_of(name, key, cases[key]))
    if names:
        return
    linked = [key for key in SETS if key not in sets.UNLINKED]
    ranked = [name for name in COLUMNS if name != "its `directed`"]
    sizes = [[title, len(cases[key]), "{:,} x {}".format(*cases[key][0].x.shape)] for key, (title, _) in SETS.items()]
    write_page(
        "links.md",
        "# Finding known links, beside other methods",
        f"Made by `python reports/scripts/links.py` on {machine()}. No method is told anything of the truth. An empty "
        f"cell means that a peer did not finish in {PEER_SECONDS} processor seconds. A star means that it ran on only "
        f"the set's first recordings. LPCMCI is slow, and gets {LPCMCI_RECORDINGS} of each.",
        "## The share of links found that are false / the share of true links found",
        by_set(results, linked, error_rates),
        "## False claims, among the ordered pairs that have no link",
        "In the two plants these are the links into an input, and in the room it is the room driving the weather.",
        by_set(results, [*sets.UNLINKED, "evaporator", "glass_furnace", "room", *sets.FMRI], false_claims),
        "## On fMRI: the pairs that `discover` calls simultaneous or linked",
        table(
            ["", "adjacent pairs", "other pairs", "right directions by skew"],
            [[title, *adjacency(results[key]["discover"])] for key, (title, _) in sets.FMRI.items()],
        ),
        "## Whether `discover`'s probabilities are right, over the simulated and planted links",
        table(["probability", "pairs", "its mean", "true links"], calibration(results)),
        "## Ranking: the area under the ROC curve",
        by_set(results, linked, area, ranked),
        "## Processor seconds a recording, on one thread",
        by_set(results, SETS, seconds, ranked),
        READING,
        PROTOCOL,
        table(["", "recordings", "samples x channels"], sizes),
    )


READING = """
## Reading it

- **With hidden causes, only `discover` keeps false links rare.** Most of what every other method finds there is false.
  It is not flawless. It does worst where real EEG causes act with delays. In the finance set without links it finds two
  small ones.
- **Its probabilities mean what they say** on the simulated and planted links.
- **It pays for its caution where nothing is hidden and the recording is short.** Granger's test then finds nearly twice
  as many of the true links.
- **It finds next to nothing in the Danube, the floods, the room and the heaters.** `check_links` and Granger's test
  find most of the Danube's links, among many false ones, and rank them better.
- **On fMRI it mostly abstains.** It names most adjacent pairs, without their direction.
- **It is slow.** Granger's test takes a fraction of a second, and ranks as well where nothing is hidden. `discover`'s
  searches share the cores, so [its wait](benchmark.md) is shorter than the processor time above.
"""
PROTOCOL = f"""
## Protocol

All methods get the same standardised values. `discover` gets nothing else, and LPCMCI its default of one lag. The rest
get the lags that BIC picks for a VAR, at most {methods.MOST_LAGS}. All other settings are each method's defaults, and
p-values go through Benjamini and Hochberg's rule at {methods.FDR:.0%}. Shares are over all of a set's recordings together.

| method | ranks by | finds by |
| --- | --- | --- |
| `discover` | `probability` | `found` |
| `check_links`, on a fit without latent nodes | The size of `strength` | `found`, or `directed` |
| Granger (statsmodels) | The F statistic | Its p-value |
| Granger less components | The same, pair by pair, without the principal components that the eigenvalues' ratio picks | Its p-value |
| LPCMCI (tigramite), with partial correlation | The statistic of an edge that may be a cause | Such an edge |
| PCMCI (tigramite), with partial correlation | The largest statistic over the lags | The least p, times the lags |
| VARLiNGAM (lingam) | The largest coefficient, that within a sample included | What its pruning keeps |

`discover` was developed on other seeds, on the other half of the people, and on other recordings of each set. These rows
are not held out:

- The plants, the room, the heaters and the three rivers have one recording each, which was seen during development. The
  rules for an experiment's inputs came from the two plants, so expect less of them elsewhere.
- The finance set without links showed the need for links between hidden causes, and the first finance graph tried the
  rules for inputs. The second, which is left out here, showed the need for the form "one step".

| sets | source |
| --- | --- |
| Benchmark network | `systems.benchmark_network` |
| Planted links, and mixing | `planted.py`, on one channel from each of several people in PhysioNet's EEG Motor Movement/Imagery Dataset (Schalk et al. 2004; Goldberger et al. 2000) |
| Finance | Kleinberg (2013): simulated returns on three real, hidden market factors |
| Nonlinear | Assaad, Devijver and Gaussier's survey, structure `7ts2h` |
| Evaporator, glass furnace | KU Leuven's DaISy. The truth is model-labelled: inputs drive outputs, and nothing drives an input. Pairs of outputs are not scored |
| Room | Pair 69 of Mooij et al. (2016) |
| Heaters | Brigham Young University's temperature control lab. The truth is model-labelled |
| Rivers | The Bavarian Environmental Agency, by way of graphicalExtremes and tigramite; and random five-gauge sets of CausalRivers (Stein et al. 2025). In logarithms, with gaps interpolated |
| fMRI, simulated | NetSim's simulations 7 and 9 (Smith et al. 2011); network 6 of Sanchez-Romero et al. (2019) |
"""  # noqa: E501

if __name__ == "__main__":
    main(sys.argv[1:])

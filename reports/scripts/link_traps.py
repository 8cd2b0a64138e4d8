"""Whether `check_links` holds its error rates: on the benchmark network, and in traps. Writes link_traps.md."""

import warnings
from functools import partial

import numpy as np
from common import DATA, remembered, table, write_page
from link_methods import false_share, granger, matrix, pairs, tested
from scipy import signal
from systems import benchmark_network

import bayesfrac as bf

NETWORKS = 50
REPEATS = 15
REVERSAL_REPEATS = 8
LENGTH = 2000
TIME = np.arange(LENGTH)[:, None]
PEOPLE = [*range(1, 8), *range(16, 25)]
EEG_LAGS = 8


def independent(rng, alike=False):
    """Six channels of long memory with no links."""
    orders, own = rng.uniform([0.3, -0.8], [0.8, -0.4], (1 if alike else 6, 2)).T * np.ones(6)
    return bf.simulate(bf.Params(orders, np.diag(own)), LENGTH, seed=int(rng.integers(2**31))).x.values


def cycle(rng, period):
    return rng.uniform(0.5, 1.5, 6) * np.sin(2 * np.pi * (TIME / period + rng.random(6)))


def season_and_trend(rng):
    return independent(rng) + cycle(rng, 12) + cycle(rng, 6) / 2 + rng.uniform(2, 6, 6) * TIME / LENGTH


def evoked(rng):
    response = rng.uniform(1, 3, 6) * np.exp(-(((TIME % 100 - rng.uniform(20, 40, 6)) / 5) ** 2))
    return np.split(independent(rng) + response, LENGTH // 100)


def glitches(rng):
    return independent(rng) + 15 * rng.standard_normal((LENGTH, 6)) * (rng.random((LENGTH, 1)) < 0.003)


def bursts(rng):
    loudness = np.exp(signal.lfilter([0.15], [1, -0.98], rng.standard_normal((LENGTH, 1)), axis=0))
    return signal.lfilter([1], [1, -0.7], loudness * rng.standard_t(4, (LENGTH, 6)), axis=0)


TRAPS = {
    "Nothing": (independent, {}),
    "A shared sine wave": (lambda rng: independent(rng) + cycle(rng, 17.3), {"period": 17.3}),
    "A shared season and trend": (season_and_trend, {"period": 12, "trend": 1}),
    "An evoked response in 20 trials": (evoked, {"evoked": True}),
    "Random walks": (lambda rng: rng.standard_normal((LENGTH, 6)).cumsum(0), {}),
    "Mixing within a sample": (lambda rng: independent(rng, True) @ (np.eye(6) + rng.random((6, 6))), {}),
    "Glitches on all channels at once": (glitches, {}),
    "Unequal sensor noise": (lambda rng: independent(rng) + rng.normal(0, rng.uniform(0, 2, 6), (LENGTH, 6)), {}),
    "Shared bursts, with heavy tails": (bursts, {}),
    "10% of values missing": (lambda rng: np.where(rng.random((LENGTH, 6)) < 0.1, np.nan, independent(rng)), {}),
}


def six_people(rng, length=LENGTH):
    """One channel from each, over the same seconds of the same task."""
    start = int(rng.integers(19_000 - length))
    files = [DATA / "cohort" / f"S{person:03}R03.edf" for person in rng.choice(PEOPLE, 6, replace=False)]
    return np.hstack(
        [bf.read(path, channels=[int(rng.integers(12))], start=start, stop=start + length) for path in files]
    )


def in_trials(rng):
    return np.split(six_people(rng), LENGTH // 200)


def share_below(p):
    return np.mean(pairs(p) < 0.05)


def trap(make, remedy, lags=1, repeats=REPEATS):
    rng = np.random.default_rng(5)
    rows = []
    for _ in range(repeats):
        x = make(rng)
        links, advice = tested(bf.fit(x, lags=lags))
        joined = np.vstack(x)
        filled = np.where(np.isnan(joined), np.nanmean(joined, 0), joined)
        row = {"granger": share_below(granger(filled, lags)["p"]), "ours": np.mean(links.p < 0.05)}
        row["warned"] = bool(advice.keys() & remedy.keys() if remedy else advice)
        if remedy:
            links, advice = tested(bf.fit(x, lags=lags, **remedy))
            row |= {"remedied": np.mean(links.p < 0.05), "still warned": bool(advice)}
        rows.append(row)
    return {name: np.mean([row[name] for row in rows]) for name in rows[0]}


def benchmark(seed):
    params, series = benchmark_network(seed)
    links = bf.check_links(bf.fit(series.x.values, n_latent=2))
    results = {
        "`check_links`, two latent nodes": {name: matrix(links, name) for name in ("p", "found")},
        "Granger, 1 lag": granger(series.x.values, 1),
        "Granger, 5 lags": granger(series.x.values, 5),
    }
    truth = params.A11 != 0
    return {
        name: {
            "false": false_share(result["found"], truth),
            "found": pairs(result["found"])[pairs(truth)].sum(),
            "links": pairs(truth).sum(),
            "absent": np.mean(pairs(result["p"])[~pairs(truth)] < 0.05),
        }
        for name, result in results.items()
    }


def benchmark_rows():
    networks = [remembered(f"traps_benchmark_{seed}", partial(benchmark, seed)) for seed in range(NETWORKS)]
    for name in networks[0]:
        total = {key: sum(network[name][key] for network in networks) for key in networks[0][name]}
        found = f"{total['found']:.0f} of {total['links']}"
        yield [name, f"{total['false'] / NETWORKS:.1%}", found, f"{total['absent'] / NETWORKS:.1%}"]


def trap_rows():
    cases = {name: partial(trap, *case) for name, case in TRAPS.items()}
    cases[f"Real EEG of six people, {EEG_LAGS} lags"] = partial(trap, six_people, {}, EEG_LAGS, 2 * REPEATS)
    cases["The same in ten trials"] = partial(trap, in_trials, {}, EEG_LAGS)
    for number, (name, measure) in enumerate(cases.items()):
        found = remembered(f"traps_{number}", measure)
        remedy = ", ".join(f"`{keyword}={value}`" for keyword, value in measure.args[1].items())
        remedied = f"{found['remedied']:.1%} with {remedy}" if remedy else ""
        yield [name, f"{found['granger']:.1%}", f"{found['ours']:.1%}", f"{found['warned']:.0%}", remedied]


def mixed_people(rng, **keywords):
    x = six_people(rng, 2 * LENGTH) @ rng.standard_normal((6, 6))
    return bf.fit(x, **keywords), np.zeros((6, 6), bool)


def network(rng, n_latent=0, **keywords):
    params, series = benchmark_network(int(rng.integers(1000, 2000)), n_latent=n_latent)
    return bf.fit(series.x.values, n_latent=n_latent, **keywords), params.A11 != 0


REVERSALS = {
    "Six people's EEG, mixed; 1 lag": mixed_people,
    f"The same; {EEG_LAGS} lags": partial(mixed_people, lags=EEG_LAGS),
    "The same; 4 lags, 1 to 40 Hz": partial(mixed_people, lags=4, band=(1 / 160, 40 / 160)),
    "Benchmark network, nothing hidden": network,
    "The same; up to half the highest frequency": partial(network, band=(0.005, 0.25)),
    "Benchmark network, two latent nodes": partial(network, n_latent=2),
}


def reversal(make):
    rng = np.random.default_rng(7)
    rows = []
    for _ in range(REVERSAL_REPEATS):
        fit, truth = make(rng)
        links = bf.check_links(fit)
        rows.append([pairs(truth), *(pairs(matrix(links, name)) for name in ("found", "directed"))])
        rows[-1].append(np.full(len(links), links.attrs["mixed"]))
    true, found, directed, mixed = np.hstack(rows) > 0
    counts = [f"{found[these].sum()} / {directed[these].sum()} of {these.sum()}" for these in (~true, true)]
    return [counts[0], counts[1] if true.any() else "", f"{mixed.mean():.0%}"]


def reversal_rows():
    for number, (name, make) in enumerate(REVERSALS.items()):
        yield [name, *remembered(f"traps_reversal_{number}", partial(reversal, make))]


def main():
    warnings.simplefilter("ignore", bf.BayesfracWarning)
    write_page(
        "link_traps.md",
        "# Does `check_links` hold its error rates?",
        "## With hidden causes",
        f"{NETWORKS} benchmark networks: six channels, two latent nodes and {LENGTH:,} samples. Both tests go through "
        "Benjamini and Hochberg's rule at 5%. Granger's is the F test of statsmodels.",
        table(["test", "false discovery rate", "true links found", "absent links with p < 0.05"], benchmark_rows()),
        "## Traps",
        f"Six channels with no links at all, {REPEATS} recordings a row ({2 * REPEATS} of EEG), fitted with one lag "
        "and no latent nodes. The figures are the shares of pairs with p < 0.05, which should be 5%, give or take "
        "one point. *Warned* is how often a warning named the remedy; where there is none, any keyword. Granger's "
        "test has each gap filled by the mean.",
        table(["trap", "Granger", "`check_links`", "warned", "with the remedy"], trap_rows()),
        "The mixed channels have like dynamics. Mixing sources that differ makes each channel's past truly help to "
        "predict the others, and no test of prediction can call that absent. The six people's EEG shares mains hum, "
        "which is what the warning names.",
        "## Mixing, and the time-reversal test",
        f"{REVERSAL_REPEATS} recordings a row. The EEG is {2 * LENGTH:,} samples of one channel from each of six "
        "people, times a random matrix. Each cell counts the ordered pairs that are `found` / `directed`. The test "
        "sees only a pair's net flow, so at most one half of a two-way link is directed.",
        table(["data", "absent links", "true links", "said to look mixed"], reversal_rows()),
    )


if __name__ == "__main__":
    main()

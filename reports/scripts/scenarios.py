"""Steering and sensor selection, on known networks and on real EEG. Writes scenarios.md."""

from dataclasses import replace
from itertools import combinations

import numpy as np
from common import DATA, machine, one_thread, remembered, table, timed, write_page
from systems import benchmark_network

import bayesfrac as bf
from bayesfrac.dynamics.operator import operator_by_lag
from bayesfrac.dynamics.params import system_of
from bayesfrac.errors import quietly

NETWORKS, RUNS, HISTORY, STEPS = 10, 60, 250, 20
TARGET = {"0": 10.0, "1": -10.0}
DRIVERS = [0, 1, 2]
RANKED_NETWORKS, PAST = 20, 100
SUBJECTS, SENSORS, KEPT, RANDOM_SETS = ("S001R05", "S002R03", "S003R03"), 21, (3, 6, 12), 3
TRAINING, HELD_OUT, SETTLING, STATIC_LAGS = 6000, 960, 160, 4


def response(params, length):
    """(lag, node, shock), by substitution in the operator's full sum."""
    operator = operator_by_lag(system_of(params), params.memory, length)
    found = np.zeros_like(operator)
    found[0] = operator[0]
    for lag in range(1, length):
        found[lag] = -np.einsum("lij,ljk->ik", operator[lag:0:-1], found[:lag])
    return found


def steering_runs(seed):
    """For each model (run, 4, target): the miss, its expected part, whether the interval held, and the energy."""
    truth, data = benchmark_network(seed)
    fitted = bf.fit(data, n_latent=2)
    models = {
        "The true parameters": replace(fitted, params=truth),
        "Fitted, with memory and 2 latent nodes": fitted,
        "Fitted without memory, with 2 latent nodes": bf.fit(data, n_latent=2, alpha=0, latent_alpha=0),
        "VAR(1)": bf.fit(data, alpha=0),
        "VAR with chosen lags": bf.fit(data, alpha=0, lags="auto"),
    }
    effects = response(truth, STEPS)[::-1, :2][..., DRIVERS]
    goals, found = np.array(list(TARGET.values())), {name: [] for name in models}
    for run in range(RUNS):
        x = bf.simulate(truth, HISTORY + STEPS, seed=1000 * (seed + 1) + run).x.values
        expected = models["The true parameters"].forecast(STEPS, x[:HISTORY])["mean"].values[-1, :2]
        for name, fit in models.items():
            plan = bf.steer(fit, TARGET, STEPS, DRIVERS, history=x[:HISTORY])
            moved = np.einsum("std,sd->t", effects, plan["inputs"].values)
            landed = x[-1, :2] + moved
            inside = (plan["lower"].values[-1, :2] < landed) & (landed < plan["upper"].values[-1, :2])
            overshoots = (np.array([landed, expected + moved]) - goals) * np.sign(goals)
            found[name].append([*overshoots, inside, [float(plan["energy"])] * 2])
    return found


def steering_section():
    results = [remembered(f"scenarios_steer_{seed}", lambda s=seed: steering_runs(s)) for seed in range(NETWORKS)]
    rows = []
    for name in results[0]:
        miss, bias, inside, energy = np.moveaxis([result[name] for result in results], 2, 0)
        error = miss.mean((1, 2)).std(ddof=1) / NETWORKS**0.5
        sizes = [f"{np.sqrt(np.mean(values**2)):.2f}" for values in (bias, miss)]
        rows.append([name, f"{miss.mean():+.2f} ± {error:.2f}", *sizes, f"{inside.mean():.1%}", f"{energy.mean():.0f}"])
    return [
        "## Steering, and what ignoring the memory costs",
        f"{NETWORKS} benchmark networks (six channels, two latent nodes, unit noise), each fitted by EM to 2,000 "
        f"samples. From each of {RUNS} fresh histories of {HISTORY} samples, `steer` pushes three channels so as to "
        f"bring two of them to 10 and -10 in {STEPS} steps, and the true system is simulated under those inputs. The "
        "overshoot has its standard error over networks. The plan's own miss is the root mean square distance from "
        "the target at which the true system is expected to land; the whole miss adds the noise on the way.",
        table(["model", "mean overshoot", "plan's own miss", "whole miss", "inside the 90% interval", "energy"], rows),
    ]


def regrets(n, seed):
    """The error of the ranked set over that of the best, for each size. The dense Gaussian is the judge."""
    params = benchmark_network(seed, length=1, n=n)[0]
    order = bf.rank_sensors(params)["channel"].astype(int).tolist()
    responses = response(params, 20 * PAST)
    flat = np.hstack(responses)
    lagged = [flat[:, lag * (n + 2) :] @ flat[:, : flat.shape[1] - lag * (n + 2)].T for lag in range(PAST)]
    cov = np.block([[lagged[j - i] if j >= i else lagged[i - j].T for j in range(PAST)] for i in range(PAST)])

    def error(kept):
        seen = np.isin(np.arange(len(cov)) % (n + 2), kept)
        cross = cov[seen, : n + 2]
        explained = (cross * np.linalg.solve(cov[np.ix_(seen, seen)], cross)).sum(0)
        return np.sqrt(np.mean(1 - explained / np.diag(lagged[0])))

    return [error(order[:k]) / min(map(error, combinations(range(n), k))) for k in range(1, n)]


def ranking_section():
    rows = []
    for n in (4, 6, 8):
        ratios = np.array(
            [remembered(f"scenarios_rank_{n}_{s}", lambda n=n, s=s: regrets(n, s)) for s in range(RANKED_NETWORKS)]
        )
        worst = ratios.max(1)
        counts = [f"{(values <= 1.05).sum()} of {len(worst)}" for values in (worst, worst**2)]
        rows.append([n, counts[0], f"{worst.max() - 1:.1%}", f"{(ratios < 1.001).mean():.0%}", counts[1]])

    def large():
        rng = np.random.default_rng(0)
        A = 0.03 * rng.standard_normal((68, 68)) - 0.6 * np.eye(68)
        return timed(lambda: bf.rank_sensors(bf.Params(rng.uniform(0.3, 0.8, 68), A, n_latent=4)))[1]["cpu"]

    return [
        "## The ranking against enumeration",
        "Benchmark networks with two latent nodes. Every set of sensors is scored by the dense Gaussian's `error` "
        f"given its last {PAST} samples. A network passes if the ranking's first k are within 5% of the best set for "
        "every k. The last column asks the same of the squared error. The best sets are often not nested, and then "
        "no order has them all.",
        table(["channels", "networks that pass", "worst excess", "sets that are the best", "pass when squared"], rows),
        f"64 channels with 4 latent nodes take {remembered('scenarios_large', large):.0f} s of processor time.",
    ]


def recovery_error(truth, estimate, kept, sd):
    rest = np.delete(np.arange(SENSORS), kept)
    missed, whole = ((values[SETTLING:, rest] / sd[rest]) ** 2 for values in (truth - estimate, truth))
    return np.sqrt(missed.sum() / whole.sum())


def best_static_set(correlation, count):
    """By enumeration."""
    sets = np.array(list(combinations(range(SENSORS), count)))
    squared, explained = correlation @ correlation, []
    for piece in np.array_split(sets, 1 + len(sets) // 10_000):
        block = piece[:, :, None], piece[:, None]
        explained.append(np.einsum("sii->s", np.linalg.solve(correlation[block], squared[block])))
    return sets[np.concatenate(explained).argmax()].tolist()


def eeg_errors(subject):
    data = bf.read(DATA / "eegmmidb" / f"{subject}.edf", channels=range(SENSORS), stop=TRAINING + HELD_OUT)
    fit = bf.fit(data[:TRAINING], lags="auto")
    order = [fit.channels.index(name) for name in bf.rank_sensors(fit)["channel"]]
    train, test = np.split(data.values - fit.params.mean, [TRAINING])
    sd, rng = train.std(0), np.random.default_rng(0)

    def by_filter(kept):
        holed = np.where(np.isin(np.arange(SENSORS), kept), test + fit.params.mean, np.nan)
        found = bf.estimate_states(fit.params, holed, smooth=False)["x"].values
        return recovery_error(test, found - fit.params.mean, kept, sd)

    def by_regression(kept, lags=0):
        before, after = (np.hstack([np.roll(x[:, kept], lag, 0) for lag in range(lags + 1)]) for x in (train, test))
        return recovery_error(test, after @ np.linalg.lstsq(before[lags:], train[lags:])[0], kept, sd)

    found = []
    for count in KEPT:
        static = best_static_set(np.corrcoef(train.T), count)
        random = np.mean([by_filter(rng.permutation(SENSORS)[:count]) for _ in range(RANDOM_SETS)])
        regressions = by_regression(order[:count]), by_regression(static), by_regression(static, STATIC_LAGS)
        found.append([by_filter(order[:count]), random, *regressions])
    return found


def eeg_section():
    errors = np.array([remembered(f"scenarios_eeg_{name}", lambda n=name: eeg_errors(n)) for name in SUBJECTS])
    header = ["ranked, filter", "random, filter", "ranked, static", "best static", f"best static, {STATIC_LAGS} lags"]
    rows = [
        [name, count, *(f"{value:.3f}" for value in row)]
        for name, by_count in zip(SUBJECTS, errors, strict=True)
        for count, row in zip(KEPT, by_count, strict=True)
    ]
    ratios = errors[..., :1] / errors
    against = [
        f"{ratios[..., column].mean():.2f} times that of {words} "
        f"(lower in {(ratios[..., column] < 1).sum()} of {len(rows)})"
        for column, words in ((1, "random sets"), (3, "the best static regression"), (4, "the same with lags"))
    ]
    return [
        "## Keeping k of 21 EEG sensors",
        f"The first {SENSORS} sensors of PhysioNet's motor recordings (Schalk et al. 2004). Each fit has "
        f'`lags="auto"` and {TRAINING:,} samples. In the next {HELD_OUT} samples only k sensors are seen, and the '
        "others are recovered from their present and past. A cell is the relative error of those others after the "
        f"first {SETTLING} samples; 1 is no better than the mean. Random is the mean of {RANDOM_SETS} sets. The best "
        "static regression is least squares on the same sample, from the set that is best on the training data by "
        "enumeration.",
        table(["recording", "k", *header], rows),
        f"The ranked set's error with the filter is on average {against[0]}, {against[1]}, and {against[2]}.",
    ]


def main():
    with one_thread(), quietly():
        sections = [*steering_section(), *ranking_section(), *eeg_section()]
    write_page(
        "scenarios.md", "# Steering and sensors", f"Made by `reports/scripts/scenarios.py` on {machine()}.", *sections
    )


if __name__ == "__main__":
    main()

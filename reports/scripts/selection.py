"""How often `bayesfrac.select`, with its defaults, finds the true model size. Writes selection.md beside this file."""

import argparse
import warnings
from collections import Counter

import numpy as np
from common import PAGES
from systems import benchmark_network

import bayesfrac as bf

LENGTH, CHANNELS = 2000, 6
MARGINS = (0, 2)
FIRST_SEED = 1000
"""The default margin was chosen on seeds below this one."""


def feedback_network(seed, n_latent):
    """Unlike the benchmark: feedback, correlated noise, dense coupling, other orders, and channels in unlike units."""
    rng, n = np.random.default_rng([seed, 1]), CHANNELS
    while True:
        A = 0.08 * rng.standard_normal((n + n_latent, n + n_latent))
        A[:n, n:] = rng.uniform(0.5, 1.0, (n, n_latent)) * rng.choice([-1, 1], (n, n_latent))
        np.fill_diagonal(A, [*rng.uniform(-0.9, -0.3, n), *rng.uniform(-0.3, -0.1, n_latent)])
        alpha = [*rng.uniform(0.1, 0.7, n), *rng.uniform(0.8, 1.2, n_latent)]
        params = bf.Params(alpha, A, sigma1=0.7 * np.eye(n) + 0.3)
        if params.is_stable:
            return bf.simulate(params, LENGTH, seed=seed).x.values * 10 ** rng.uniform(-2, 2, n)


def cases(runs):
    """(name, what is counted, true count, the data of each run, the keywords of select)."""
    seeds = range(FIRST_SEED, FIRST_SEED + runs)
    few, inputs = seeds[: max(runs // 3, 1)], {"n_latent": 2, "n_inputs": [0, 1, 2, 3]}
    for m in (0, 1, 2):
        yield "benchmark network", "n_latent", m, [benchmark_network(s, n_latent=m)[1].x for s in seeds], {}
    noise = [np.random.default_rng(seed).standard_normal((LENGTH, CHANNELS)) for seed in seeds]
    yield "white noise", "n_latent", 0, noise, {}
    for m in (0, 1, 2):
        yield "network with feedback", "n_latent", m, [feedback_network(seed, m) for seed in few], {}
    for p in (0, 2):
        yield "benchmark network", "n_inputs", p, [benchmark_network(s, spikes=p > 0)[1].x for s in few], inputs


def choice(table, counted, margin):
    return table[counted][table.log_score_diff >= -margin * table.log_score_se].iloc[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10, help="runs of each main case; the others get a third as many")
    runs = parser.parse_args().runs
    warnings.simplefilter("ignore", bf.ConvergenceWarning)

    lines, right, total = [], 0, 0
    for name, counted, true, datasets, keywords in cases(runs):
        tables = [bf.select(data, progress=False, **keywords).table for data in datasets]
        picks = Counter(int(table[counted][table.chosen].item()) for table in tables)
        others = [sum(choice(table, counted, margin) == true for table in tables) for margin in MARGINS]
        spread = ", ".join(str(picks[count]) for count in sorted(set(tables[0][counted])))
        cells = [name, f"`{counted}` = {true}", f"**{picks[true]} of {len(tables)}**", spread, *others]
        lines.append(f"| {' | '.join(map(str, cells))} |")
        print(lines[-1], flush=True)
        if (name, counted) == ("benchmark network", "n_latent"):
            right, total = right + picks[true], total + len(tables)

    header = ["system", "truth", "right", "times it chose 0, 1, ...", *(f"right with `margin={m}`" for m in MARGINS)]
    text = f"""# Choosing the model's size

On the benchmark network with 0, 1 or 2 latent nodes, `select` chose the true number in {right} of {total} runs
({right / total:.0%}).

| {" | ".join(header)} |
|{" --- |" * len(header)}
{chr(10).join(lines)}

Each run has {LENGTH} samples of {CHANNELS} channels. Seeds count from {FIRST_SEED}; the default `margin=1` was chosen
on others. Latent nodes are chosen from 0, 1 and 2 with every default. Inputs are chosen from 0 to 3, with two latent
nodes given; the true ones fire at 1% of steps with size 8 to 12. The network with feedback also has correlated noise,
dense coupling and channels in unlike units.

Made by `python reports/scripts/selection.py --runs {runs}`.
"""
    (PAGES / "selection.md").write_text(text)


if __name__ == "__main__":
    main()

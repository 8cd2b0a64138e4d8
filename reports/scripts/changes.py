"""Whether `check_changes` and `contrast` find what changed, and only that. Writes reports/changes.md."""

import warnings

import numpy as np
import ruptures
from change_cases import STEADY, link_sets_in, shared_step, steady
from common import DATA, machine, one_thread, remembered, table, timed, write_page
from statsmodels.stats.diagnostic import breaks_cusumolsresid
from systems import benchmark_network

import bayesfrac as bf

ONSETS = {1: 40, 8: 20}
STEADY_RUNS, STEP_RUNS, SPLITS, PAIRS = 20, 10, 2, 20
TOLERANCE = 120
SIZES = [(5, 4000, 1), (5, 16000, 1), (5, 64000, 1), (12, 4000, 8)]
CHANNELS = [0, 2, 4, 7, 11]


def found(x, **keywords):
    changes = bf.check_changes(bf.fit(x, progress=False, **keywords))
    return changes[changes["found"]]


def equations(x, lags):
    """Each channel's equation in a VAR, as columns: the target, and then the regressors."""
    past = np.column_stack([*(x[lags - lag : -lag] for lag in range(1, lags + 1)), np.ones(len(x) - lags)])
    return [np.column_stack([target, past]) for target in x[lags:].T]


def residuals(equation):
    return equation[:, 0] - equation[:, 1:] @ np.linalg.lstsq(equation[:, 1:], equation[:, 0])[0]


def by_ruptures(equation):
    """The dates of binary segmentation with BIC's penalty."""
    length, width = equation.shape
    search = ruptures.Binseg("linear", min_size=length // 20, jump=length // 40).fit(equation)
    return search.predict(pen=width * np.log(length) * residuals(equation).var())[:-1]


def by_cusum(equation):
    return breaks_cusumolsresid(residuals(equation), equation.shape[1] - 1)[1]


def onset(seed, lags):
    x, date = link_sets_in(seed)
    links = found(x, lags=lags).query("kind == 'link'")
    true = links[(links["source"] == "0") & (links["target"] == "1") & (abs(links["sample"] - date) <= TOLERANCE)]
    result = {
        "hit": len(true) > 0,
        "links": len(links),
        "covered": any((true["earliest"] <= date) & (date <= true["latest"])),
    }
    if lags == 1:
        return result
    every = equations(x, lags)
    return result | {
        "ruptures": any(abs(one + lags - date) <= TOLERANCE for one in by_ruptures(every[1])),
        "ruptures_false": len(by_ruptures(every[2])) > 0,
        "cusum": by_cusum(every[1]) < 0.05,
    }


def onset_section():
    rows = []
    for lags, count in ONSETS.items():
        runs = remembered(f"changes_onset_{lags}", lambda: [onset(seed, lags) for seed in range(count)])  # noqa: B023
        total = {name: sum(run[name] for run in runs) for name in runs[0]}
        hits, links = total["hit"], total["links"]
        rows.append([lags, f"{hits} of {count}", f"{links - hits} of {links}", f"{total['covered']} of {hits}"])
    return (
        "## A link that sets in",
        "Five unrelated people's EEG, 4,000 samples. A link of 0.4 sets in at a random date, and all channels double "
        "in size at another. A hit names the link and dates it within 3% of the length. Any other change of a link "
        "counts as false. These people were not used in development.",
        table(["`lags` of the fit", "hits", "false changes of links", "range holds the date"], rows),
        f"On the {count} runs with 8 lags, `ruptures` put a break within 3% of the date in the target's equation in "
        f"{total['ruptures']}, and also broke an unlinked channel's equation in {total['ruptures_false']}. CUSUM "
        f"rejected in the target's equation in {total['cusum']}. Neither names the link.",
    )


def alarms(case, seed):
    x, keywords = steady(case, seed)
    every = equations(x, 1)
    means = [np.column_stack([one, np.ones(len(x))]) for one in x.T]
    peers = [(any(map(by_ruptures, one)), min(map(by_cusum, one)) < 0.05 / 6) for one in (every, means)]
    return [len(found(x, **keywords)) > 0, *np.transpose(peers).ravel()]


def steady_section():
    def counts(case):
        return np.sum([alarms(case, seed) for seed in range(STEADY_RUNS)], axis=0)

    rows = [[case, *remembered(f"changes_{case}", lambda case=case: counts(case))] for case in STEADY]
    return (
        "## Networks that never change",
        f"Runs, of {STEADY_RUNS}, in which anything is found in six channels of 2,000 samples. The peers get each "
        "equation of a VAR(1), or each channel's mean. `ruptures` is binary segmentation with BIC's penalty, and "
        "statsmodels' CUSUM is at 5% over the six channels.",
        table(["network", "`check_changes`", "`ruptures`, VAR", "`ruptures`, mean", "CUSUM, VAR", "CUSUM, mean"], rows),
    )


def step_section():
    def counts(size):
        runs = [found(shared_step(seed, size)) for seed in range(STEP_RUNS)]
        dated = sum(len(run.query("kind == 'level' and abs(sample - 1200) <= 60")) for run in runs)
        return [dated, sum(map(len, runs)) - dated]

    rows = [[size, *remembered(f"changes_step_{size}", lambda size=size: counts(size))] for size in (1, 5)]
    return (
        "## A step that all channels share",
        f"{STEP_RUNS} runs of five unlinked channels, 2,000 samples.",
        table(["step, in noise SDs", f"levels dated within 3%, of {5 * STEP_RUNS}", "other changes found"], rows),
    )


def differing(a, b):
    links = bf.check_links(bf.contrast(a, b))
    return links[links["found"]][["source", "target"]].to_numpy().tolist()


def halves(person, seed):
    runs = [bf.read(DATA / "cohort" / f"{person}R0{run}.edf")[:, CHANNELS] for run in (3, 7)]
    trials = [np.array(trial) for run in runs for trial in bf.cut_trials(run, "T0")]
    rng = np.random.default_rng([seed, int(person[1:])])
    first, second = ([trials[index] for index in half] for half in np.array_split(rng.permutation(len(trials)), 2))
    source, target = rng.permutation(len(CHANNELS))[:2]
    a, b = (bf.fit(half, lags=4, progress=False) for half in (first, second))
    for trial in first:
        trial[1:, target] += 0.4 * trial[:-1, source]
    changed = differing(bf.fit(first, lags=4, progress=False), b)
    in_band = bf.connectivity(bf.contrast(a, b), frequencies=[0.1], band=(8 / 160, 13 / 160))["found"].any().item()
    return [len(differing(a, b)) > 0, in_band, [str(source), str(target)] in changed]


def simulated_pair(seed):
    params = benchmark_network(seed, n_latent=0, length=10)[0]
    A = params.A.copy()
    A[1, 0] += 0.2
    a, b = (bf.fit(bf.simulate(one, 2000, seed=2 * seed + i).x) for i, one in enumerate([params.replace(A=A), params]))
    changed = differing(a, b)
    return [["0", "1"] in changed, len(changed)]


def contrast_section():
    people = sorted({path.name[:4] for path in (DATA / "cohort").glob("*.edf")})[1::2]
    runs = remembered("changes_halves", lambda: [halves(one, seed) for one in people for seed in range(SPLITS)])
    pairs = remembered("changes_pairs", lambda: [simulated_pair(seed) for seed in range(PAIRS)])
    (false, in_band, planted), (hits, links) = np.sum(runs, axis=0), np.sum(pairs, axis=0)
    rows = [
        ["Two random halves differ in any link", f"{false} of {len(runs)}"],
        ["They differ in any pair's Granger causality over 8 to 13 Hz", f"{in_band} of {len(runs)}"],
        ["A link of 0.4, added in one half between two of the channels, is found", f"{planted} of {len(runs)}"],
        ["Benchmark network, 2,000 samples a side: a link that grows by 0.2 is found", f"{hits} of {PAIRS}"],
        ["There, links found that are false", f"{links - hits} of {links}"],
    ]
    return (
        "## Contrasts",
        f"The 30 rest trials of each of {len(people)} people, split {SPLITS} times, with five channels and 4 lags.",
        table(["outcome", "count"], rows),
    )


def cost(n, length, lags):
    params = bf.Params(np.full(n, 0.5), -0.5 * np.eye(n) + 0.3 * np.eye(n, k=-1))
    fit = bf.fit(bf.simulate(params, length, seed=0).x, lags=lags, progress=False)
    return [timed(lambda check=check: check(fit))[1]["cpu"] for check in (bf.check_changes, bf.check_links)]


def cost_section():
    times = remembered("changes_cost", lambda: [cost(*size) for size in [SIZES[0], *SIZES]][1:])
    rows = [[*size, f"{ours:.2f}", f"{links:.2f}"] for size, (ours, links) in zip(SIZES, times, strict=True)]
    return (
        "## Cost",
        f"Processor seconds on one thread ({machine()}). `check_links` is timed without its own search for changes.",
        table(["channels", "samples", "lags", "`check_changes`", "`check_links`"], rows),
    )


def real(name, index, lags):
    data = np.load(DATA / "changes" / f"{name}.npz")
    x = data["x"][index]
    changes = found(x, lags=lags)
    marks = [] if (name, index) == ("plant_faults", 0) else data["changes"]
    near = sum(any(abs(sample - mark) <= 0.03 * len(x) for mark in marks) for sample in changes["sample"])
    covered = np.mean([any(abs(sample - mark) <= 0.03 * len(x) for mark in marks) for sample in range(0, len(x), 10)])
    kinds = [(changes["kind"] == kind).sum() for kind in ("link", "dynamics", "noise", "level")]
    return [*kinds, near, f"{covered:.0%}"]


def real_section():
    cases = {
        "Seizure": ("seizure", 0, 8),
        "Occupied room": ("occupancy", 0, 2),
        "Plant, no fault": ("plant_faults", 0, 1),
    }
    cases |= {f"Plant, faulty run {index}": ("plant_faults", index, 1) for index in range(1, 3)}
    rows = [[name, *remembered(f"changes_{name}", lambda case=case: real(*case))] for name, case in cases.items()]
    return (
        "## Recordings with marked changes",
        "Changes found, by kind. The seizure is from Wang, Ombao and Chung (2018), the room from Candanedo and "
        "Feldheim (2016), and the plant is the Tennessee Eastman simulation from Braatz's laboratory. Near is within "
        "3% of the length of a marked change. Real recordings also change where nobody marked them.",
        table(
            ["recording", "link", "dynamics", "noise", "level", "near a mark", "share of the time that is near"], rows
        ),
    )


def main():
    warnings.simplefilter("ignore")
    with one_thread():
        parts = [onset_section, steady_section, contrast_section, cost_section, step_section, real_section]
        paragraphs = [paragraph for part in parts for paragraph in part()]
    write_page(
        "changes.md",
        "# Networks that change",
        "Made by `python reports/scripts/changes.py`, at a false discovery rate of 5%. The study is small: a share "
        "from 20 runs has a standard error of up to 11 points. [The manual](../docs/changes.md) has the methods.",
        *paragraphs,
    )


if __name__ == "__main__":
    main()

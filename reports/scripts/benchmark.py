"""Speed and memory, with the peers in the same run. Writes benchmark.md. Run it on idle Linux.

Each part runs in a process of its own, with no compile cache. Name parts as arguments to measure only those again.
"""

import json
import os
import subprocess
import sys
import warnings

from benchmark_parts import BAND_JOBS, PARTS, SCALED
from common import CACHE, machine, table, write_page

VARIANTS = {
    "scaling": [(task, factor * length) for task, length in SCALED.items() for factor in (1, 10)],
    "laplace": [("map",), ("laplace",)],
    "group": [(25,), (50,), (100,), (200,)],
}


def measure(*arguments):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    command = [sys.executable, __file__, "--here", *map(str, arguments)]
    if arguments[0] not in ("dask", "discover"):
        command = ["taskset", "-c", str(min(os.sched_getaffinity(0))), *command]
    output = subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE, text=True).stdout
    print(*arguments, output.splitlines()[-1], flush=True)
    return json.loads(output.splitlines()[-1])


def collect(chosen):
    CACHE.mkdir(exist_ok=True)
    for name in chosen:
        found = [measure(name, *arguments) for arguments in VARIANTS[name]] if name in VARIANTS else measure(name)
        (CACHE / f"benchmark-{name}.json").write_text(json.dumps(found))


def discover_section(found):
    return (
        "## `discover`",
        "The wait, with no settings, on two recordings of [the scorecard](links.md).",
        table(
            ["samples x channels", "`discover` (s)", "LPCMCI (s)"],
            [
                ["4,000 x 6, planted links", f"**{found['small']:.0f}**", f"{found['LPCMCI']:.0f}"],
                ["4,000 x 25, finance", f"**{found['wide']:.0f}**", ""],
            ],
        ),
    )


def band_section(found):
    unit = found["statsmodels"]
    rows = [[count, f"`{job}`", found[str(count)]] for count, job in BAND_JOBS.items()]
    return (
        "## Filtered EEG, from a new process",
        "Subject 1's runs 3, 7 and 11, read with MNE, filtered from 1 to 40 Hz, put on the average reference and cut "
        "into 45 rest epochs of 4 s. Imports and reading count. The unit is the statsmodels script above, which took "
        f"{unit:.1f} s in the same run. Times are the processor's.",
        table(
            ["channels", "job", "time (s)", "units"],
            [[*row, f"{taken:.1f}", f"**{taken / unit:.1f}**"] for *row, taken in rows],
        ),
    )


def convergence_section(found):
    def row(name, run):
        converged = "yes" if run["converged"] else "no"
        return [name, f"{run['cold']:.1f}", f"{run['warm']:.1f}", run["iterations"], converged]

    return (
        "## A converged fit at the paper's size",
        "The default EM on 12 channels and 650 samples, with 9 latent nodes, 6 inputs and 20 lags of memory, against "
        "EM for dynamax's memoryless `LinearGaussianSSM` with 9 states. Both stop by the default rule of `EM`, or at "
        "its limit of iterations. The models differ, so this compares the wait and not the result. Times are the "
        "processor's.",
        table(["", "first call (s)", "warm (s)", "iterations", "converged"], [row(*item) for item in found.items()]),
    )


def page(r):
    first, gaps, wide = (r[name] for name in ("first_fit", "gaps", "wide"))
    largest, nuts, command, dask = (r[name] for name in ("large", "nuts", "command", "dask"))
    mode, laplace = r["laplace"]
    scaling = []
    for task, small, large in zip(SCALED, r["scaling"][::2], r["scaling"][1::2], strict=True):
        times = [f"{small['warm']:.2f}", f"{large['warm']:.2f}", f"**{large['warm'] / small['warm']:.1f}**"]
        memory = [f"{small['peak']:.0f}", f"{large['peak']:.0f}", f"**{large['peak'] / small['peak']:.1f}**"]
        scaling.append([task, f"{SCALED[task]:,}", *times, *memory])
    rates = {name: run["ess"] / run["warm"] for name, run in nuts.items()}
    write_page(
        "benchmark.md",
        "# Benchmark",
        f"Made by `make benchmark` on {machine()}. Floats have 64 bits unless it says otherwise. Warm times leave "
        "compiling out; compile time is the first call less a warm one. Memory is the process's peak resident size, "
        "imports included. Except for `discover` and Dask, every measurement is held to one core.",
        *discover_section(r["discover"]),
        "## A first fit, from a new process",
        'Reading 12 channels x 6000 samples from EDF and fitting them with `n_latent=2, n_inputs=1, lags="auto"`, '
        "against reading them with MNE and choosing a VAR of up to 24 lags with statsmodels. Imports count.",
        table(
            ["bayesfrac (s)", "statsmodels (s)", "ratio"],
            [[*(f"{taken:.1f}" for taken in first.values()), f"**{first['bayesfrac'] / first['statsmodels']:.1f}**"]],
        ),
        *band_section(r["band"]),
        *convergence_section(r["convergence"]),
        "## Missing values",
        f"The default fit of 64 channels x 2000 samples of EEG took {gaps['complete']:.1f} s. With 2% of the values "
        f"missing at random it took {gaps['holed']:.1f} s: **{gaps['holed'] / gaps['complete']:.1f}** times as long.",
        "## Laplace",
        "On the benchmark network, with 2 latent nodes.",
        table(
            ["", "MAP (s)", "Laplace (s)", "ratio"],
            [
                [name, f"{mode[key]:.1f}", f"{laplace[key]:.1f}", f"**{laplace[key] / mode[key]:.1f}**"]
                for name, key in (("first call", "cold"), ("warm", "warm"))
            ],
        ),
        f"On 64 channels x 10,000 samples of EEG with 2 lags, a first call took **{largest['seconds']:.0f} s** and "
        f"**{largest['peak'] / 1024:.1f} GB**. {largest['message']}",
        "## No latent nodes: 64 channels, 2000 samples, 32 inputs, 10 iterations",
        "A whole fit with 50 lags of memory, against `fdnkit.fodn.fit_fodn`. The two use different penalties and "
        "orders, so their estimates differ.",
        table(
            ["bayesfrac, warm (s)", "first call (s)", "peak (MB)", "fdnkit (s)", "ratio, warm", "ratio, first call"],
            [
                [
                    *(f"{wide['warm']:.3f}", f"{wide['cold']:.1f}", f"{wide['peak']:.0f}", f"{wide['fdnkit']:.1f}"),
                    *(f"**{wide['fdnkit'] / wide['warm']:.0f}**", f"{wide['fdnkit'] / wide['cold']:.0f}"),
                ]
            ],
        ),
        "## Ten times the samples, with full memory",
        "4 channels, 1 latent node and 1 input. EM is a whole fit of 10 iterations. Laplace is fitted with no input.",
        table(["", "samples", "time (s)", "x 10 (s)", "ratio", "memory (MB)", "x 10 (MB)", "ratio"], scaling),
        "## The group step",
        "`bf.group` on fits of 12 channels x 2000 samples with 8 lags. Each is a first call, compiling included. "
        "If the chains for the orders disagree, they run again with paths four times as long. They can still disagree "
        "where an order has two peaks, and the group then says that it did not converge.",
        table(
            ["subjects", "time (s)", "peak (MB)", "the orders' chains agree"],
            [
                [count, f"{run['seconds']:.0f}", f"{run['peak']:.0f}", "yes" if run["converged"] else "no"]
                for (count,), run in zip(VARIANTS["group"], r["group"], strict=True)
            ],
        ),
        "## NUTS against a direct NumPyro model",
        "2 channels, 1 latent node, 1 input and 100 samples, with the same priors, one chain and the same numbers of "
        "warm-up steps and draws. The direct model samples z in a `scan`, with NumPyro's default NUTS. Times include "
        "warm-up, and for bayesfrac the start, the latent draws and the diagnostics. ESS is the smallest bulk ESS "
        "over the channels' orders, A11 and the noise; short chains estimate it roughly. The ratio is "
        f"**{rates['bayesfrac'] / rates['direct']:.0f}**.",
        table(
            ["", "ESS", "time (s)", "compile (s)", "ESS a second"],
            [
                [name, f"{run['ess']:.0f}", f"{run['warm']:.1f}", f"{run['compile']:.0f}", f"{rates[name]:.2f}"]
                for name, run in nuts.items()
            ],
        ),
        "## The command",
        f"- `bayesfrac --help` took {command['help']:.2f} s and imported {command['jax modules']} JAX modules.\n"
        f"- `bayesfrac fit` (12 channels, 2000 samples, 2 latent nodes, 1 input) took {command['first']:.1f} s, and "
        f"{command['second']:.1f} s the second time, when it compiled {command['new programs']} new programs.",
        "## Dask",
        f"{dask['fits']} trials of 4 s (12 channels, 2 latent nodes, 1 input), read from EDF, fitted and saved. Each "
        "worker is held to one core, and has done a fit already; the scheduler and the client share those cores.",
        table(
            ["1 worker (fits/s)", "2 workers (fits/s)", "ratio"],
            [[f"{dask['1']:.2f}", f"{dask['2']:.2f}", f"**{dask['2'] / dask['1']:.2f}**"]],
        ),
        "*Extrapolated, not measured:* at that rate the whole dataset (109 subjects x 14 runs x 30 trials, 45,780 "
        f"fits) would take {45_780 / dask['2'] / 3600:.1f} hours on these two cores.",
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--here"]:
        warnings.simplefilter("ignore")
        print(json.dumps(PARTS[sys.argv[2]](*sys.argv[3:])))
    else:
        collect(sys.argv[1:] or PARTS)
        paths = {name: CACHE / f"benchmark-{name}.json" for name in PARTS}
        if all(path.exists() for path in paths.values()):
            page({name: json.loads(path.read_text()) for name, path in paths.items()})

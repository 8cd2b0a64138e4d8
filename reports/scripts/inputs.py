"""Hard EM against MAP, Laplace, NUTS and SVI on models with unknown inputs. Writes reports/inputs.md."""

import warnings
from functools import partial

import numpy as np
from common import machine, one_thread, paper_trial, remembered, table, timed, write_page
from scipy.linalg import subspace_angles
from scipy.stats import norm

import bayesfrac as bf

MODEL = {"n_latent": 1, "n_inputs": 1, "feedback": False, "noise": "diagonal"}
LEVEL = 0.9
SPIKE_SHARE, SPIKE_SIZE = 0.03, 8.0
SENSORS = ("C3", "Cz", "C4", "FC3", "FCz", "FC4", "CP3", "CPz", "CP4", "C5", "C6", "Pz")
METHODS = {"EM": "em", "MAP": "map", "Laplace": "laplace", "NUTS": "nuts", "SVI": "svi"}
SHORT_NUTS = bf.NUTS(warmup=300, draws=500)
REPLICATES, LENGTH = 4, 300
TRIAL_SIZES = [(12, 1, 1), (12, 3, 2)]
"""Channels, latent nodes and inputs."""


def simulated(kind, length, seed):
    """Three channels in a chain, a latent node that drives all three, and an input that strikes all three."""
    rng = np.random.default_rng(seed)
    A = np.diag([-0.3, -0.3, -0.3, -0.1])
    A[1, 0], A[2, 1] = rng.choice([-0.25, 0.25], 2)
    A[:3, 3], B = rng.choice([-1, 1], (2, 3)) * rng.uniform(0.5, 1, (2, 3))
    truth = bf.Params(np.r_[rng.uniform(0.3, 0.8, 3), 0.8], A, np.r_[B, 0][:, None], sigma1=np.full(3, 0.5))
    spikes = SPIKE_SIZE * rng.choice([-1, 1], (length, 1)) * (rng.random((length, 1)) < SPIKE_SHARE)
    return truth, bf.simulate(truth, length, spikes if kind == "spikes" else "laplace", seed)


def fitted(data, method, seed=0, **sizes):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bf.BayesfracWarning)
        fit, seconds = timed(lambda: bf.fit(data, method=method, seed=seed, progress=False, **MODEL | sizes))
    return fit, {"seconds": seconds["cpu"], "passed": fit.converged}


def correlation(ours, theirs):
    """The mean canonical correlation. Inputs and latent nodes have no order or sign, and EM's inputs have no scale."""
    return np.cos(subspace_angles(ours - ours.mean(0), theirs - theirs.mean(0))).mean() if ours.any() else 0.0


def agreement(fit, u, B, alpha, z):
    """With other values of the same things."""
    n = fit.rank
    return {
        "u": correlation(fit.inputs.values, u),
        "B": np.degrees(subspace_angles(fit.params.B[:n], B[:n]).mean()),
        "orders": np.sqrt(np.mean((fit.params.alpha - alpha)[:n] ** 2)),
        "z": correlation(fit.latent.values, z),
    }


def covered(draws, truth):
    lower, upper = np.quantile(draws, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=(0, 1))
    return np.mean((lower <= truth) & (truth <= upper))


def coverage(fit, truth, run):
    n, z, true_z = fit.rank, fit.latent.values[:, 0], run.z.values[:, 0]
    z, true_z = z - z.mean(), true_z - true_z.mean()  # the fit centres the data, and so loses the level of z
    errors = np.sign(z @ true_z) * z - true_z
    found = {"covers z": np.mean(abs(errors) <= norm.ppf((1 + LEVEL) / 2) * fit.latent_sd.values[:, 0])}
    if fit.posterior is None:
        return found
    drawn = {name: values.values for name, values in fit.posterior["posterior"].items()}
    B, true_B = drawn["B"][..., :n, 0], truth.B[:n, 0]
    struck = abs(run.u.values[:, 0]) > 0
    return found | {
        "covers orders": covered(drawn["alpha"][..., :n], truth.alpha[:n]),
        "covers A11": covered(drawn["A11"], truth.A11),
        "covers B": covered(B * np.sign(B.mean((0, 1)) @ true_B), true_B),
        "covers B u": covered(drawn["u"][:, :, struck] * B[:, :, None], run.u.values[struck] * true_B),
    }


def on_simulation(kind, seed):
    truth, run = simulated(kind, LENGTH, seed)
    results = {}
    for name, method in (METHODS | {"NUTS": SHORT_NUTS}).items():
        fit, cost = fitted(run.x.values, method, seed)
        results[name] = cost | agreement(fit, run.u.values, truth.B, truth.alpha, run.z.values)
        results[name] |= coverage(fit, truth, run) | sampler_checks(fit)
    return results


def sampler_checks(fit):
    values = {check.name: check.value for check in fit.checks or ()}
    return {name: values[name] for name in ("R-hat", "ESS", "divergences") if name in values}


def on_trial(channels, n_latent, n_inputs):
    data = paper_trial(SENSORS[:channels])
    fits = {name: fitted(data, method, n_latent=n_latent, n_inputs=n_inputs) for name, method in METHODS.items()}
    nuts = fits["NUTS"][0]

    def width(fit):
        return fit.posterior["posterior"]["alpha"].std(("chain", "draw")).values[:channels]

    return {
        name: cost
        | agreement(fit, nuts.inputs.values, nuts.params.B, nuts.params.alpha, nuts.latent.values)
        | sampler_checks(fit)
        | ({} if fit.posterior is None else {"width": np.median(width(fit) / width(nuts))})
        | {"fired": np.mean(fit.inputs.values != 0), "order sd": np.mean(width(nuts))}
        for name, (fit, cost) in fits.items()
    }


def cell(value, form):
    return "" if value is None else format(value, form)


def mean_of(runs, method, key):
    return np.mean([run[method][key] for run in runs]) if key in runs[0][method] else None


def simulation_table(runs):
    columns = {"u": ".2f", "B": ".1f", "orders": ".2f", "z": ".2f"}
    columns |= dict.fromkeys(["covers orders", "covers A11", "covers B", "covers B u", "covers z"], ".0%")
    rows = [
        [
            method,
            *(cell(mean_of(runs, method, key), form) for key, form in columns.items()),
            f"{sum(run[method]['passed'] for run in runs)} of {len(runs)}",
            f"{min(run[method]['seconds'] for run in runs):.1f}",
        ]
        for method in runs[0]
    ]
    return table(["method", *columns, "passed", "seconds"], rows)


def trial_table(results):
    columns = {"u": ".2f", "B": ".1f", "orders": ".2f", "z": ".2f", "width": ".2f", "seconds": ".1f"}
    rows = [
        [method, *(cell(found.get(key), form) for key, form in columns.items()), "yes" if found["passed"] else "no"]
        for method, found in results.items()
    ]
    return table(["method", *columns, "passed"], rows)


def verdict(runs):
    """NUTS's checks, at their worst."""
    rhat, ess, divergent = (np.array([run["NUTS"][key] for run in runs]) for key in ("R-hat", "ESS", "divergences"))
    return (
        f"NUTS had R-hat up to {rhat.max():.3f} (1.01 passes), ESS down to {ess.min():.0f} (400 passes), and up to "
        f"{divergent.max():.2%} of transitions divergent (under 0.5% passes)."
    )


def page(runs, trials):
    on_eeg = [
        f"### {channels} channels, `n_latent={n_latent}, n_inputs={n_inputs}`\n\n{trial_table(found)}\n\n"
        f"{verdict([found])} Its orders have a standard deviation of {found['NUTS']['order sd']:.2f}. "
        f"{found['EM']['fired']:.1%} of EM's input values are not zero."
        for (channels, n_latent, n_inputs), found in trials.items()
    ]
    write_page(
        "inputs.md",
        "# Hard EM against MAP, Laplace, NUTS and SVI, with unknown inputs",
        f"Made by `python reports/scripts/inputs.py` on {machine()}. Seconds are processor time.",
        'Every fit has `feedback=False, noise="diagonal"`. '
        "All methods share the priors of the orders, the coupling and the loadings. "
        "[EM differs](../docs/method.md#ems-priors) on u, B and the noise: a Laplace prior has no useful joint mode.",
        "## When hard EM is enough",
        "It is enough when inputs are rare and large and no intervals are needed. It then finds u better than the "
        "others, whose Laplace prior spreads small inputs over the quiet steps and gets the scale of B wrong. When the "
        "input is always active, EM misses most of it and much of the latent node, with no failed check to say so. MAP "
        "then has the accuracy of NUTS for a small part of its cost, and NUTS and SVI have the best intervals of z. On "
        "the EEG, EM's orders are near the others', but its sparse input is a different signal from their dense one.",
        "## How far NUTS goes",
        "On the paper's 12 channels it passes its checks with one latent node and one input. With three and two its "
        "chains disagree, however long it samples by default, so its row there is no reference. The paper's own size, "
        "nine and six, was therefore not run.",
        "## Simulations",
        f"{REPLICATES} recordings of each kind, of 3 channels x {LENGTH} samples, with one latent node and one input. "
        f"So few show only large differences: each coverage of the orders or of B rests on {3 * REPLICATES} "
        f"intervals. NUTS runs four chains of {SHORT_NUTS.warmup} warm-up steps and {SHORT_NUTS.draws} draws, and "
        "does not sample on when a check fails, as it would by default.",
        table(
            ["column", "meaning"],
            [
                ["u, z", "The size of the estimate's correlation with the truth"],
                ["B", "The angle to the true direction, in degrees"],
                ["orders", "Root mean square error over the channels"],
                [
                    "covers",
                    "How often 90% intervals hold the truth. B u is counted where the input is not 0. For z they "
                    "are from `latent_sd`, which for EM, MAP and Laplace takes the parameters and inputs as known",
                ],
                ["passed", "Fits that passed their method's checks"],
                ["seconds", "The least over the recordings, which leaves out compiling"],
            ],
        ),
        f"### Spikes\n\nThe input is ±{SPIKE_SIZE:g} at {SPIKE_SHARE:.0%} of the steps, and 0 elsewhere.",
        simulation_table(runs["spikes"]),
        verdict(runs["spikes"]),
        "### Laplace inputs\n\nThe input is drawn from its prior at every step.",
        simulation_table(runs["laplace"]),
        verdict(runs["laplace"]),
        "## The paper's trial",
        f"650 samples of EEG, on the sensors {', '.join(SENSORS)}. Nobody knows the truth, so the columns "
        "compare each method with NUTS. `width` is the spread of the orders over NUTS's. Several inputs or latent "
        "nodes are compared by their mean canonical correlation and principal angle. All methods have their default "
        "options, and seconds include compiling.",
        *on_eeg,
    )


def main():
    with one_thread():
        runs = {
            kind: [
                remembered(f"inputs_{kind}_{seed}", partial(on_simulation, kind, seed)) for seed in range(REPLICATES)
            ]
            for kind in ("spikes", "laplace")
        }
        trials = {
            size: remembered("inputs_trial_{}_{}_{}".format(*size), partial(on_trial, *size)) for size in TRIAL_SIZES
        }
    page(runs, trials)


if __name__ == "__main__":
    main()

"""The measurements of benchmark.py."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import jax
import numpy as np
from common import DATA, paper_trial, timed
from systems import benchmark_network, small_network

import bayesfrac as bf

SCALED = {"EM": 10_000, "Laplace": 2000, "likelihood": 10_000, "backtest": 10_000}
"""The smaller of the two lengths of each."""
RECORDING = DATA / "eegmmidb" / "S001R05.edf"


def seconds(call, repeats=1):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        jax.block_until_ready(call())
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def compilations():
    """A list that gains (name, seconds) for every program compiled from now on."""
    found = []

    def listen(event, duration, **details):
        if event.endswith("backend_compile_duration"):
            found.append((str(details.get("fun_name")), duration))

    jax.monitoring.register_event_duration_secs_listener(listen)
    return found


FIRST_FIT = {
    "bayesfrac": """
import sys, bayesfrac as bf
bf.fit(bf.read(sys.argv[1], channels=range(12), stop=6000), n_latent=2, n_inputs=1, lags="auto")
""",
    "statsmodels": """
import sys, mne
from statsmodels.tsa.api import VAR
VAR(mne.io.read_raw_edf(sys.argv[1]).get_data(range(12), stop=6000, units="uV").T).fit(24, ic="aic")
""",
}
FILTERED_EEG = """
import sys, mne, bayesfrac as bf
from pathlib import Path
runs = [mne.io.read_raw_edf(Path(sys.argv[1]).with_name(f"S001R{{run:02}}.edf"), preload=True) for run in (3, 7, 11)]
raw = mne.concatenate_raws(runs).pick(range({channels})).filter(1, 40).set_eeg_reference("average")
events, names = mne.events_from_annotations(raw)
epochs = mne.Epochs(raw, events, names["T0"], 0, 4, baseline=None, preload=True)
{job}
"""
BAND_JOBS = {
    12: 'bf.fit(epochs, band=(1, 40), lags=8, n_latent=1, method="laplace")',
    32: "bf.check_links(bf.fit(epochs, band=(1, 40), lags=8))",
}


def process_seconds(script, repeats):
    """The median processor time of a new process that runs `script`."""
    times = []
    for _ in range(repeats):
        before = os.times()
        subprocess.run([sys.executable, "-c", script, RECORDING], check=True, capture_output=True)
        after = os.times()
        times.append(after.children_user + after.children_system - before.children_user - before.children_system)
    return float(np.median(times))


def first_fit():
    return {name: process_seconds(script, 3) for name, script in FIRST_FIT.items()}


def band():
    found = {
        count: process_seconds(FILTERED_EEG.format(channels=count, job=job), 1) for count, job in BAND_JOBS.items()
    }
    return found | {"statsmodels": process_seconds(FIRST_FIT["statsmodels"], 3)}


def discover():
    """Wall seconds, with the searches on all cores. The first includes starting the workers."""
    from link_methods import lpcmci
    from link_sets import FIRST_SEED, made_by_others, standardised
    from planted import WAYS, planted

    small, wide = standardised(planted(FIRST_SEED, WAYS[0])[0]), made_by_others("finance")[0].x
    calls = {"small": lambda: bf.discover(small), "LPCMCI": lambda: lpcmci(small, 1), "wide": lambda: bf.discover(wide)}
    return {name: timed(call)[1]["wall"] for name, call in calls.items()}


def gaps():
    x = bf.read(RECORDING, stop=2000).values
    holed = np.where(np.random.default_rng(0).random(x.shape) < 0.02, np.nan, x)
    bf.fit(x[:, :2])
    return {"complete": seconds(lambda: bf.fit(x).objective), "holed": seconds(lambda: bf.fit(holed).objective)}


def laplace(method):
    x = benchmark_network(0)[1].x
    cold, warm = (seconds(lambda: bf.fit(x, n_latent=2, method=method).objective) for _ in range(2))
    return {"cold": cold, "warm": warm}


def large():
    x, fits = bf.read(RECORDING, stop=10_000), []
    taken = seconds(lambda: fits.append(bf.fit(x, lags=2, method="laplace")))
    return {"seconds": taken, "peak": peak_megabytes(), "converged": fits[0].converged, "message": fits[0].message}


def convergence():
    """Processor seconds. dynamax stops by EM's own rule."""
    from dynamax.linear_gaussian_ssm import LinearGaussianSSM

    from bayesfrac.inference.stopping import is_level

    x = paper_trial(range(12)).values
    model = LinearGaussianSSM(9, 12)

    @jax.jit
    def step(params, properties, y):
        statistics, log_likelihood = jax.vmap(lambda one: model.e_step(params, one))(y[None])
        return model.m_step(params, properties, statistics, None)[0], log_likelihood.sum()

    def theirs():
        with jax.enable_x64(True):
            (params, properties), trace = model.initialize(jax.random.PRNGKey(0)), []
            while not (converged := is_level(trace, bf.EM.tol * x.size)) and len(trace) < bf.EM.max_iter:
                params, log_likelihood = step(params, properties, (x - x.mean(0)) / x.std(0))
                trace.append(float(log_likelihood))
        return len(trace), converged

    def ours():
        fit = bf.fit(x, n_latent=9, n_inputs=6, memory=20)
        return len(fit.objective), fit.converged

    found = {}
    for name, run in {"bayesfrac": ours, "dynamax": theirs}.items():
        (_, cold), ((iterations, converged), warm) = timed(run), timed(run)
        found[name] = {"cold": cold["cpu"], "warm": warm["cpu"], "iterations": iterations, "converged": bool(converged)}
    return found


def wide():
    from fdnkit.fodn import fit_fodn

    x = bf.read(RECORDING, stop=2000).values

    def run():
        return bf.fit(x, n_inputs=32, memory=50, method=bf.EM(max_iter=10, tol=0)).objective

    found = {"cold": seconds(run), "warm": seconds(run), "peak": peak_megabytes()}
    return found | {"fdnkit": seconds(lambda: bool(fit_fodn((x - x.mean(0)).T, num_inputs=32, n_iter=10)))}


def scaling(task, length):
    A = np.diag([-0.5, -0.5, -0.5, -0.5, -0.1])
    A[:4, 4] = 0.5
    params = bf.Params([0.3, 0.4, 0.5, 0.6, 0.8], A, [1, -1, 1, 0, 0], n_latent=1)
    spikes = 8.0 * (np.random.default_rng(0).random(int(length)) < 0.01)
    x, model = bf.simulate(params, int(length), spikes).x.values, {"n_latent": 1, "n_inputs": 1}
    fit = bf.fit(x[:2000], **model) if task == "backtest" else None
    run = {
        "EM": lambda: bf.fit(x, method=bf.EM(max_iter=10, tol=0), **model).objective,
        "Laplace": lambda: bf.fit(x, n_latent=1, method=bf.Laplace(restarts=0)).objective,
        "likelihood": lambda: bf.log_likelihood(params, x),
        "backtest": lambda: fit.backtest(x)["mean"].values,
    }[task]
    return {"cold": seconds(run), "warm": seconds(run, 1 if task in ("EM", "Laplace") else 5), "peak": peak_megabytes()}


def group(subjects):
    """Subjects who differ a little in every coupling. Making them is not timed, so they are fitted unshrunk."""
    rng = np.random.default_rng(0)
    shared = -0.5 * np.eye(12) + 0.2 * np.eye(12, k=-1)
    people = (bf.Params(np.linspace(0.3, 0.8, 12), rng.normal(shared, 0.02)) for _ in range(int(subjects)))
    unshrunk = bf.EM(shrinkage=0)
    fits = [bf.fit(bf.simulate(one, 2000, seed=seed), lags=8, method=unshrunk) for seed, one in enumerate(people)]
    groups = []
    taken = seconds(lambda: groups.append(bf.group(fits)))
    return {"seconds": taken, "peak": peak_megabytes(), "converged": groups[0].converged}


def nuts():
    import jax.numpy as jnp
    import numpyro
    import numpyro.distributions as dist
    from numpyro.contrib.control_flow import scan
    from numpyro.infer import MCMC, NUTS

    from bayesfrac.data.recording import as_recording
    from bayesfrac.dynamics.fractional import psi
    from bayesfrac.dynamics.priors import make_priors
    from bayesfrac.inference.problem import make_problem
    from bayesfrac.models.network import sample_system
    from bayesfrac.results.arviz_adapter import chain_statistics

    x, model, warmup, draws = small_network(0, 100)[1].x.values, {"n_latent": 1, "n_inputs": 1}, 200, 400
    problem, compiled = make_problem(as_recording(x), **model), compilations()

    def direct(x):
        system = sample_system(problem.structure, make_priors(problem.structure))
        u = numpyro.sample("u", dist.Laplace().expand([len(x), 1]).to_event())
        weights, root = psi(system.alpha, len(x) + 1)[1:], jnp.linalg.cholesky(system.sigma1)

        def step(past, now):
            mean = system.A @ past[0] + system.B @ now[1] - (weights * past).sum(0)
            numpyro.sample("x", dist.MultivariateNormal(mean[:2], scale_tril=root), obs=now[0])
            z = numpyro.sample("z", dist.Normal(mean[2], 1.0))
            return jnp.concatenate([jnp.append(now[0], z)[None], past[:-1]]), None

        scan(step, jnp.zeros((len(x), 3)), (x, u))
        for name, value in system.blocks().items():
            numpyro.deterministic(name, value)

    def theirs():
        with jax.enable_x64(True):
            mcmc = MCMC(NUTS(direct), num_warmup=warmup, num_samples=draws, progress_bar=False)
            mcmc.run(jax.random.PRNGKey(0), jnp.asarray(problem.trials[0]))
            return jax.tree.map(np.asarray, mcmc.get_samples())

    def ours():
        return bf.fit(x, method=bf.NUTS(chains=1, warmup=warmup, draws=draws), **model).idata.posterior

    def ess(found):
        alpha, A11, sigma1 = (
            np.reshape(np.asarray(found[name]), (1, draws, -1)) for name in ("alpha", "A11", "sigma1")
        )
        return float(chain_statistics(np.concatenate([alpha[..., :2], A11, sigma1], axis=2))[1].min())

    results = []
    cold, warm = (seconds(lambda: results.append(ours())) for _ in range(2))
    compiled.clear()
    total = seconds(lambda: results.append(theirs()))  # MCMC compiles at every run, so its compile time is taken off
    compiling = sum(duration for _, duration in compiled)
    return {
        "bayesfrac": {"ess": ess(results[1]), "warm": warm, "compile": cold - warm},
        "direct": {"ess": ess(results[2]), "warm": total - compiling, "compile": compiling},
    }


def command():
    def run(*arguments, flags=()):
        line = [sys.executable, *flags, "-m", "bayesfrac", *map(str, arguments)]
        return subprocess.run(
            line, env={**os.environ, "XDG_CACHE_HOME": folder}, check=True, capture_output=True, text=True
        ).stderr

    with tempfile.TemporaryDirectory() as folder:
        imports = [line.split("|")[-1].strip() for line in run("--help", flags=["-X", "importtime"]).splitlines()]
        found = {
            "help": seconds(lambda: bool(run("--help")), 3),
            "jax modules": sum(name.startswith("jax") for name in imports),
        }
        fit = ["fit", RECORDING, "--channels", "0:12", "--stop", 2000, "--latent", 2, "--inputs", 1]
        fit += ["--out", Path(folder) / "fit.nc", "--overwrite"]
        found["first"], before = seconds(lambda: bool(run(*fit))), len(list(Path(folder).rglob("*-cache")))
        found["second"] = seconds(lambda: bool(run(*fit)))
        return found | {"new programs": len(list(Path(folder).rglob("*-cache"))) - before}


def dask():
    from distributed import Client, LocalCluster

    paths, found = sorted((DATA / "eegmmidb").glob("*.edf")), {}
    keywords = {
        "channels": "0:12",
        "n_latent": 2,
        "n_inputs": 1,
        "trials": "T0,T1,T2",
        "duration": 4,
        "each_trial": True,
    }
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        cluster = stack.enter_context(LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0"))
        client, address = stack.enter_context(Client(cluster)), cluster.scheduler_address
        for count, core in enumerate(sorted(os.sched_getaffinity(0))[:2], start=1):
            line = ["taskset", "-c", str(core), sys.executable, "-m", "distributed.cli.dask_worker", address]
            line += ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--host", "127.0.0.1"]
            worker = subprocess.Popen(line, env={**os.environ, "OMP_NUM_THREADS": "1"}, stderr=subprocess.DEVNULL)
            stack.callback(worker.kill)
            client.wait_for_workers(count)
            bf.batch(paths[-1:], folder / f"warm{count}", scheduler=address, **keywords)
            while count == 2 and not all(client.run(lambda: "bayesfrac.results.storage" in sys.modules).values()):
                bf.batch(paths[-1:], folder / "again", scheduler=address, overwrite=True, **keywords)
            start = time.perf_counter()
            done = bf.batch(paths[:3], folder / str(count), scheduler=address, **keywords)
            found |= {str(count): (done.status == "fitted").sum() / (time.perf_counter() - start), "fits": len(done)}
    return found


PARTS = {
    part.__name__: part
    for part in (
        discover,
        first_fit,
        band,
        convergence,
        gaps,
        wide,
        scaling,
        laplace,
        large,
        group,
        nuts,
        command,
        dask,
    )
}

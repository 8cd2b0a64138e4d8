"""What a release promises: its interface, the fits it saved, and the batches it began.

To pin a release, run this file with that release installed. It writes a folder named for the version, which is never
changed afterwards.
"""

import inspect
import json
import warnings
from dataclasses import fields, is_dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import bayesfrac as bf
from bayesfrac.analysis.baselines import RidgeVAR
from bayesfrac.cli import main

HERE = Path(__file__).parent
STEPS = 4


def arguments(function):
    """[name, kind, default] of each argument."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # exceptions have no signature
        return []
    return [[one.name, one.kind.name, None if one.default is one.empty else repr(one.default)] for one in parameters]


def own_members(kind):
    """The public attributes that the package gives a class."""
    ours = [parent for parent in kind.__mro__ if parent.__module__.startswith("bayesfrac")]
    names = {name for parent in ours for name in vars(parent)}
    if is_dataclass(kind):
        names |= {field.name for field in fields(kind)}
    return sorted(name for name in names if not name.startswith("_"))


def interface():
    """Every public name with its arguments, and every subcommand with its flags."""
    public = {name: getattr(bf, name) for name in bf.__all__ if name != "plots"}
    public |= {f"plots.{name}": getattr(bf.plots, name) for name in bf.plots.__all__}
    public["analysis.baselines.RidgeVAR"] = RidgeVAR
    names = {}
    for name, value in public.items():
        names[name] = [] if value is bf.Fit else arguments(value)
        for member in own_members(value) if inspect.isclass(value) else []:
            attribute = getattr(value, member, None)
            names[f"{name}.{member}"] = arguments(attribute) if callable(attribute) else []
    flags = {
        name: sorted(flag for option in command.params for flag in [*option.opts, *option.secondary_opts])
        for name, command in main.commands.items()
    }
    return {"names": names, "flags": flags}


def answers(fit):
    """What a saved fit must go on giving."""
    known = np.ones((STEPS, len(fit.params.known_mean))) if len(fit.params.known_mean) else None
    forecast = fit.forecast(STEPS, known_inputs=known)
    names = ("alpha", "A", "B", "C", "A_lags", "sigma1", "sigma2", "mean", "known_mean")
    numbers = {name: getattr(fit.params, name) for name in names}
    numbers |= {f"forecast {name}": forecast[name].values for name in ("mean", "lower", "upper", "sd")}
    numbers |= {"latent": fit.latent.values[::20], "inputs": fit.inputs.values[::20], "data": fit.data.values[::20]}
    numbers["last draw"] = fit.param_draws()[-1].A
    facts = {
        "method": fit.method,
        "converged": fit.converged,
        "message": fit.message,
        "notices": list(fit.notices),
        "nodes": fit.nodes,
        "settings": fit.settings,
        "times": [str(time) for time in fit.data.time.values[[0, -1]]],
    }
    return {"facts": facts, "numbers": {name: np.asarray(values).tolist() for name, values in numbers.items()}}


def group_answers(group):
    """What a saved group must go on giving."""
    contrast = group.contrast(*group.conditions)
    numbers = {name: getattr(group, name) for name in ("coupling", "lagged_coupling", "orders")}
    numbers |= {name: getattr(group, name) for name in ("subject_coupling", "subject_orders")}
    numbers |= {"contrast coupling": contrast.coupling, "contrast orders": contrast.orders}
    numbers["summary"] = group.summary().select_dtypes("number")
    links = bf.check_links(group).sort_values(["source", "target"])
    numbers["links"] = links[["strength", "p"]]
    facts = {name: list(getattr(group, name)) for name in ("channels", "subjects", "conditions", "notices")}
    facts |= {"converged": group.converged, "message": group.message}
    return {"facts": facts, "numbers": {name: np.asarray(values).tolist() for name, values in numbers.items()}}


def run_batch(folder):
    recordings = {path.stem: bf.read(path) for path in sorted(folder.glob("recordings/*.csv"))}
    return bf.batch(recordings, folder / "batch", n_inputs=1, lags=2, workers=1)


def _table(seed, length=120):
    params = bf.Params([0.4, 0.6, 0.7], [[-0.4, 0.2, 0.5], [0, -0.5, -0.4], [0, 0, -0.2]], [1, -1, 0], n_latent=1)
    return pd.DataFrame(bf.simulate(params, length, "laplace", seed).x.values.round(3), columns=["a", "b"])


def _fits():
    dated = _table(0).set_axis(pd.date_range("2020-01-01", periods=120))
    gappy = _table(1)
    gappy.iloc[[30, 31, 77], 0] = np.nan
    stimulus = pd.DataFrame({"stimulus": np.arange(120) % 10 == 0}, dtype=float)
    yield "em_dates_dropped_channel", bf.fit(dated.assign(total=dated.a + dated.b), n_latent=1, n_inputs=1, lags=2)
    yield "em_trials_gaps", bf.fit([gappy, _table(2, 90)], n_latent=1)
    yield "em_paper", bf.fit(_table(3), n_latent=1, n_inputs=1, method=bf.EM.paper())
    yield "map_known_inputs", bf.fit(_table(4), known_inputs=stimulus, method=bf.MAP(restarts=0))
    yield (
        "nuts_trials",
        bf.fit([_table(5, 60), _table(6, 60)], n_latent=1, method=bf.NUTS(chains=2, draws=8, warmup=60)),
    )
    yield "svi_gaps", bf.fit(gappy, n_inputs=1, method=bf.SVI(steps=200, draws=10))
    yield "map_band", bf.fit(_table(7, 300), band=(0.02, 0.4), lags=2, method=bf.MAP(restarts=0))
    yield "map_sensor_noise", bf.fit(_table(8, 300), sensor_noise=True, method=bf.MAP(restarts=0))
    yield "em_mean_terms", bf.fit(dated, trend=1, period=7)
    yield "em_evoked", bf.fit([_table(seed, 40) for seed in range(4)], evoked=True)
    yield "laplace", bf.fit(_table(9), n_latent=1, method=bf.Laplace(draws=10, restarts=0))
    yield "laplace_band", bf.fit(_table(10, 300), band=(0.02, 0.4), method=bf.Laplace(draws=10, restarts=0))


def _group():
    fits = [bf.fit(_table(seed), lags=2) for seed in range(6)]
    return bf.group(fits, subjects=list("aabbcc"), conditions=["rest", "task"] * 3)


def pin():
    folder = HERE / bf.__version__
    (folder / "recordings").mkdir(parents=True)
    (folder / "interface.json").write_text(json.dumps(interface()))
    for name, fit in _fits():
        fit.save(folder / f"{name}.nc")
        (folder / f"{name}.json").write_text(json.dumps(answers(bf.load(folder / f"{name}.nc"))))
    (folder / "groups").mkdir()
    _group().save(folder / "groups" / "two_conditions.nc")
    saved = group_answers(bf.load(folder / "groups" / "two_conditions.nc"))
    (folder / "groups" / "two_conditions.json").write_text(json.dumps(saved))
    for seed in range(2):
        _table(seed).to_csv(folder / "recordings" / f"subject{seed}.csv", index=False)
    run_batch(folder)
    (folder / "batch" / "summary.csv").unlink()  # it holds this machine's paths, and every run writes it anew


if __name__ == "__main__":
    warnings.simplefilter("ignore", bf.BayesfracWarning)
    pin()

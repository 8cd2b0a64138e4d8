"""A `Fit` from the draws of any sampler."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import xarray as xr

from bayesfrac.base import checks
from bayesfrac.base.labels import CHAIN, CHANNEL, DRAW, KNOWN, NODE, SOURCE, TARGET, node_names
from bayesfrac.base.phrases import listing
from bayesfrac.data import packing
from bayesfrac.data.band import in_hertz
from bayesfrac.data.recording import Recording, as_recording
from bayesfrac.dynamics.precision import float64
from bayesfrac.dynamics.rows import blank_system
from bayesfrac.dynamics.system import System
from bayesfrac.errors import ConvergenceWarning, DataNotice, OptionError, warn
from bayesfrac.fitting.dispatch import as_fit
from bayesfrac.fitting.levels import level_offsets
from bayesfrac.fitting.posteriors import judged, labelled_posterior
from bayesfrac.inference.estimate import Estimate
from bayesfrac.inference.posterior.alignment import align
from bayesfrac.inference.problem import Problem, make_problem
from bayesfrac.models.trace import Trace
from bayesfrac.results import posterior_checks
from bayesfrac.results.diagnosis import Check
from bayesfrac.results.draws import DIMS
from bayesfrac.results.fit import Fit

Draws = dict[str, np.ndarray]
"""(chain, draw, ...) by name."""

_KEYWORDS = ("memory", "band", "trend", "period", "evoked", "center", "warmup")
_ARVIZ_NAMES = {"num_steps": "n_steps", "accept_prob": "acceptance_rate"}
_FEWEST_DRAWS = 8
_REPARAMETERISE = "Reparameterise the model, or tighten its priors."


@float64
def from_draws(draws: Any, data: Any, *, known_inputs: Any = None, seed: int = 0, **keywords: Any) -> Fit:
    """Make the draws of your own model into a fit, which forecasts, plots, checks and saves like any other.

    Args:
        draws: A NumPyro `MCMC` that has run, ArviZ data, or a dict of arrays (chain, draw, ...) or (draw, ...). The
            names are those of `fit.idata`, in the data's units: `alpha`, `sigma1`, and `A11` or the whole `A`; and if
            the model has them, `A12`, `A21`, `A22`, `A_lags`, `B` with `u`, `C` and `sensor_variance`. Other variables
            are kept in `fit.idata` as they are.
        data: What the model was fitted to, in any form that `fit` takes. The draws describe it less its mean.
        known_inputs: The known inputs that `C` multiplies, less their mean.
        seed: Seed of the latent states and predictions in `fit.idata`.
        keywords: What draws cannot show: `memory`, `band`, `trend`, `period`, `evoked`, `center` and `warmup`.
    """
    if unknown := [name for name in keywords if name not in _KEYWORDS]:
        raise OptionError(f"from_draws takes no {listing(unknown)}. It takes {listing(list(_KEYWORDS))}.")
    recording = as_recording(data, known_inputs)
    values, stats = _read(draws, recording)
    chains = len(values["alpha"])
    keywords = {"memory": None, "band": None, **keywords, **_model_of(values)}
    problem = make_problem(recording, **keywords)
    trace = _as_trace(values, problem)
    seed = checks.whole("seed", seed, 0, 2**63 - 1)

    posterior = labelled_posterior(problem, trace, chains)
    posterior = posterior.assign(_others(values, posterior))
    groups = {"posterior": posterior}
    if stats:
        coords = {name: posterior[name] for name in (CHAIN, DRAW)}
        groups["sample_stats"] = xr.Dataset({name: ((CHAIN, DRAW), one) for name, one in stats.items()}, coords)
    outcome = judged(_mean(trace, problem), groups, _checks(posterior, stats))

    notices = list(problem.recording.notices)
    if "mean" in values:
        notices.append("The fit is centred on the data's own mean. The draws of mean are kept, but not used.")
        warn(notices[-1], DataNotice)
    keywords["band"] = problem.bands and in_hertz(problem.bands, recording.sfreq)
    settings = {**keywords, "priors": {}, "seed": seed, "options": {}}
    fit = as_fit(problem, outcome, "draws", settings, notices, filtered=False)
    if not fit.converged:
        warn(fit.message, ConvergenceWarning)
    return replace(fit, level_offsets=level_offsets(problem, keywords.get("center", "all"), seed))


def _read(draws: Any, recording: Recording) -> tuple[Draws, Draws]:
    """The variables, with `A` in blocks, and the sampler's statistics."""
    stats: Any = {}
    if hasattr(draws, "get_extra_fields"):
        if draws.last_state is None:
            raise OptionError("This MCMC has no draws yet. Call its run first.")
        stats = dict(draws.get_extra_fields(group_by_chain=True))
        if "potential_energy" in stats:
            stats["lp"] = -stats.pop("potential_energy")
        draws = draws.get_samples(group_by_chain=True)
    elif hasattr(draws, "posterior"):
        stats, draws = getattr(draws, "sample_stats", {}), draws.posterior
    if isinstance(draws, xr.DataTree | xr.Dataset):
        draws = {name: _by_label(variable, recording) for name, variable in draws.data_vars.items()}
    if not isinstance(draws, Mapping):
        raise OptionError(f"draws must be an MCMC, ArviZ data or a dict of arrays, not {type(draws).__name__}.")
    if missing := [name for name in ("alpha", "sigma1", "A" if "A" in draws else "A11") if name not in draws]:
        raise OptionError(f"The draws have no {listing(missing)}. Record what is not sampled by numpyro.deterministic.")

    values = {str(name): np.asarray(value) for name, value in draws.items()}
    if values["alpha"].ndim == 2 and values["sigma1"].ndim == 3:
        values = {name: value[None] for name, value in values.items()}
    if (values["alpha"].ndim, values["sigma1"].ndim) != (3, 4):
        raise OptionError(
            "Each draw of alpha must be a vector (node,), and each of sigma1 a matrix (channel, channel)."
        )
    shape, n = values["alpha"].shape[:2], values["sigma1"].shape[-1]
    if shape[1] < _FEWEST_DRAWS:
        raise OptionError(f"A chain needs at least {_FEWEST_DRAWS} draws, and these have {shape[1]}.")
    if uneven := [name for name, value in values.items() if value.shape[:2] != shape]:
        raise OptionError(f"{listing(uneven)} must have as many chains and draws as alpha, {shape}.")
    if "A11" not in values:
        nodes = values["alpha"].shape[-1]
        A = checks.finite_array("The draws of A", values.pop("A"), (*shape, nodes, nodes))
        values |= {"A11": A[..., :n, :n], "A12": A[..., :n, n:], "A21": A[..., n:, :n], "A22": A[..., n:, n:]}
    stats = {_ARVIZ_NAMES.get(name, name): np.asarray(one) for name, one in stats.items() if np.shape(one) == shape}
    return {name: value for name, value in values.items() if value.size}, stats


def _by_label(variable: xr.DataArray, recording: Recording) -> xr.DataArray:
    """In the order of the data's channels, along each dimension that names them."""
    variable = variable.transpose(CHAIN, DRAW, ..., missing_dims="ignore")
    if set(variable.dims[2:]) == set(DIMS.get(str(variable.name), ())):
        variable = variable.transpose(..., *DIMS.get(str(variable.name), ()))
    for dim in variable.dims:
        if dim not in variable.coords or variable[dim].dtype.kind not in "UO":
            continue
        labels = variable[dim].values.tolist()
        names = recording.known_names if dim == KNOWN else recording.channels
        ordered = [name for name in names if name in labels]
        if dim in (NODE, TARGET, SOURCE, CHANNEL) and not ordered:
            raise OptionError(f"The draws of {variable.name} are for {listing(labels)}, which the data does not have.")
        variable = variable.sel({dim: ordered + [label for label in labels if label not in ordered]})
    return variable


def _model_of(values: Draws) -> dict[str, Any]:
    """The keywords of `fit` that the draws show."""
    alpha, n = values["alpha"], values["sigma1"].shape[-1]
    if ("B" in values) != ("u" in values):
        raise OptionError("The draws must have both B and u, or neither.")
    coupled = [values[name].any() for name in ("A11", "A_lags") if name in values]
    fixed = (alpha == alpha[0, 0]).all((0, 1))
    return {
        "n_latent": alpha.shape[-1] - n,
        "n_inputs": values["B"].shape[-1] if "B" in values else 0,
        "alpha": alpha[0, 0, :n] if fixed[:n].all() else None,
        "latent_alpha": alpha[0, 0, n:] if fixed[n:].size and fixed[n:].all() else None,
        "lags": 1 + values["A_lags"].shape[2] if "A_lags" in values else int(any(coupled)),
        "noise": "full" if np.triu(values["sigma1"], 1).any() else "diagonal",
        "feedback": ("A21" in values and bool(values["A21"].any())) or alpha.shape[-1] == n,
        "mask": _mask(values),
        "sensor_noise": "sensor_variance" in values,
    }


def _mask(values: Draws) -> np.ndarray | None:
    """False where a link between channels is 0 in every draw, at every lag."""
    n = values["sigma1"].shape[-1]
    free = np.zeros((n, n), bool)
    for name in ("A11", "A_lags"):
        if name in values and values[name].shape[-2:] == (n, n):
            free |= values[name].reshape(-1, n, n).any(0)
    return free if free.any() and not free.all() else None


def _as_trace(values: Draws, problem: Problem) -> Trace:
    """A stack over all chains, scaled as the problem is, with its latent nodes and inputs aligned."""
    structure, shape = problem.structure, values["alpha"].shape[:2]
    if values["sigma1"].shape[-1] != structure.n:
        raise OptionError(
            f"The draws are for {values['sigma1'].shape[-1]} channel(s), and the data has {structure.n} that vary "
            "independently. Give the data that the model was fitted to."
        )
    count = shape[0] * shape[1]
    blank = System(*(np.broadcast_to(leaf, (count, *leaf.shape)) for leaf in blank_system(structure)))
    blocks = {}
    for name, zeros in blank.blocks().items():
        if name in values:
            if not zeros.size:
                raise OptionError(f"The draws have {name}, but the model has no place for it. Is known_inputs missing?")
            block = checks.finite_array(f"The draws of {name}", values[name], shape + zeros.shape[1:])
            blocks[name] = block.reshape(zeros.shape)
        elif zeros.size and name != "A21":
            nodes = listing(node_names(problem.channels, structure.m))
            raise OptionError(f"The draws have no {name}, which a model of {nodes} with these inputs needs.")
    if np.linalg.eigvalsh(blocks["sigma1"]).min() <= 0:
        raise OptionError("Some draws of sigma1 are not positive definite. It is a covariance, not its root.")
    system = problem.scaling.to_model_units(blank.with_blocks(blocks))
    return Trace(*align(system, _inputs(values, problem, count), structure, {}), None)


def _inputs(values: Draws, problem: Problem, count: int) -> np.ndarray:
    """(draw, trial, padded time, p), from trials end to end or from (trial, time, p)."""
    lengths, p = problem.lengths, problem.structure.p
    u = values.get("u", np.zeros((count, 1, sum(lengths), 0)))
    if u.shape[2:] == (len(lengths), max(lengths), p):
        u = packing.unstack(u, lengths)
    u = checks.finite_array("The draws of u", u, (None, None, sum(lengths), p)).reshape(count, sum(lengths), p)
    return np.moveaxis(packing.stack(np.split(np.moveaxis(u, 0, 1), np.cumsum(lengths)[:-1])), 2, 0)


def _others(values: Draws, posterior: xr.Dataset) -> dict[str, Any]:
    """The model's own variables, under names that netCDF can hold. z is drawn again, to go with the aligned draws."""
    others = {}
    for name, value in values.items():
        if name not in (*DIMS, "u", "z"):
            name = name.replace("/", ".") + "_" * (name in posterior.coords)
            others[name] = (CHAIN, DRAW, *(f"{name}_dim_{axis}" for axis in range(value.ndim - 2))), value
    return others


def _mean(trace: Trace, problem: Problem) -> Estimate:
    system, u = jax.tree.map(lambda leaf: leaf.mean(0), (trace.system, trace.u))
    drawn = packing.unstack(trace.u, problem.lengths)
    input_cov = np.einsum("dti,dtj->ij", drawn, drawn) / (len(drawn) * sum(problem.lengths))
    return Estimate(system, u, input_cov, False, "", np.zeros(0))


def _checks(posterior: xr.Dataset, stats: Draws) -> tuple[Check, ...]:
    columns = posterior_checks.columns(posterior, posterior)
    if not len(columns.names):
        raise OptionError("Every draw is the same, so the sampler never moved.")
    longer = "Sample longer, or with more chains."
    found: tuple[Check, ...] = posterior_checks.mixing_checks(columns, _REPARAMETERISE, longer)
    if "diverging" in stats:
        found += (
            posterior_checks.divergence_check(stats["diverging"], f"Raise target_accept_prob. {_REPARAMETERISE}"),
        )
    if "energy" in stats:
        found += (posterior_checks.energy_check(stats["energy"], _REPARAMETERISE),)
    return found

"""Compare the inference methods with each other and with peers. Writes methods.md.

The recordings are read from the folder in BAYESFRAC_DATA. Each data set's results are kept, so a run can resume.
"""

import argparse
import warnings
from functools import partial
from importlib.util import find_spec

import numpy as np
from common import DATA, one_thread, remembered, timed, write_page
from methods_cases import all_cases
from methods_peers import DynamaxLGSSM, StatsmodelsVAR
from methods_text import EM, HORIZONS, NO_LATENT, RIDGE, SHORT, VAR, write_up

import bayesfrac as bf
from bayesfrac.results.describe import method_title


def trainers(case, lags):
    """A function for each model that trains it on the case's training part."""
    fit = partial(bf.fit, case.data[: case.split], progress=False, **{**case.model, "lags": lags})
    found = {EM: fit}
    found |= {method_title(name): partial(fit, method=name) for name in case.methods}
    if case.model.get("n_latent"):
        found[NO_LATENT] = partial(fit, n_latent=0)
    found[SHORT] = partial(fit, n_latent=0, alpha=0.0, lags=max(lags, 1))
    if lags > 1:
        found["EM, one lag"] = partial(fit, lags=1)
    found[VAR] = partial(StatsmodelsVAR, case.data[: case.split])
    found["dynamax LGSSM"] = partial(DynamaxLGSSM, case.data[: case.split])
    return found


def describe(model, truth):
    if not isinstance(model, bf.Fit):
        return {}
    facts = {"converged": bool(model.converged)}
    if truth is not None:
        n = truth.n_observed
        facts["order_error"] = float(np.sqrt(np.mean((model.params.alpha[:n] - truth.alpha[:n]) ** 2)))
        facts["coupling_error"] = float(np.sqrt(np.mean((model.params.A11 - truth.A11) ** 2)))
    return facts


def study(case):
    """Train every model once and score it at each horizon. A model that cannot forecast is recorded as failed."""
    lags = case.model.get("lags", 1)
    if lags == "auto":
        lags = bf.fit(case.data[: case.split], lags="auto", progress=False).settings["lags"]
    models, fits, failed = {}, {}, {}
    for name, train in trainers(case, lags).items():
        try:
            model, seconds = timed(train)
            bf.compare(model, case.data[: case.split + max(HORIZONS)], max(HORIZONS), start=case.split, baselines=False)
        except (bf.BayesfracError, np.linalg.LinAlgError) as error:
            failed[name] = str(error)
            continue
        models[name], fits[name] = model, {"seconds": seconds["cpu"], **describe(model, case.truth)}
        print(f"  {name}: {seconds['cpu']:.1f} s", flush=True)

    scores, ablations, against_var = {}, {}, {}
    plain = NO_LATENT if NO_LATENT in models else EM
    for horizon in HORIZONS:
        compare = partial(bf.compare, held_out=case.data, horizon=horizon, start=case.split)
        scores[str(horizon)] = compare(models, baselines=[RIDGE, "last value"]).to_dict("index")
        nested = {name: models[name] for name in (EM, NO_LATENT, SHORT) if name in models}
        ablations[str(horizon)] = compare(nested, baselines=False, reference=plain).to_dict("index")
        against_var[str(horizon)] = compare({VAR: models[VAR], EM: models[EM]}, baselines=False).to_dict("index")
    facts = {"about": case.about, "train": case.split, "test": len(case.data) - case.split}
    facts["model"] = {**case.model, "lags": lags}
    return {**facts, "fits": fits, "failed": failed, "scores": scores, "ablations": ablations, "var": against_var}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a short trial run that prints the page")
    options = parser.parse_args()
    if not DATA.is_dir():
        parser.error(f"no recordings in {DATA}; set BAYESFRAC_DATA")
    if not find_spec("dynamax"):
        parser.error("dynamax is missing; install bayesfrac[peers]")
    for category in (bf.ConvergenceWarning, bf.DataNotice):  # convergence is reported in the tables
        warnings.simplefilter("ignore", category)

    cases = all_cases(DATA, options.quick)
    if options.quick:
        print(write_up({name: study(make()) for name, make in cases.items()}))
        return
    with one_thread():
        results = {name: remembered(f"methods-{name}", lambda make=make: study(make())) for name, make in cases.items()}
    write_page("methods.md", write_up(results))


if __name__ == "__main__":
    main()

"""Held-out forecasts of real EEG against a tuned ridge VAR, and of realised variances against HAR."""

import warnings
from functools import partial
from itertools import product

import numpy as np
from common import DATA, machine, remembered, table, write_page
from scipy.stats import multivariate_normal

import bayesfrac as bf
from bayesfrac.analysis import ridge_var

TRAIN, MODEL = 2000, {"n_latent": 2, "lags": 8}
FOLDERS = ("eegmmidb", "cohort")
NEAR_MAP = 100
VAR_ORDERS, VAR_PENALTIES = (1, 2, 3, 4, 6, 8, 12, 16), (1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2)


def held_out_likelihood(fit, x):
    return bf.log_likelihood(fit.params, x) - bf.log_likelihood(fit.params, x[:TRAIN])


def var_likelihood(x):
    """Of the ridge VAR whose order and penalty give the last quarter of the training part the highest likelihood."""
    scale = x[:TRAIN].std(0)
    x = (x - x[:TRAIN].mean(0)) / scale

    def scored(choice, split, stop):
        order, penalty = choice
        coefficients, noise = ridge_var.estimate([x[:split]], [np.ones((split, x.shape[1]), bool)], order, penalty)
        errors = x[split:stop] - ridge_var.windows(x, np.arange(split, stop), order) @ coefficients
        return multivariate_normal(cov=noise).logpdf(errors).sum()

    best = max(product(VAR_ORDERS, VAR_PENALTIES), key=lambda choice: scored(choice, 3 * TRAIN // 4, TRAIN))
    return scored(best, TRAIN, len(x)) - (len(x) - TRAIN) * np.log(scale).sum()


def score_eeg(path):
    x = bf.read(path, channels=range(12), start=1000, stop=1000 + 2 * TRAIN).values
    em, mode = (bf.fit(x[:TRAIN], method=method, **MODEL) for method in ("em", "map"))
    scores = bf.compare({"em": em, "map": mode}, x, horizon=5, start=TRAIN, baselines=["ridge VAR", "no latent"])
    likelihood = held_out_likelihood(em, x)
    return {
        "over MAP": likelihood - held_out_likelihood(mode, x),
        "over VAR": likelihood - var_likelihood(x),
        "ratios": (scores.error[["em", "map", "no latent"]] / scores.error["ridge VAR"]).values,
        "coverage": scores.coverage["em"],
        "stable": em.params.is_stable,
        "converged": em.converged,
    }


def eeg_column(folder):
    paths = sorted((DATA / folder).glob("*.edf"))
    runs = [remembered(f"forecasts-{folder}-{path.stem}", partial(score_eeg, path)) for path in paths]
    found = {name: np.array([run[name] for run in runs]) for name in runs[0]}
    em, mode, plain = np.exp(np.log(found["ratios"]).mean(0))

    def count(held):
        return f"{held.sum()} of {len(runs)}"

    return {
        "EM converged": count(found["converged"]),
        "EM is stable": count(found["stable"]),
        f"log-likelihood no more than {NEAR_MAP} nats below MAP's": count(found["over MAP"] > -NEAR_MAP),
        "log-likelihood above the VAR's": count(found["over VAR"] > 0),
        "median gain over the VAR, in nats": f"{np.median(found['over VAR']):.0f}",
        "**five-step error over the VAR's**": f"**{em:.3f}**",
        "the same on the worst run": f"{found['ratios'][:, 0].max():.3f}",
        "the same for MAP": f"{mode:.3f}",
        "the same without latent nodes": f"{plain:.3f}",
        "90% intervals cover": f"{found['coverage'].mean():.1%}",
    }


class HAR:
    """Each series regressed on its own last day's, week's and month's means, and rolled forward."""

    SPANS = (1, 5, 22)

    def __init__(self, train):
        features = np.array([self.features(train[:day]) for day in range(self.SPANS[-1], len(train))])
        targets = train[self.SPANS[-1] :]
        self.slopes = np.transpose(
            [np.linalg.lstsq(x, y)[0] for x, y in zip(features.transpose(2, 0, 1), targets.T, strict=True)]
        )
        self.sd = (targets - (features * self.slopes).sum(1)).std(0)

    def features(self, history):
        return np.array([np.ones(history.shape[1]), *(history[-span:].mean(0) for span in self.SPANS)])

    def forecast(self, steps, history):
        for _ in range(steps):
            history = np.vstack([history[-self.SPANS[-1] :], (self.features(history) * self.slopes).sum(0)])
        return {"mean": history[-steps:], "sd": np.tile(self.sd, (steps, 1))}


def score_variances():
    variances = bf.read(DATA / "long_memory" / "realised_variance.csv").values
    x = np.log(variances[(variances > 0).all(1)])
    half = len(x) // 2
    models = {
        "HAR": HAR(x[:half]),
        "`bf.fit(x)`": bf.fit(x[:half]),
        "`bf.fit(x, n_latent=1)`": bf.fit(x[:half], n_latent=1),
    }
    scores = [bf.compare(models, x, days, start=half, baselines="ridge VAR", reference="HAR") for days in (1, 5)]
    rows = [
        [
            name,
            *(
                f"{one.error[name] / one.error['HAR']:.3f} ± {one.error_se[name] / one.error['HAR']:.3f}"
                for one in scores
            ),
        ]
        for name in scores[0].index[1:]
    ]
    return {"shape": x.shape, "rows": rows}


def main():
    columns = [eeg_column(folder) for folder in FOLDERS]
    variances = remembered("forecasts-variances", score_variances)
    days, series = variances["shape"]
    write_page(
        "forecasts.md",
        "# Forecasts of real recordings",
        f"Made by `python reports/scripts/forecasts.py` on {machine()}.",
        "## EEG",
        "Runs of the PhysioNet EEG Motor Movement/Imagery Dataset (Schalk et al. 2004; Goldberger et al. 2000), 12 "
        "channels each. The default EM is trained on samples 1000 to 3000 with `n_latent=2, lags=8`, and scored on "
        "the next 2000. Its defaults were developed on the runs in `eegmmidb`. Those in `cohort` are other channels, "
        "mostly of other people, and had no part in that.",
        "The ridge VAR's order and penalty are tuned on the training part: for one step where it is compared by "
        "log-likelihood, and for five where by error. Ratios of errors are geometric means, and below 1 is better.",
        table(
            ["", *(f"`{folder}`" for folder in FOLDERS)], [[row, *(one[row] for one in columns)] for row in columns[0]]
        ),
        "## Realised variances",
        f"The logarithms of {series} stock indices' daily realised variances (Oxford-Man realised library), on the "
        f"{days} days that all have. Each model is trained on the first half. The field's baseline is HAR, here "
        f"fitted to each series alone. The figures are errors over HAR's, with one standard error.",
        table(["model", "one day", "up to five days"], variances["rows"]),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", bf.BayesfracWarning)
    main()

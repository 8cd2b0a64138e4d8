"""The method comparison's results as Markdown. Every verdict is computed from the scores."""

import platform
import textwrap
from importlib.metadata import version
from typing import NamedTuple

from common import table

HORIZONS = (1, 5, 50)
EM, NO_LATENT, SHORT, RIDGE = "EM", "EM, no latent", "EM, short memory", "ridge VAR"
VAR = "statsmodels VAR"
PEERS = (RIDGE, VAR, "dynamax LGSSM", "last value")
FEWEST_ORIGINS = 10
CLEAR = 2
"""A difference counts if it exceeds this many standard errors."""


class Question(NamedTuple):
    title: str
    about: str
    part: str
    """Which comparison of a data set's results answers it."""
    model: str
    sign: int = 1
    """-1 if `model` is the one without the change."""


QUESTIONS = [
    Question(
        "Does long memory help?",
        "Estimated orders against orders fixed at 0, both without latent nodes and with the same lags (at least one "
        "at order 0). More lags can stand in for long memory: the ridge VAR below is that comparison.",
        "ablations",
        SHORT,
        -1,
    ),
    Question("Do latent nodes help?", "EM with latent nodes against EM without.", "ablations", EM),
    Question(
        "Does EM beat a tuned ridge VAR?",
        "The VAR is tuned for each horizon on the last quarter of the training part, which is noisy when that is "
        "short. Read this together with the next section.",
        "scores",
        EM,
    ),
    Question("Does EM beat statsmodels' VAR?", "That is least squares, with the order by AIC.", "var", EM),
]


def wrap(text):
    return textwrap.fill(text, 120, subsequent_indent="  " * text.startswith("- "), break_on_hyphens=False)


def verdict(result, part, model, horizon, sign):
    """'lower', 'higher' or 'same' for `sign` times a model's difference in error; None if it cannot be judged."""
    row = result[part][str(horizon)][model]
    if result["test"] // horizon < FEWEST_ORIGINS:
        return None
    if abs(row["error_diff"]) <= CLEAR * row["error_se"]:
        return "same"
    return "lower" if sign * row["error_diff"] < 0 else "higher"


def change(result, part, model, horizon, sign):
    """The relative change in error, and its standard error."""
    row = result[part][str(horizon)][model]
    before = row["error"] - row["error_diff"] if sign > 0 else row["error"]
    return sign * row["error_diff"] / before, row["error_se"] / before


def answer(results, question):
    """One line on a change: where it clearly lowers the error at some horizon, and where it clearly raises it."""
    found = {"lower": [], "higher": [], "same": []}
    for name, result in results.items():
        said = {h: verdict(result, question.part, question.model, h, question.sign) for h in HORIZONS}
        for word in ("lower", "higher"):
            if horizons := [str(h) for h in HORIZONS if said[h] == word]:
                found[word].append(f"*{name}* ({', '.join(horizons)})")
        if not {"lower", "higher"} & set(said.values()):
            found["same"].append(f"*{name}*")
    words = {"lower": "Lower error on", "higher": "Higher error on", "same": "No clear difference on"}
    reading = " ".join(f"{words[word]} {'; '.join(names)}." for word, names in found.items() if names)
    return wrap(f"- **{question.title}** {reading}")


def effect(results, question):
    rows = []
    for name, result in results.items():
        rows.append([name])
        for horizon in HORIZONS:
            arguments = result, question.part, question.model, horizon, question.sign
            said, (size, error) = verdict(*arguments), change(*arguments)
            cell = f"{size:+.1%}" + (f" ± {error:.1%}" if said else " (few origins)")
            rows[-1].append(f"**{cell}**" if said in ("lower", "higher") else cell)
    return [f"## {question.title}", wrap(question.about), table(["data", *(f"horizon {h}" for h in HORIZONS)], rows)]


def winners(results):
    rows, wins = [], 0
    for name, result in results.items():
        rows.append([name])
        for horizon in HORIZONS:
            errors = {model: row["error"] for model, row in result["scores"][str(horizon)].items()}
            best = min(errors, key=errors.get)
            wins += best in PEERS
            rows[-1].append(f"{best} ({errors[best]:.3f})")
    about = (
        f"A peer or baseline has the lowest error in {wins} of {len(rows) * len(HORIZONS)} cells. The lowest is picked "
        "after seeing the test data, from more of this package's models than peers, and is often within noise of "
        "the next."
    )
    return ["## The lowest error", wrap(about), table(["data", *(f"horizon {h}" for h in HORIZONS)], rows)]


def details(name, result):
    model = ", ".join(f"{key}={value}" for key, value in result["model"].items())
    columns = {"order_error": "order RMSE", "coupling_error": "A11 RMSE"} if "order_error" in result["fits"][EM] else {}
    rows = []
    for label, five in result["scores"]["5"].items():
        fit = result["fits"].get(label, {})
        rows.append(
            [
                label + " (not converged)" * (not fit.get("converged", True)),
                *(f"{result['scores'][str(horizon)][label]['error']:.3f}" for horizon in HORIZONS),
                *(f"{five['log_score']:.3f}", f"{five['crps']:.4g}", f"{five['coverage']:.1%}"),
                *(f"{fit[key]:.3f}" if key in fit else "" for key in columns),
                f"{fit['seconds']:.1f}" if fit else "",
            ]
        )
    header = ["model", *(f"error {h}" for h in HORIZONS), "log score", "CRPS", "coverage", *columns.values(), "CPU s"]
    about = f"{result['about']}. Trained on {result['train']} samples with `{model}`, tested on {result['test']}."
    failures = [wrap(f"{label} failed: {reason}") for label, reason in result["failed"].items()]
    return [f"### {name}", wrap(about), table(header, rows), *failures]


def write_up(results):
    latent = {name: result for name, result in results.items() if NO_LATENT in result["fits"]}
    asked = [(latent if question is QUESTIONS[1] else results, question) for question in QUESTIONS]
    packages = ", ".join(f"{name} {version(name)}" for name in ("jax", "numpyro", "statsmodels", "dynamax"))
    intro = (
        "Each model is trained on the first part of a data set and forecasts the rest from rolling origins, seeing "
        "only the past. The error at horizon h covers steps 1 to h, and 1 is no better than the training mean. Changes "
        f"in error come with one standard error, and are bold beyond {CLEAR}; negative is better. Each simulation is "
        "one draw of one system, and the standard errors cover the test data's noise, not the training data's."
    )
    settings = (
        "Log score (higher is better), CRPS and the coverage of 90% intervals are at horizon 5. RMSEs are against the "
        "truth. CPU seconds are for training, with linear algebra on one thread, and include any compiling. "
        "statsmodels' order is chosen by AIC. dynamax "
        "has two more states than channels and keeps the best of 50 EM iterations from a VAR(1); neither is tuned. "
        "bayesfrac's methods have their default options; all but EM run on three data sets. A posterior that is not "
        "converged failed a diagnostic, so its parameter intervals are not to be trusted."
    )
    parts = [
        "# Methods and peers compared",
        wrap(intro),
        "## In short",
        "The horizons at which a difference is clear are in brackets. The data sets are described at the end.",
        "\n".join(answer(*pair) for pair in asked),
        *(part for pair in asked for part in effect(*pair)),
        *winners(results),
        "## Every model",
        wrap(settings),
        *(part for name, result in results.items() for part in details(name, result)),
        wrap(
            f"Made by `python reports/scripts/methods.py` on {platform.system()} {platform.machine()}, with {packages}."
        ),
    ]
    return "\n\n".join(parts) + "\n"

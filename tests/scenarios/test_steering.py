"""`steer`, against the controllability Gramian, the dense system and a general optimiser."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from oracles import dense_operator, dense_sample
from scipy.optimize import minimize
from what_if_cases import (
    DATES,
    LENGTH,
    NAMES,
    NAN,
    STEPS,
    cue,
    dense_future,
    fit_of,
    rich_fit,
    sd_of,
    with_draws,
    with_redundant,
)

import bayesfrac as bf
from bayesfrac.scenarios.least_effort import least_norm

TARGET = {"c": 2.0, "a": -1.0}


@pytest.fixture(scope="module")
def fit():
    return rich_fit()


def chain(link):
    """a drives b, and b drives c."""
    A = 0.5 * np.eye(3) + np.diag([link, link], -1)
    params = bf.Params([0, 0, 0], A, A_lags=np.zeros((1, 3, 3)))
    return fit_of(params, pd.DataFrame(dense_sample(params, LENGTH, 0), columns=NAMES))


def test_with_no_memory_the_energy_is_the_gramian_s():
    fit = chain(0.7)
    A, goal = fit.params.A, np.array([1.0, 2.0, 3.0])
    powers = [np.linalg.matrix_power(A, power) for power in range(STEPS + 1)]
    gramian = sum(power[:, :1] @ power[:, :1].T for power in powers[:-1])
    gap = goal - powers[-1] @ fit.data.values[-1]
    plan = bf.steer(fit, dict(zip(NAMES, goal, strict=True)), STEPS, "a")
    assert float(plan.energy) == pytest.approx(gap @ np.linalg.solve(gramian, gap), rel=1e-9)
    assert float(plan.energy) == pytest.approx(float((plan.inputs**2).sum()))


def test_the_plan_is_the_least_that_takes_the_dense_system_to_the_target(fit):
    plan = bf.steer(fit, TARGET, STEPS, ["cue", "b"], known_inputs=cue()[LENGTH:])
    known = np.vstack([cue(LENGTH), plan.inputs.sel(driver=["cue"])])
    mean, cov = dense_future(fit, known=known, pushes=np.outer(plan.inputs.sel(driver="b"), [0, 1, 0]))
    np.testing.assert_allclose(mean[-1, [2, 0]], [2, -1], atol=2e-3)
    np.testing.assert_allclose(plan["mean"], mean, atol=2e-3)
    np.testing.assert_allclose(plan.upper - plan["mean"], 1.644854 * sd_of(cov), atol=2e-3)
    assert (plan.inputs.time.values == DATES[LENGTH:].to_timestamp()).all()

    last = np.linalg.inv(dense_operator(fit.params, STEPS))[[-2, -4]].reshape(2, STEPS, 4)
    effects = np.hstack([last[..., 1], last[:, 1:] @ fit.params.C[:, 0]])
    gap = [2, -1] - dense_future(fit)[0][-1, [2, 0]]
    assert float(plan.energy) == pytest.approx(gap @ np.linalg.solve(effects @ effects.T, gap), rel=2e-3)


def test_a_plan_for_known_inputs_goes_straight_into_a_forecast(fit):
    posterior, past = with_draws(fit), dict(history=fit.data[:30], history_inputs=cue(30))
    plan = bf.steer(posterior, {"b": 1.0}, STEPS, level=0.5, **past)
    again = posterior.forecast(STEPS, level=0.5, known_inputs=plan.inputs, **past)
    assert float(plan["mean"].sel(channel="b")[-1]) == pytest.approx(1.0)
    for name in ("mean", "lower", "upper"):
        np.testing.assert_allclose(plan[name], again[name], atol=1e-7)


@pytest.mark.filterwarnings("ignore:The plan takes")
def test_bounds_hold_and_cost_energy(fit):
    free = bf.steer(fit, TARGET, STEPS, [*NAMES, "cue"])
    most = 0.6 * float(abs(free.inputs.sel(driver="c")).max())
    bounded = bf.steer(fit, TARGET, STEPS, [*NAMES, "cue"], bounds={"c": (-most, most), "cue": (5, None)})
    assert abs(bounded.inputs.sel(driver="c")).max() <= most and bounded.inputs.sel(driver="cue").min() == 5
    np.testing.assert_allclose(bounded["mean"][-1, [2, 0]], [2, -1], atol=1e-5)
    assert bounded.energy > free.energy


@pytest.mark.parametrize("seed", range(10))
def test_the_bounded_solution_is_that_of_a_general_optimiser(seed):
    rng = np.random.default_rng(seed)
    effects, low, high = rng.standard_normal((3, 12)), rng.uniform(-1, 0.2, 12), rng.uniform(0.3, 1, 12)
    gaps = effects @ (0.1 * (low + high) / 2 + 0.9 * np.where(effects[0] > 0, high, low))
    reach = {"type": "eq", "fun": lambda u: effects @ u - gaps}
    best = minimize(lambda u: u @ u, high, bounds=np.c_[low, high], constraints=reach, tol=1e-12)
    np.testing.assert_allclose(1e6 * least_norm(effects, 1e-6 * gaps, 1e-6 * low, 1e-6 * high), best.x, atol=1e-4)


@pytest.mark.filterwarnings("ignore::bayesfrac.DataNotice")
def test_a_redundant_channel_can_be_a_target_but_no_driver(fit):
    wide = with_redundant(fit)
    plan = bf.steer(wide, {"total": 3.0}, STEPS, ["b", "cue"])
    assert float(plan["mean"][-1].sel(channel=["a", "b"]).sum()) == pytest.approx(3.0)
    with pytest.raises(bf.OptionError, match="cannot act on total"):
        bf.steer(wide, {"a": 3.0}, STEPS, ["total", "cue"])


@pytest.mark.parametrize(
    ("link", "target", "drivers", "bounds", "words"),
    [
        (0.7, {"a": 1}, "c", None, "nothing leads to a from c within 6 steps"),
        (1e-3, {"c": 1}, "a", None, "absurd cost: it takes inputs to a of"),
        (0.7, {"c": 100}, "a", (-1, 1), "let c end between"),
        (0.7, {"b": 2, "c": -2}, "a", (-1, 1), "not all at once"),
        (0.7, {"c": 1}, "a", (1, -1), "leave no value"),
        (0.7, {"c": 1}, "a", 3, r"must be \(low, high\)"),
        (0.7, {"c": 1}, "a", {"b": (0, 1)}, "not among the drivers"),
        (0.7, {"c": NAN}, "a", None, "finite"),
        (0.7, [1, 2, 3], "a", None, "dict of values"),
        (0.7, {"c": 1}, [], None, "drivers is empty"),
        (0.7, {"c": 1}, "d", None, "no channel named d"),
    ],
)
def test_refusals(link, target, drivers, bounds, words):
    with pytest.raises(bf.BayesfracError, match=words):
        bf.steer(chain(link), target, STEPS, drivers, bounds=bounds)


def test_twins_cannot_be_parted_and_a_costly_plan_is_flagged(fit):
    twins = chain(0.7)
    twins = replace(twins, params=twins.params.replace(A=[[0.5, 0, 0], [1, 0.5, 0], [1, 0, 0.5]]))
    with pytest.raises(bf.OptionError, match="cannot be moved independently"):
        bf.steer(twins, {"b": 5, "c": -5}, STEPS, "a")
    with pytest.warns(bf.BayesfracWarning, match="times its standard deviation"):
        bf.steer(chain(0.1), {"c": 2}, STEPS, "a")
    with pytest.raises(bf.OptionError, match="Give known_inputs"):
        bf.steer(fit, TARGET, STEPS, "a")

"""Time reversal tells links from mixing."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.patches import FancyArrowPatch
from scipy import signal, stats

import bayesfrac as bf
from bayesfrac.data.recording import as_recording
from bayesfrac.errors import quietly
from bayesfrac.groups.link_test import least_squares_effects
from bayesfrac.groups.study_design import Design
from bayesfrac.html import findings
from bayesfrac.inference.problem import make_problem
from bayesfrac.links.reversal import jackknife_p, net_flow, reversal_p


def sources(seed, length=3000):
    """Independent, and unlike each other."""
    shocks = np.random.default_rng(seed).standard_normal((4, length))
    poles = 0.9, 0.5, 0.0, -0.6
    return np.array([signal.lfilter([1], [1, -pole], one) for pole, one in zip(poles, shocks, strict=True)]).T


def mixed(seed):
    return sources(seed) @ np.random.default_rng(seed).standard_normal((4, 4))


def linked(seed):
    x = sources(seed)
    x[1:, 2] += 0.3 * x[:-1, 1]
    return x


def test_the_net_flow_is_that_of_plain_regressions():
    x = linked(0)[:400]

    def root_causality(x, target, source):
        past = np.hstack([x[1:-1], x[:-2]])
        without, whole = (
            sm.OLS(x[2:, target], sm.add_constant(one)).fit().ssr
            for one in (np.delete(past, [source, source + 4], 1), past)
        )
        return np.sqrt(np.log(without / whole))

    forwards, backwards = (root_causality(one, 2, 1) - root_causality(one, 1, 2) for one in (x, x[::-1]))
    assert net_flow(make_problem(as_recording(x), lags=2), np.eye(4))[2, 1] == pytest.approx(
        forwards - backwards, rel=1e-4
    )


@pytest.mark.parametrize("band", [None, (0.01, 0.3)])
def test_mixing_seldom_has_a_net_flow_and_a_link_has_it_one_way(band):
    def p(x):
        return reversal_p(make_problem(as_recording(x), lags=2, band=band), np.corrcoef(np.diff(x, axis=0).T))

    assert np.mean([p(mixed(seed))[~np.eye(4, dtype=bool)] < 0.05 for seed in range(15)]) < 0.07
    assert p(linked(0))[2, 1] < 1e-4 and p(linked(0))[1, 2] > 0.99


def test_a_link_between_white_series_shows_its_direction_on_half_the_frequencies():
    x = np.random.default_rng(0).standard_normal((2000, 2))
    x[1:, 1] += 0.3 * x[:-1, 0]
    assert reversal_p(make_problem(as_recording(x), band=(0.005, 0.25)), np.eye(2))[1, 0] < 1e-3


def test_mixed_channels_are_named_and_the_diagram_and_report_lead_with_directed():
    fit = bf.fit(mixed(0))
    with pytest.warns(bf.BayesfracWarning) as caught:
        table = bf.check_links(fit)
    assert "look mixed" in str(caught[0].message)
    assert table.found.sum() >= 8 and not table.directed.any()
    for shown in (fit, table):
        with quietly():
            ax = bf.plots.network(shown)
        assert "look mixed" in ax.get_title("left") and not ax.findobj(FancyArrowPatch)
    assert "look mixed" in findings.links(fit).text


@pytest.mark.filterwarnings("error")
def test_a_true_link_stays_directed_without_a_warning():
    table = bf.check_links(bf.fit(linked(0)), 0.01)
    assert table.loc[table.directed, ["source", "target"]].values.tolist() == [["1", "2"]]


def test_the_room_does_not_drive_the_weather(shared_data):
    inside_and_outside = np.load(shared_data / "known_links" / "room.npz")["x"][0]
    with quietly():
        table = bf.check_links(bf.fit(inside_and_outside)).set_index("source")
    assert table.directed["1"] and not table.directed["0"]


def test_over_subjects_it_is_a_t_test_of_those_who_have_the_pair():
    flow = np.random.default_rng(0).normal(0.5, 1, (7, 2, 2))
    flow[3, 0, 1] = np.nan
    design = Design.of(list(range(7)), ["rest"] * 7, pd.DataFrame(index=range(7)))
    effects, without = least_squares_effects(flow, design)
    expected = stats.ttest_1samp(flow, 0, nan_policy="omit", alternative="greater").pvalue
    np.testing.assert_allclose(jackknife_p(effects[0], without[:, 0]), expected)

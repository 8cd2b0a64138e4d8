"""The plots show the fit's numbers, the right way round, under the user's own names."""

from dataclasses import replace

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.text import Text

import bayesfrac as bf

AWKWARD = ("<script>$x^", "=1+1", "_under", r"$\bad{$")


def labels(texts):
    return [text.get_text() for text in texts]


def drawn(fig):
    """Every piece of text as it appears. Drawing raises if any was taken for mathematics and is malformed."""
    fig.draw_without_rendering()
    return {text.get_text().replace(r"\$", "$") for text in fig.findobj(Text)}


def stems(ax):
    return np.array(ax.collections[0].get_segments())


def test_coupling_has_sources_along_x_and_targets_along_y(edge_fit):
    ax = bf.plots.coupling(edge_fit)
    cells = ax.images[0].get_array()
    row, column = np.unravel_index(abs(cells).argmax(), cells.shape)
    assert (labels(ax.get_xticklabels())[column], labels(ax.get_yticklabels())[row]) == ("a", "c")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("From (source)", "To (target)")
    assert cells[row, column] == pytest.approx(bf.edges(edge_fit)["strength"][0])


def test_coupling_marks_the_links_whose_interval_excludes_zero(posterior_fit):
    marked = bf.plots.coupling(posterior_fit).collections[0].get_offsets().round().astype(int)
    clear = bf.edges(posterior_fit).query("excludes_zero")
    found = {(posterior_fit.nodes[x], posterior_fit.nodes[y]) for x, y in marked}
    assert found == set(zip(clear["source"], clear["target"], strict=True))
    assert ("a", "c") in found and ("c", "a") not in found


def test_connectivity_runs_from_column_to_row(posterior_fit):
    grid = np.reshape(bf.plots.connectivity(posterior_fit, "pdc", channels=["a", "c"]).axes, (2, 2))
    expected = bf.connectivity(posterior_fit, "pdc")["mean"].sel(source="a", target="c")
    assert (grid[0, 0].get_title(), grid[1, 0].get_ylabel()) == ("from a", "to c")
    np.testing.assert_allclose(grid[1, 0].lines[0].get_xydata(), np.column_stack([expected.frequency, expected]))
    assert len(grid[1, 0].collections) == 1
    with pytest.raises(bf.OptionError, match="2 to 16 channels"):
        bf.plots.connectivity(posterior_fit, channels=["a"])


def test_connectivity_draws_no_line_across_a_notch(edge_fit):
    notched = replace(edge_fit, settings={**edge_fit.settings, "band": [[1, 20], [30, 40]]})
    below, above = bf.plots.connectivity(notched).axes[1].lines
    assert below.get_xdata().max() <= 20 < 30 <= above.get_xdata().min()


def test_coupling_at_a_later_lag(edge_fit):
    older = np.zeros((1, 4, 4))
    older[0, 3, 1] = -0.2
    cells = bf.plots.coupling(replace(edge_fit, params=edge_fit.params.replace(A_lags=older)), lag=2).images[0]
    assert np.argwhere(cells.get_array().filled(0) < 0).tolist() == [[3, 1]]


def test_a_shock_to_the_source_moves_the_target_and_not_the_reverse(edge_fit):
    forward, back = bf.plots.impulse_response(edge_fit, sources=["a", "c"], channels=["a", "c"]).axes
    assert forward.get_title("left") == "Shock to a"
    assert forward.lines[1].get_ydata()[1] == pytest.approx(0.9, abs=0.15)
    assert abs(back.lines[0].get_ydata()[1]) < 0.15
    assert forward.lines[0].get_xdata()[1] == pytest.approx(0.01)


def test_methods_names_links_from_source_to_target(edge_fit, posterior_fit):
    fig = bf.plots.methods({"_em": edge_fit, r"$\bad{$": posterior_fit})
    links = fig.axes[1]
    assert labels(links.get_xticklabels())[0] == "a → c"
    assert links.lines[0].get_ydata()[0] == edge_fit.params.A[2, 0]
    low, high = stems(links)[0, :, 1]
    assert low < edge_fit.params.A[2, 0] < high
    assert {"_em (no interval)", r"$\bad{$ (90% interval)"} <= drawn(fig)


def test_orders_have_intervals_only_for_a_posterior(edge_fit, posterior_fit):
    ax = bf.plots.orders(edge_fit)
    np.testing.assert_array_equal(np.r_[ax.lines[0].get_ydata(), ax.lines[1].get_ydata()], edge_fit.params.alpha)
    assert not ax.collections
    expected = posterior_fit.summary(0.5)[["order_lower", "order_upper"]][:4]
    np.testing.assert_allclose(stems(bf.plots.orders(posterior_fit, level=0.5))[..., 1], expected)


def test_latent_states_point_up_and_have_their_band(edge_fit):
    ax = bf.plots.latent(edge_fit)
    x, y = ax.lines[0].get_data()
    slope = np.polyfit(edge_fit.latent.values[:, 0], y, 1)[0]
    assert ax.yaxis_inverted() and np.corrcoef(y, edge_fit.latent.values[:, 0])[0, 1] == pytest.approx(-1)
    outline = ax.collections[0].get_paths()[0].vertices
    width = np.ptp(outline[outline[:, 0] == x[250], 1]) / -slope
    assert width == pytest.approx(2 * 1.6449 * edge_fit.latent_sd.values[250, 0], rel=1e-3)


@pytest.mark.parametrize("name", ["edge_fit", "posterior_fit"])
def test_inputs_stand_at_the_time_that_was_struck(name, request):
    found = stems(bf.plots.inputs(request.getfixturevalue(name)))
    np.testing.assert_allclose(found[abs(found[:, 1, 1]) > 0.2, 0, 0], [1.01, 3.01])


def test_forecast_continues_the_history(edge_fit):
    history = edge_fit.data[:480]
    (ax,) = bf.plots.forecast(edge_fit, 20, history, channels="c").axes
    expected = edge_fit.forecast(20, history).sel(channel="c")
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), history.sel(channel="c")[-60:])
    np.testing.assert_allclose(ax.lines[1].get_data(), [expected["time"], expected["mean"]])
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(float(expected["upper"].max()))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Time (s)", "Value (µV)")


def test_spectra_show_the_data_and_the_model(edge_fit):
    (ax,) = bf.plots.spectra(edge_fit, channels="b").axes
    expected = bf.spectra(edge_fit).sel(channel="b")
    np.testing.assert_allclose([line.get_ydata() for line in ax.lines], [expected["data"], expected["model"]])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Frequency (Hz)", "Power (µV²/Hz)")


def test_convergence_shows_the_objective_or_the_chains(edge_fit, posterior_fit):
    np.testing.assert_array_equal(bf.plots.convergence(edge_fit).lines[0].get_ydata(), edge_fit.objective)
    chains = [line.get_ydata() for line in bf.plots.convergence(posterior_fit).lines]
    np.testing.assert_array_equal(chains, posterior_fit.posterior["sample_stats"]["lp"])


@pytest.mark.filterwarnings("error")
def test_scalp_puts_each_value_at_its_sensor(relabelled):
    ax = bf.plots.scalp(relabelled(channels=("c3", "C4", "FZ", "Pz")), [1, 0, 0, 0])
    image = np.nan_to_num(np.ma.filled(ax.images[0].get_array(), 0))
    assert image[:, :64].sum() > 5 * abs(image[:, 64:].sum())
    assert set(labels(ax.texts)) == {"C3", "C4", "Fz", "Pz"}


def test_scalp_copes_with_sensors_in_a_line(relabelled):
    ax = bf.plots.scalp(relabelled(channels=("Fz", "Cz", "Pz", "Oz")), "z0")
    assert ax.get_title("left") == "Effect of z0"
    assert np.isfinite(np.ma.filled(ax.images[0].get_array(), np.nan)).any()


@pytest.mark.parametrize(
    ("time", "sfreq", "label", "last"),
    [
        (np.arange(500), None, "Sample", 499),
        (np.arange(500), 100.0, "Time (s)", 4.99),
        (622 + np.arange(500), None, "Time", 1121),
        (pd.to_timedelta(np.arange(500), "ms"), 1000.0, "Time (s)", 0.499),
        (pd.date_range("2020", periods=500), 1 / 86400, "Date", np.datetime64("2021-05-14")),
    ],
)
def test_time_axes(relabelled, time, sfreq, label, last):
    ax = bf.plots.latent(relabelled(time, sfreq=sfreq))
    assert (ax.get_xlabel(), ax.lines[0].get_xdata()[-1]) == (label, last)


def test_no_line_joins_trials_and_events_fall_in_their_own(edge_fit, relabelled):
    whole = edge_fit.recording.trials[0]
    halves = [
        replace(whole, values=whole.values[rows], time=whole.time[:250], known=whole.known[rows], label=label)
        for rows, label in ((slice(250), "left"), (slice(250, None), r"$\bad{$"))
    ]
    fit = replace(relabelled(trials=tuple(halves)), z=edge_fit.latent.values, z_sd=edge_fit.latent_sd.values)
    ax = bf.plots.latent(fit)
    assert np.flatnonzero(np.isnan(ax.lines[0].get_ydata())).tolist() == [250]
    assert {"Time (s), trials end to end", r" trial $\bad{$"} <= drawn(ax.figure)
    assert np.isclose(stems(bf.plots.inputs(fit))[:, 0, 0], 3.01).any()


@pytest.mark.parametrize("kind", ["overview", "forecast", "spectra", "impulse_response"])
def test_names_and_units_stay_text(relabelled, kind):
    found = drawn(relabelled(channels=AWKWARD, units=r"$\no$").plot(kind))
    assert set(AWKWARD) <= found
    assert any(r"$\no$" in text for text in found)


def test_a_fit_without_inputs_says_so_and_its_overview_has_no_such_panel(edge_fit):
    states = {"z": edge_fit.latent.values, "z_sd": edge_fit.latent_sd.values}
    fit = replace(edge_fit, params=edge_fit.params.replace(B=None), u=edge_fit.u[:, :0], **states)
    assert labels(fit.plot("inputs").texts) == ["This fit has no unknown inputs."]
    titles = [ax.get_title("left") for ax in fit.plot().axes]
    assert titles == ["Data", "Latent states, with 90% bands", "Orders, point estimates", "Coupling"]


def test_plots_draw_where_they_are_told_and_change_no_setting(edge_fit):
    pyplot.get_backend()
    before, fig = dict(mpl.rcParams), Figure()
    left, right = fig.subfigures(1, 2)
    ax = left.add_subplot()
    assert edge_fit.plot("coupling", ax=ax) is ax and edge_fit.plot("forecast", fig=right) is right
    assert not pyplot.get_fignums()
    assert [edge_fit.plot().number] == pyplot.get_fignums()
    assert dict(mpl.rcParams) == before


def test_a_notebook_that_shows_the_result_does_not_show_it_again(edge_fit, monkeypatch):
    fig = edge_fit.plot("orders").figure
    fig._repr_mimebundle_()
    assert pyplot.get_fignums()
    monkeypatch.setattr(pyplot, "get_backend", lambda: "module://matplotlib_inline.backend_inline")
    fig._repr_mimebundle_()
    assert not pyplot.get_fignums()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda fit: fit.plot("pie"), "kind must be one of"),
        (lambda fit: fit.plot("scalp"), "standard 10-05 names"),
        (lambda fit: fit.plot("coupling", lag=2), "no coupling beyond lag 1"),
        (lambda fit: fit.plot("orders", ax="left"), "ax must be one Matplotlib Axes"),
        (lambda fit: fit.plot("forecast", channels="e"), "no channel named e"),
        (lambda fit: bf.plots.overview(fit.params), "Expected a fit"),
        (lambda fit: bf.plots.methods([fit]), "dict of fits"),
    ],
)
def test_refusals_name_the_cause_and_open_no_figure(edge_fit, call, words):
    with pytest.raises(bf.BayesfracError, match=words):
        call(edge_fit)
    assert not pyplot.get_fignums()

import numpy as np
import pandas as pd
import pytest
from matplotlib.patches import FancyArrowPatch

import bayesfrac as bf


def places(ax):
    return {text.get_text(): np.array(text.get_position()) for text in ax.texts}


def arrows(ax):
    return [patch for patch in ax.patches if isinstance(patch, FancyArrowPatch)]


def links_among(names):
    rows = [(source, target, 0.1, True) for source in names for target in names if source != target]
    return pd.DataFrame(rows, columns=["source", "target", "strength", "found"])


def test_the_arrow_runs_from_source_to_target_and_latent_nodes_stand_apart(edge_fit):
    ax = edge_fit.plot("network")
    (arrow,) = arrows(ax)
    at = places(ax)
    np.testing.assert_allclose(arrow._posA_posB, [at["a"], at["c"]])
    assert at["z0"][0] > max(at[name][0] for name in "abcd") + 0.3


def test_electrodes_lie_where_they_do_on_the_head():
    at = places(bf.plots.network(links_among(["Fz..", "C3..", "C4..", "OZ"])))
    assert at["C3"][0] < at["Fz"][0] < at["C4"][0]
    assert at["OZ"][1] < at["C3"][1] < at["Fz"][1]


def test_a_crowd_of_links_is_cut_and_names_stay_text():
    ax = bf.plots.network(links_among([r"$\bad{$", *(f"gauge {number}" for number in range(7))]))
    ax.figure.draw_without_rendering()
    assert len(arrows(ax)) == 24 and ax.get_title("left") == "56 links found (strongest 24)"


def test_another_table_is_refused(edge_fit):
    with pytest.raises(bf.OptionError, match="table from check_links"):
        bf.plots.network(bf.edges(edge_fit))

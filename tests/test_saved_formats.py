"""Every released format keeps opening. Add a file to `saved/` with each new format, and never replace one."""

from pathlib import Path

import numpy as np
from systems import small_network

import bayesfrac as bf


def test_format_1_opens_whole():
    fit = bf.load(Path(__file__).parent / "saved" / "format_1.nc")
    assert (fit.method, fit.converged, fit.nodes, fit.settings["n_inputs"]) == ("map", True, ["0", "1", "z0"], 1)
    np.testing.assert_allclose(fit.params.alpha, [0.263, 0.470, 0.857], atol=1e-3)
    np.testing.assert_allclose(fit.data, small_network(0)[1].x, atol=1e-8)
    assert fit.latent.shape == fit.inputs.shape == (400, 1)
    assert (fit.forecast(5).sd > 0).all()

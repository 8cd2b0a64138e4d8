"""Other libraries' models as forecasters for `bayesfrac.compare`. They take complete data in one trial."""

from functools import partial

import jax
import numpy as np
from statsmodels.tsa.ar_model import AutoReg, ar_select_order
from statsmodels.tsa.vector_ar.var_model import VAR, forecast, forecast_cov, ma_rep

MOST_LAGS = 32


class StatsmodelsVAR:
    """Least squares, with the order chosen by AIC. One channel gets statsmodels' autoregression."""

    def __init__(self, train):
        length, width = train.shape
        most = int(np.clip(length // (3 * width), 1, MOST_LAGS))
        self.mean, centred = train.mean(0), train - train.mean(0)
        if width > 1:
            order = max(VAR(centred).select_order(most, trend="n").aic, 1)
            fit = VAR(centred).fit(order, trend="n")
            self.slopes, self.noise = fit.coefs, fit.sigma_u
        else:
            order = len(ar_select_order(centred, most, "aic", trend="n").ar_lags or [1])
            fit = AutoReg(centred, order, trend="n").fit()
            self.slopes, self.noise = fit.params[:, None, None], np.array([[fit.sigma2]])
        self.sds = {}

    def forecast(self, steps, history):
        if steps not in self.sds:
            cov = forecast_cov(ma_rep(self.slopes, steps), self.noise, steps)
            self.sds[steps] = np.sqrt(np.einsum("sii->si", cov))
        recent = history[-len(self.slopes) :] - self.mean
        return {"mean": forecast(recent, self.slopes, None, steps) + self.mean, "sd": self.sds[steps]}


class DynamaxLGSSM:
    """dynamax's linear Gaussian state-space model, fitted by its EM from a VAR(1) with `extra` slow states added."""

    def __init__(self, train, extra=2, iterations=50):
        from dynamax.linear_gaussian_ssm import LinearGaussianSSM

        self.mean, self.scale = train.mean(0), train.std(0)
        x, n = (train - self.mean) / self.scale, train.shape[1]
        slopes = np.linalg.lstsq(x[:-1], x[1:])[0]
        noise = np.atleast_2d(np.cov((x[1:] - x[:-1] @ slopes).T))
        F, Q = np.diag(np.r_[np.zeros(n), np.linspace(0.98, 0.8, extra)]), 0.05 * np.eye(n + extra)
        F[:n, :n], Q[:n, :n] = slopes.T, 0.8 * noise
        H = np.hstack([np.eye(n), 0.3 * np.random.default_rng(0).standard_normal((n, extra))])
        with jax.enable_x64(True):
            model = LinearGaussianSSM(n + extra, n, has_dynamics_bias=False, has_emissions_bias=False)
            given = dict(dynamics_weights=F, dynamics_covariance=Q, emission_weights=H, emission_covariance=0.2 * noise)
            start, properties = model.initialize(**jax.tree.map(jax.numpy.asarray, given))
            run = partial(model.fit_em, start, properties, jax.numpy.asarray(x), verbose=False)
            params, trace = run(num_iters=iterations)
            if (best := int(np.nanargmax(trace))) < iterations - 1:  # its EM can break down: keep its best iteration
                params = run(num_iters=best)[0]
        self.params, self.seen = jax.tree.map(np.array, params), None

    def forecast(self, steps, history):
        """A Kalman filter that carries on from the last call, if this history continues that one."""
        initial, dynamics, emissions = self.params
        F, Q, H, R = dynamics.weights, dynamics.cov, emissions.weights, emissions.cov
        if self.seen is None or not np.array_equal(history[: len(self.seen)], self.seen):
            self.seen, self.state = history[:0], (initial.mean, np.eye(len(F)))
        mean, cov = self.state
        for sample in (history[len(self.seen) :] - self.mean) / self.scale:
            gain = np.linalg.solve(H @ cov @ H.T + R, H @ cov).T
            mean, cov = F @ (mean + gain @ (sample - H @ mean)), F @ (cov - gain @ H @ cov) @ F.T + Q
            cov = (cov + cov.T) / 2
        self.seen, self.state = history, (mean, cov)
        means, variances = [], []
        for _ in range(steps):
            means.append(H @ mean)
            variances.append(np.diag(H @ cov @ H.T + R))
            mean, cov = F @ mean, F @ cov @ F.T + Q
        return {"mean": np.array(means) * self.scale + self.mean, "sd": np.sqrt(variances) * self.scale}

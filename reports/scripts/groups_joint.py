"""A small cohort by NUTS on the full joint model: every subject's samples and parameters, with nothing summarised."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.diagnostics import split_gelman_rubin
from numpyro.infer import MCMC, NUTS, init_to_median

import bayesfrac as bf
from bayesfrac.dynamics.precision import float64
from bayesfrac.dynamics.structure import ORDER_PRIOR, OWN_SD
from bayesfrac.groups import hierarchy

SUBJECTS, LENGTH = 8, 400
ORDERS = np.array([0.5, 0.7])
COUPLING = np.array([[-0.15, 0.0], [0.2, -0.15]])
SPREAD = 0.04


def recordings():
    rng = np.random.default_rng(0)
    found = []
    while len(found) < SUBJECTS:
        own = bf.Params(ORDERS + rng.normal(0, SPREAD, 2), COUPLING + rng.normal(0, SPREAD, (2, 2)))
        if own.is_stable:
            found.append(bf.simulate(own, LENGTH, seed=len(found))["x"].values)
    return np.array(found)


def joint(x):
    """The group's priors, over a likelihood that is written out here."""

    def normal(name, mean, sd, *shape):
        return mean + sd * numpyro.sample(name, dist.Normal().expand(shape).to_event())

    typical_error = np.tile(1 / np.sqrt(LENGTH * x.var(1).mean(0)), (2, 1))
    spread = hierarchy.spreads("weight", hierarchy.WEIGHT_SPREAD, np.array([1, 0, 0, 1]), 2).reshape(2, 2)
    spread *= typical_error * hierarchy.oddness("weight", (SUBJECTS, 1, 1))
    weights = normal("weights", 0, 2, 2, 2)
    own_weights = normal("own_weights", weights, spread, SUBJECTS, 2, 2)

    between_channels = jnp.exp(normal("log_range", *hierarchy.ORDER_RANGE))
    level = normal("level", *ORDER_PRIOR)
    orders = numpyro.sample("orders", dist.Normal(level, between_channels).expand([2]).to_event())
    order_spread = hierarchy.spreads("order", hierarchy.ORDER_SPREAD, np.zeros(2, int), 1)
    own_orders = numpyro.deterministic("subject_orders", normal("own_orders", orders, order_spread, SUBJECTS, 2))
    coupling = numpyro.deterministic("coupling", weights - jnp.diag(orders))
    numpyro.factor("own_coupling", dist.Normal(0, OWN_SD).log_prob(jnp.diag(coupling)).sum())
    own = numpyro.deterministic("subject_coupling", own_weights - own_orders[..., None] * np.eye(2))

    centred = x - normal("mean", 0, 5, SUBJECTS, 1, 2)
    lag = np.arange(1, LENGTH)[:, None]
    psi = jnp.concatenate([jnp.ones((SUBJECTS, 1, 2)), jnp.cumprod((lag - 1 - own_orders[:, None]) / lag, axis=1)], 1)
    spectrum = jnp.fft.rfft(centred, 2 * LENGTH, axis=1) * jnp.fft.rfft(psi, 2 * LENGTH, axis=1)
    errors = jnp.fft.irfft(spectrum, axis=1)[:, 3:LENGTH] - centred[:, 2:-1] @ own.mT
    numpyro.factor(
        "samples", dist.Normal(0, jnp.exp(normal("log_noise", 0, 0.5, SUBJECTS, 1, 2))).log_prob(errors).sum()
    )


@float64
def sampled(x):
    kernel = NUTS(joint, max_tree_depth=7, init_strategy=init_to_median)
    sampler = MCMC(kernel, num_warmup=300, num_samples=1000, progress_bar=False)
    sampler.run(jax.random.key(0), x, extra_fields=["diverging"])
    draws = {name: np.asarray(values) for name, values in sampler.get_samples().items()}
    return draws, int(sampler.get_extra_fields()["diverging"].sum())


def agreement():
    """For each kind of parameter: the gaps between the means in NUTS's standard deviations, and the ratios of those."""
    x = recordings()
    draws, divergences = sampled(x)
    study = bf.group([bf.fit(one) for one in x])
    rows = study.summary()
    own = study.by_subject.squeeze("condition")
    two_stage = {
        "orders": (rows["mean"][:2], rows["sd"][:2]),
        "coupling": (rows["mean"][2:], rows["sd"][2:]),
        "subject_orders": (own["orders"], own["orders_sd"]),
        "subject_coupling": (own["coupling"], own["coupling_sd"]),
    }
    found = {}
    for name, (mean, sd) in two_stage.items():
        exact = draws[name].reshape(len(draws[name]), -1)
        gaps = abs(np.ravel(mean) - exact.mean(0)) / exact.std(0)
        found[name] = {"gaps": gaps, "ratios": np.ravel(sd) / exact.std(0)}
    rhat = max(split_gelman_rubin(draws[name][None]).max() for name in two_stage)
    return {"kinds": found, "rhat": rhat, "divergences": divergences}

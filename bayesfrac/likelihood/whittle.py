"""Whittle's likelihood, which can be taken over a band of frequencies alone and can hold sensor noise.

It sees the model only through its spectrum, so it cannot tell a stable model from an exploding one with the same.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular

from bayesfrac.dynamics.fractional import delays, gain_slope, namespace
from bayesfrac.dynamics.operator import operator_by_frequency
from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.system import System
from bayesfrac.likelihood.fisher import Grid
from bayesfrac.likelihood.information import Entries, information
from bayesfrac.likelihood.periodogram import Periodogram
from bayesfrac.likelihood.stacked import adjoint, invert, product, transpose


class _Spectrum(NamedTuple):
    """Each is (bin, ...)."""

    terms: np.ndarray
    transfer: np.ndarray  # from the equations' errors to the states
    coloured: np.ndarray  # the same times their covariance
    precision: np.ndarray  # the inverse of the channels' spectrum S
    misfit: np.ndarray  # the periodogram of what the known inputs leave of x, times that
    driven: np.ndarray  # the states' response to the known inputs
    with_known: np.ndarray  # the cross-periodogram of the known inputs with what they leave


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Whittle:
    """The periodogram holds x and then the known inputs. A NumPy system is scored in NumPy, with nothing compiled."""

    periodogram: Periodogram
    memory: int | None = field(metadata={"static": True})

    @classmethod
    def of(cls, periodogram: Periodogram, memory: int | None) -> "Whittle":
        """Without the empty bins, which serve only to share compiled code."""
        return cls(Periodogram(*(values[periodogram.count > 0] for values in periodogram)), memory)

    def log_density(self, system: System) -> Array:
        return self.terms(system).sum()

    def terms(self, system: System) -> Array:
        """(bin,): -log det S - tr(S^-1 I), summed over each."""
        if namespace(*system, *self.periodogram) is np:
            return self._spectrum(system).terms
        return _traced_terms(system, self.memory, self.periodogram)

    def value_and_score(self, system: System) -> tuple[float, System]:
        """By the chain rule through S = T noise T^H + sensors, where T inverts the operator."""
        n = system.n
        omega, count, _ = self.periodogram
        spectrum = self._spectrum(system)
        seen, weighed = spectrum.transfer[:, :n], count[:, None, None] * spectrum.precision
        by_spectrum = weighed @ (spectrum.misfit - np.eye(n))
        by_noise = seen.conj().mT @ by_spectrum @ seen
        by_known = spectrum.with_known @ weighed @ seen
        by_operator = 2 * spectrum.coloured @ by_noise  # transposed, and with its sign changed
        if system.C.size:
            by_operator += 2 * spectrum.driven @ by_known

        by_delay = delays(omega, system.lags + 1)[:, 1:].T
        by_lag = np.tensordot(by_delay, by_operator, 1).real.mT
        noise = by_noise.real.sum(0)
        return float(spectrum.terms.sum()), System(
            alpha=-np.einsum("fi,fii->i", gain_slope(system.alpha, omega, self.memory), by_operator).real,
            A=by_lag[0],
            A_lags=by_lag[1:, :n, :n],
            B=np.zeros_like(system.B),
            C=2 * np.tensordot(by_delay[0], by_known, 1).real.T,
            sigma1=noise[:n, :n],
            sigma2=noise[n:, n:],
            sensor_variance=np.einsum("fii->i", by_spectrum).real[: len(system.sensor_variance)],
        )

    def information(self, system: System, entries: Entries) -> np.ndarray:
        omega, count, power = self.periodogram
        p = system.B.shape[1]
        grid = Grid(omega, 2 * count, np.pad(power[:, system.n :, system.n :], ((0, 0), (p, 0), (p, 0))))
        return information(system, self.memory, grid, np.zeros((p, p)), *entries.targets_and_sources(system))

    def _spectrum(self, system: System) -> _Spectrum:
        n = system.n
        omega, count, power = self.periodogram
        transfer = np.linalg.inv(operator_by_frequency(system, self.memory, omega))
        coloured = np.tensordot(transfer, system.noise(), 1)
        spectrum = coloured[:, :n] @ transfer[:, :n].conj().mT + system.sensor_covariance()
        precision = np.linalg.inv(spectrum)

        driven = np.exp(-1j * omega)[:, None, None] * np.tensordot(transfer, system.C, 1)
        if system.C.size:
            power = power[..., :n] - power[..., n:] @ driven[:, :n].conj().mT
            power[:, :n] -= driven[:, :n] @ power[:, n:]
        misfit = power[:, :n] @ precision
        log_det = 2 * np.log(np.einsum("fii->fi", np.linalg.cholesky(spectrum)).real).sum(1)
        terms = -count * (log_det + np.einsum("fii->f", misfit).real + n * np.log(np.pi))
        return _Spectrum(terms, transfer, coloured, precision, misfit, driven, power[:, n:, :n])


def _traced_terms(system: System, memory: int | None, data: Periodogram) -> Array:
    """`Whittle.terms` for JAX to trace and differentiate, with no batched LAPACK call."""
    n, m = system.n, system.m
    white = _whitened_equations(system, memory, jnp.asarray(data.omega))
    joint = product(adjoint(white), white)
    seen = joint[m:, m:]
    if m:
        seen -= product(product(joint[m:, :m], invert(joint[:m, :m])[0]), joint[:m, m:])
    precision = seen[:n, :n]
    spectrum, log_precision = invert(precision)

    power = jnp.moveaxis(data.power, 0, -1)
    if system.C.size:
        unexplained = product(spectrum, seen[:n])  # x less what the known inputs drive
        power = product(product(unexplained, power), adjoint(unexplained))
    if system.has_sensor_noise:
        precision, log_spectrum = invert(spectrum + system.sensor_covariance()[..., None])
        log_precision = -log_spectrum
    misfit = (precision * transpose(power)).real.sum((0, 1))
    return data.count * (log_precision - misfit - n * np.log(np.pi))


def _whitened_equations(system: System, memory: int | None, omega: Array) -> Array:
    """(N, m + n + k, frequency): the equations' white errors for each unit of z, x and v."""
    n, nodes = system.n, len(system.alpha)
    states = jnp.moveaxis(operator_by_frequency(system, memory, omega), 0, -1)
    equations = jnp.concatenate([states[:, n:], states[:, :n], -system.C[..., None] * jnp.exp(-1j * omega)], axis=1)
    half = solve_triangular(jnp.linalg.cholesky(system.noise()), jnp.eye(nodes), lower=True)
    return jnp.tensordot(half, equations, 1)

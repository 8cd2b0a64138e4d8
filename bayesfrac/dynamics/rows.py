"""The coefficients of a `System` as one matrix, a row for each node's equation.

The columns are [x[t-1], ..., x[t-lags] | z[t-1] | u[t-1] | v[t-1]].
"""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from bayesfrac.dynamics.precision import Array
from bayesfrac.dynamics.structure import Structure, shape_noise
from bayesfrac.dynamics.system import System


class Columns(NamedTuple):
    x: slice
    z: slice
    u: slice
    known: slice

    @classmethod
    def of_system(cls, system: System) -> "Columns":
        return cls.sized(system.n * system.lags, system.m, system.B.shape[1], system.C.shape[1])

    @classmethod
    def sized(cls, *widths: int) -> "Columns":
        ends = accumulate(widths)
        return cls(*(slice(end - width, end) for width, end in zip(widths, ends, strict=True)))


def rows_of(system: System) -> Array:
    n = system.n
    xp = system.A.__array_namespace__()
    feedback = xp.concat([system.A[n:, :n], xp.zeros((system.m, n * (system.lags - 1)))], axis=1)
    from_channels = xp.concat([system.lagged_coupling(), feedback])
    return xp.concat([from_channels, system.A[:, n:], system.B, system.C], axis=1)


def table_of(system: System) -> np.ndarray:
    """The rows, each with its node's order at the end."""
    return np.column_stack([rows_of(system), system.alpha])


def with_rows(system: System, rows: Array) -> System:
    n = system.n
    columns = Columns.of_system(system)
    older = rows[:n, n : columns.x.stop].reshape(n, system.lags - 1, n)
    return system._replace(
        A=rows.__array_namespace__().hstack([rows[:, :n], rows[:, columns.z]]),
        A_lags=older.swapaxes(0, 1),
        B=rows[:, columns.u],
        C=rows[:, columns.known],
    )


def blank_system(structure: Structure) -> System:
    """Unit noise, and every order and coefficient 0."""
    n, nodes = structure.n, structure.nodes
    return System(
        alpha=np.zeros(nodes),
        A=np.zeros((nodes, nodes)),
        A_lags=np.zeros((max(structure.lags - 1, 0), n, n)),
        B=np.zeros((nodes, structure.p)),
        C=np.zeros((nodes, structure.k)),
        sigma1=np.eye(n),
        sigma2=np.eye(structure.m),
        sensor_variance=np.zeros(n if structure.sensor_noise else 0),
    )


def with_structure(system: System, structure: Structure) -> System:
    """`system` with the fixed orders, the mask and the kind of noise imposed."""
    n = structure.n
    return system._replace(
        alpha=np.where(np.isnan(structure.alpha), system.alpha, structure.alpha),
        A=system.A * structure.free,
        A_lags=system.A_lags * structure.free[:n, :n],
        sigma1=shape_noise(system.sigma1, structure.noise),
        sensor_variance=np.diag(system.sensor_covariance()) if structure.sensor_noise else np.zeros(0),
    )


def lay_out(structure: Structure, A: np.ndarray, A_lags: np.ndarray | float, B: float, C: float) -> np.ndarray:
    """Any fact about each coefficient, as rows."""
    blank = blank_system(structure)
    return rows_of(blank._replace(A=blank.A + A, A_lags=blank.A_lags + A_lags, B=blank.B + B, C=blank.C + C))


def free_coefficients(structure: Structure) -> np.ndarray:
    """False where a coefficient is fixed at zero."""
    n = structure.n
    return lay_out(structure, structure.free, structure.free[:n, :n], 1, 1) > 0

"""Operations on small matrices that the compiler can fuse with their neighbours. A library call costs more."""

from bayesfrac.dynamics.precision import Array


def product(a: Array, b: Array) -> Array:
    return (a[:, :, None] * b).sum(1)


def diagonal(matrix: Array) -> Array:
    return matrix.reshape(-1)[:: len(matrix) + 1]

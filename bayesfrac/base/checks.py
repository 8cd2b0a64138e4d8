"""Checks of single arguments, shared by every public function."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from bayesfrac.errors import OptionError


def whole(name: str, value: Any, low: int = 0, high: int | None = None) -> int:
    """`value` as an int in [low, high]."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < low:
        raise OptionError(f"{name} must be a whole number of at least {low}, not {value!r}.")
    if high is not None and int(value) > high:
        raise OptionError(f"{name} is {value}, above the limit of {high:,}. Choose a smaller value.")
    return int(value)


def number(name: str, value: Any, *, zero: bool = False) -> float:
    """`value` as a finite float above 0, or at 0 if `zero`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < np.inf or not (zero or value):
        raise OptionError(f"{name} must be a finite number {'of at least' if zero else 'above'} 0, not {value!r}.")
    return float(value)


def fraction(name: str, value: Any) -> float:
    """`value` as a float strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise OptionError(f"{name} must lie between 0 and 1 (0.9 means 90%), not {value!r}.")
    return float(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """`value`, if it is one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise OptionError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")
    return value


def finite_array(name: str, value: Any, shape: tuple[int | None, ...] | None = None) -> np.ndarray:
    """A float64 copy of `value`. In `shape`, None allows any length."""
    try:
        if np.iscomplexobj(value):
            raise TypeError("they are complex")
        array = np.array(value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise OptionError(f"{name} must hold real numbers: {error}.") from None
    if shape is not None and (
        array.ndim != len(shape) or any(want not in (None, got) for want, got in zip(shape, array.shape, strict=True))
    ):
        wanted = ", ".join("any" if size is None else str(size) for size in shape)
        raise OptionError(f"{name} must have shape ({wanted}), not {array.shape}.")
    if not np.isfinite(array).all():
        raise OptionError(f"{name} holds NaN or infinity; every entry must be finite.")
    return array


def columns(name: str, value: Any, rows: int, width: int) -> np.ndarray:
    """Inputs as a (rows, width) array. The last row drives no step, so it may be left off."""
    array = finite_array(name, value)
    if array.ndim == 1 and width == 1:
        array = array[:, None]
    if array.shape == (rows - 1, width):
        array = np.vstack([array, np.zeros((1, width))])
    return finite_array(name, array, (rows, width))


def flag(name: str, value: Any) -> bool:
    """`value`, if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise OptionError(f"{name} must be True or False, not {value!r}.")
    return bool(value)

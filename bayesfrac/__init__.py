"""Long-memory networks with hidden nodes and unknown inputs.

Names are imported on first use, so that importing the package (or asking the command for help) loads no JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayesfrac._version import __version__ as __version__

if TYPE_CHECKING:
    from bayesfrac.errors import BayesfracError as BayesfracError

_EXPORTS = {
    "errors": [
        "BayesfracError",
        "BayesfracWarning",
        "ConvergenceWarning",
        "DataError",
        "DataNotice",
        "OptionError",
        "StabilityWarning",
        "StorageError",
    ],
}
_HOME = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'bayesfrac' has no attribute {name!r}")
    return getattr(import_module(f"bayesfrac.{_HOME[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

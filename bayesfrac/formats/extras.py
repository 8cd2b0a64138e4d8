"""The libraries for rarer formats, which are installed on demand."""

import warnings
from importlib import import_module
from types import ModuleType

from bayesfrac.errors import DataError

_PACKAGES = {"python_calamine": "python-calamine"}


def require(module: str, purpose: str) -> ModuleType:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About the library's own use of others
            return import_module(module)
    except ImportError as error:
        raise not_installed(error.name or module, purpose) from error


def not_installed(module: str, purpose: str) -> DataError:
    top = module.partition(".")[0]
    package = _PACKAGES.get(top, top)
    return DataError(f"Reading {purpose} needs {package}, which is not installed. Run `pip install {package}`.")

"""Long-memory networks with hidden nodes and unknown inputs.

`__init__.pyi` lists the public names. Each is imported on first use, so that importing the package (or asking the
command for help) loads no JAX.
"""

import lazy_loader

from bayesfrac._version import __version__ as __version__

__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if not name.startswith("_")]

"""Surface diffusion and related geometric flows on FEniCSx.

The public names are listed in `__init__.pyi`. Each loads on first use, so that reading a shape or
asking for help does not start DOLFINx.
"""

import importlib as _importlib

import lazy_loader as _lazy_loader

from pc_dolfinx._version import __version__ as __version__
from pc_dolfinx.support import fatal as _fatal

_load, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
_fatal.guard_if_launched()


def __getattr__(name: str) -> object:
    try:
        return _load(name)
    except ImportError:
        _importlib.import_module("pc_dolfinx.fem")  # says how to get an engine, if that is missing
        raise

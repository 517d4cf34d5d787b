"""Whom should we act on? Exact causal unit selection.

The names in `__init__.pyi` are the public interface. They load on first use, so that the command starts quickly.
"""

import lazy_loader

__version__ = "0.4.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

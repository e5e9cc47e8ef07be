"""Differentiation trees from RNA velocity, with no root, clusters or branch count to give."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from ._report import VelotreeWarning

if TYPE_CHECKING:
    from types import ModuleType

    from . import datasets, get, metrics, pl, pp, tl
else:

    def __getattr__(name: str) -> ModuleType:
        """Import a namespace, and the libraries behind it, on first use."""
        if name in __all__:
            return import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]


__version__ = "0.2.0"
__all__ = ["VelotreeWarning", "datasets", "get", "metrics", "pl", "pp", "tl"]

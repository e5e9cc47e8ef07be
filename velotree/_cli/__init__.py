"""The `velotree` command."""

from .command import main

__all__ = ["main"]

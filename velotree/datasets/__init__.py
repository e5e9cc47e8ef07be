"""Simulated and real data."""

from ._pancreas import pancreas
from ._simulate import simulate

__all__ = ["pancreas", "simulate"]

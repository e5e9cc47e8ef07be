"""Colours, as the pictures name them."""

from .._io.colors import Palette, segment_colors

__all__ = ["Palette", "segment_colors"]

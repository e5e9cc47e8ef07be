"""Preprocessing: from counts to a denoised velocity field in a small space."""

from ._field import project_velocity, reduce, smooth_velocity
from ._recipe import recipe_velocity

__all__ = ["project_velocity", "recipe_velocity", "reduce", "smooth_velocity"]

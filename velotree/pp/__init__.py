"""Preprocessing: from counts to a denoised velocity field in a small space."""

from ._field import project_velocity, smooth_velocity
from ._pseudotime_velocity import pseudotime_velocity
from ._recipe import recipe_velocity
from ._reduce import reduce

__all__ = [
    "project_velocity",
    "pseudotime_velocity",
    "recipe_velocity",
    "reduce",
    "smooth_velocity",
]

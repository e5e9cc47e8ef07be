"""Pictures. These calls write nothing."""

from ._diagnostics import diagnostics
from ._dissimilarity import dissimilarity
from ._field import curves, velocity
from ._heatmap import heatmap
from ._pseudotime import pseudotime
from ._tree import tree
from ._trends import trends

__all__ = [
    "curves",
    "diagnostics",
    "dissimilarity",
    "heatmap",
    "pseudotime",
    "tree",
    "trends",
    "velocity",
]

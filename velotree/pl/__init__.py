"""Pictures. These calls write nothing."""

from ._diagnostics import diagnostics
from ._dissimilarity import dissimilarity
from ._field import curves, velocity
from ._genes import heatmap, trends
from ._tree import tree

__all__ = ["curves", "diagnostics", "dissimilarity", "heatmap", "tree", "trends", "velocity"]

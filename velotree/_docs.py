"""Descriptions of the parameters that several calls share, written once."""

from collections.abc import Callable
from textwrap import indent
from typing import TypeVar

F = TypeVar("F", bound="Callable[..., object]")

SHARED = {
    "adata": """\
adata
    Annotated data matrix.""",
    "source": """\
vkey
    Layer of velocity. By default ``"velocity"``, or dynamo's ``"velocity_S"``.
xkey
    Layer of the expression that the velocity belongs to, or ``"X"``. By default ``"Ms"`` or
    ``"M_s"`` if there is one, and otherwise ``"X"``.
transform
    ``"log1p"`` takes the logarithm of expression and divides velocity by 1 + expression.
    ``"none"`` takes both as they are. By default, expression on a linear scale is logged.
use_rep
    Key in ``obsm`` to use as positions, such as ``"X_harmony"``. Velocity is carried over by
    the displacements to neighbours.
velocity_rep
    Key in ``obsm`` of velocity that is already in the space of `use_rep`.
mask_obs
    Cells to keep: booleans, or the name of such a column. The others get NaN.
mask_var
    Genes to keep, likewise.
n_comps
    Number of principal components. By default those above the noise, from 8 to 20.
n_landmarks
    Number of cells on which the tree is built; the others are placed on it. By default all
    distinct cells up to 5,000, and 4,000 of any more.""",
    "smooth": """\
t_diff
    Time of the heat kernel, in squared distance. By default from the semigroup criterion.""",
    "project": """\
radius
    Radius of the neighbourhoods. By default the one with the least mean local dimension.
n_neighbors
    Least size of a neighbourhood. By default the one at which curves end closest together.""",
    "curves": """\
flavor
    ``"robust"``, the default, or ``"paper"``, the published pipeline to the letter.
root
    A cell name, or ``(obs_column, value)``. By default the root is found from the velocity.
step
    Length of an integration step in the paper flavor. By default 1/500 of the longest curve.
margin
    Distance from the data at which a curve stops in the paper flavor. By default from one to
    two times `radius`.""",
    "dissimilarity": """\
sigma_x
    Spatial width of the kernel. By default the length of the longest curve; in the paper
    flavor, ten times the distance between curve ends.
sigma_t
    Angular width of the kernel. By default 2; in the paper flavor, the width that best tells
    curves that part from curves that stay together.
tol
    Relative error allowed in the dissimilarity, in the Frobenius norm. By default 0.001.
exact
    Compute the double sum, for up to 5,000 cells.""",
    "lineages": """\
n_tips
    Number of lineages, if you know it.
tips
    The ends of the lineages, if you know them: a list of cell names, of ``(obs_column, value)``
    pairs, or of groups of `groupby`.
groupby
    Column of ``obs`` after whose groups segments and lineages are named. It changes only names.""",
    "rng": """\
rng
    Seed or generator. The same input and seed give the same result.""",
    "n_jobs": """\
n_jobs
    Number of threads. By default one for each core.""",
    "write": """\
key_added
    Stem of every key, so that several trees can live in one object.
copy
    Return a changed copy, and leave `adata` alone.""",
    "key": """\
key
    The `key_added` of the tree.""",
    "handoff": """\
overwrite
    Replace the other tool's keys if they are there.
key
    The `key_added` of the tree.
copy
    Return a changed copy, and leave `adata` alone.""",
    "basis": """\
basis
    Key in ``obsm``, with or without its ``X_``. By default UMAP if there is one, and otherwise
    the first two principal components.""",
    "color": """\
color
    One or several obs columns or genes, with a panel for each. By default the segments.
palette
    Colours of the categories: a list, a dictionary, or the name of a colour map. By default
    ``uns["{column}_colors"]``.
cmap
    Colour map of numbers.
layer
    Layer from which genes are read. By default ``X``.
size
    Area of a cell's dot, in square points.""",
    "genes": """\
genes
    Names of genes. By default each lineage's best from :func:`velotree.tl.rank_genes`.
lineages
    Names of lineages. By default all.
layer
    Layer from which genes are read. By default ``X``.
df
    Number of basis functions in a spline, at least 4.""",
    "show": """\
ax
    Axes to draw in.
show
    Show the figure and return None. By default ``sc.settings.autoshow``, unless `ax` is given.""",
}


def shared(function: F) -> F:
    """Replace each line ``{name}`` of a docstring by the description of those parameters."""
    lines = (function.__doc__ or "").splitlines()
    for i, line in enumerate(lines):
        if (name := line.strip()[1:-1]) in SHARED and line.strip() == f"{{{name}}}":
            lines[i] = indent(SHARED[name], line[: line.index("{")])
    function.__doc__ = "\n".join(lines)
    return function

"""Descriptions of the parameters that several calls share, written once."""

import re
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
    Layer of velocity. By default ``"velocity"``, or that of another tool that velotree knows.
xkey
    Layer of the expression that the velocity belongs to, or ``"X"``. By default the one that the
    velocity's tool pairs it with, such as ``"Ms"``.
transform
    ``"log1p"`` takes the logarithm of expression and divides velocity by 1 + expression.
    ``"none"`` takes both as they are. By default, expression on a linear scale is logged.
use_rep
    Key in ``obsm`` to use as positions, such as ``"X_scVI"``. Velocity is carried over into it.
velocity_rep
    Key in ``obsm`` of velocity that is already in the space of `use_rep`.
batch_key
    Column of ``obs`` with samples whose differences are not biology. Positions are corrected.
covariates
    Numeric columns of ``obs``, such as a cell cycle or stress score. Their effect among cells of
    one state is removed from position and velocity.
mask_obs
    Cells to keep: booleans, or the name of such a column. The others get NaN.
mask_var
    Genes to keep, likewise.
n_comps
    Number of principal components, each of which counts by its share of signal. By default up to
    the last that has any, from 8 to 100.
n_landmarks
    Number of cells on which the tree is built; the others are placed on it. By default from
    4,000 to 12,000, by the number of components with signal.""",
    "smooth": """\
t_diff
    Time of the heat kernel, in squared distance. By default from the semigroup criterion.""",
    "project": """\
radius
    Radius of the neighbourhoods. By default the one with the least mean local dimension.
n_neighbors
    Least size of a neighbourhood. By default from 8 to 20, by the number of cells; in the paper
    flavor, the size with which the curves end closest together.""",
    "flavor": """\
flavor
    ``"robust"``, or ``"paper"`` for the published method. Earlier steps of the other flavor are
    run again. By default that of the steps that you ran before, or else ``"robust"``.""",
    "curves": """\
{flavor}
root
    Where the cells start, whatever the velocity says: a cell name or a list of them,
    ``(obs_column, value)`` or ``(obs_column, [values])``, a mask, or a marker gene or score. By
    default the root is found from the velocity.
time_key
    Column of ``obs`` with collection times: numbers, dates, an ordered categorical, or text in one
    pattern. They choose the root and the direction where the velocity disagrees with them, and
    join stages that follow each other across a gap.
connect
    True joins all cells into one tree, and False bridges no gap between them. By default a gap is
    bridged where the collection times, the flow or the cells in it show that it is crossed.
step
    Length of an integration step in the paper flavor. By default 1/500 of the longest curve.
margin
    Distance from the data at which a curve stops in the paper flavor. By default the least
    with which the curves converge.""",
    "dissimilarity": """\
sigma_x
    Spatial width of the kernel. By default a twentieth of the longest lineage, or 2.2 times the
    distance between neighbours if that is more; in the paper flavor, ten times the distance
    between the ends of the curves.
sigma_t
    Angular width of the kernel. By default 1.2; in the paper flavor, the width that best tells
    curves that part from curves that stay together.
tol
    Relative error allowed in the dissimilarity, in the Frobenius norm. By default 0.05, or as
    much more as the noise of single cells leaves; in the paper flavor, 0.001.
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
    Number of threads, by default one for each core. On Dask arrays two passes may overlap, each
    with that many.""",
    "write": """\
key_added
    Prefix of every key, so that several trees can live in one object.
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
    One or several obs columns or genes, with a panel for each. By default the segments. Counts are
    shown normalised to the median depth and logged, unless you name a `layer`, such as ``"X"``.
palette
    Colours of the categories: a list, a dictionary, a cycler or a colour map. By default
    ``uns["{column}_colors"]``.
{limits}
{expression}
size
    Area of a cell's dot, in square points.""",
    "legend": """\
legend_loc
    ``"right margin"``, ``"bottom margin"``, ``"on data"``, a place in the panel such as
    ``"lower left"``, or ``"none"`` or None for no legend. Over 40 categories get none.
legend_fontsize
    Size of the text of the legend and of the labels. By default it suits the panel.
{colorbar}""",
    "colorbar": """\
colorbar_loc
    ``"right"``, ``"left"``, ``"top"``, ``"bottom"``, or None for no colour bar.""",
    "genes": """\
genes
    Names of genes, or of numeric columns of ``obs``.
    By default each lineage's best from :func:`velotree.tl.rank_genes`.
lineages
    Names of lineages. By default all.
{expression}
df
    Number of basis functions in a spline, from 4 to 100.""",
    "show": """\
ax
    Axes to draw in.
{output}""",
    "output": """\
figsize
    Width and height of the whole figure, in inches.
show
    Show the figure and return None. By default ``sc.settings.autoshow``, unless it has your axes.
save
    Save the figure: True or a suffix such as ``"_beta.png"``, for a file in ``sc.settings.figdir``;
    or a path. By default ``sc.settings.autosave``.""",
    "limits": """\
cmap
    Colour map of numbers.
vmin, vmax, vcenter
    Its limits and its centre: a number, a percentile such as ``"p99"``, or a function of the
    values; or a list with one for each panel.""",
    "expression": """\
layer
    Layer from which genes are read. By default ``X``.
use_raw
    Read genes from ``.raw``. By default only those that ``X`` lacks.
{symbols}""",
    "symbols": """\
gene_symbols
    Column of ``var`` by which genes are named.""",
    "tested": """\
layer
    Layer of counts, which may be normalised and logged. By default ``X``. Scaled counts and
    smoothed layers, such as ``"Ms"``, are refused, since p-values on them would be too small.
use_raw
    Test the genes of ``.raw``.""",
    "counts": """\
Counts are read as :func:`scanpy.pp.normalize_total` and :func:`scanpy.pp.log1p` leave them by
default, whether they are stored raw, or normalised to any total with or without a logarithm.
`adata` keeps its own.""",
    "tested_counts": """\
{counts}
Their depth is also a covariate of the test.""",
}


def shared(function: F) -> F:
    """Replace each line ``{name}`` of a docstring by the description of those parameters."""
    function.__doc__ = _expanded(function.__doc__ or "")
    return function


def _expanded(text: str) -> str:
    def described(found: re.Match[str]) -> str:
        return indent(_expanded(SHARED[found[2]]), found[1])

    return re.sub(r"^( *)\{(\w+)\}$", described, text, flags=re.MULTILINE)

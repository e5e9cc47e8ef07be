"""The picture of many genes along lineages."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.transforms import ScaledTranslation

from .._accessors import accepting_accessors
from .._core.tree import Tree
from .._core.vectors import Array, spaced
from .._data import columns
from .._data.genes import Genes
from .._data.scales import sample
from .._docs import shared
from .._genes.courses import Names
from .._genes.trends import Choice
from .._stats.stages import stages
from .._store.access import read_tree
from .._store.colors import category_colors
from .._store.result import Result
from . import _canvas, _forks
from ._canvas import Drawn, Sheet, Size
from ._legend import SMALL, Legend
from ._paint import Bounds, norm

PER_MODULE = 5  # genes that stand for a module
GAP = 1.6  # points between two lineages
TIME_STEPS = (0.1, 0.2, 0.5, 1)  # from tick to tick: the first that leaves room for the labels


@accepting_accessors
@shared
def heatmap(
    adata: AnnData,
    genes: str | Sequence[str] | None = None,
    *,
    branch: str | None = None,
    lineages: Names = None,
    layer: str | None = None,
    use_raw: bool | None = None,
    gene_symbols: str | None = None,
    df: int = 10,
    modules: bool | None = None,
    sort: bool = True,
    return_genes: bool = False,
    cmap: str | Colormap | None = None,
    vmin: Bounds = None,
    vmax: Bounds = None,
    vcenter: Bounds = None,
    colorbar_loc: str | None = "right",
    key: str = "velotree",
    ax: Axes | None = None,
    figsize: Size | None = None,
    show: bool | None = None,
    save: bool | str | Path | None = None,
) -> Drawn | list[str]:
    """Draw genes x pseudotime for each lineage, side by side, ordered by where each gene peaks.

    Each gene's splines are scaled from 0 to 1 over all the lineages shown. A numeric column of
    ``obs`` may stand for a gene. Each lineage runs from the root to its tip, and dashed lines
    mark its forks.

    {counts}

    Parameters
    ----------
    {adata}
    {genes}
    branch
        A segment that starts at a fork. The largest lineage on each side of that is drawn, by
        default with the genes of :func:`velotree.get.drivers` that lead each side. Each
        side's genes are in order of onset, which a dot marks.
    modules
        Order and mark the genes by their module from :func:`velotree.tl.modules`. By default if
        that has run. Without `genes`, each module then shows its five strongest.
    sort
        Order the genes by module, and by the segment and the time at which they peak. With False
        they stay in the order of `genes`.
    return_genes
        Return the genes in the order in which they were drawn, and not the axes.
    {limits}
    {colorbar}
    {key}
    {show}

    Returns
    -------
    The axes, unless the figure is shown; or with `return_genes`, the genes from top to bottom.

    Examples
    --------
    >>> adata = vt.datasets.simulate("bifurcating", n_cells=400)
    >>> vt.tl.tree(adata)
    >>> order = vt.pl.heatmap(adata, ["gene1", "gene2", "gene3"], return_genes=True, show=False)
    >>> ax = vt.pl.heatmap(adata, order, sort=False, layer="unspliced", show=False)
    """
    result, tree = read_tree(adata, key)
    sheet, legend = Sheet("heatmap", ax, figsize, show, save), Legend(colorbar_loc=colorbar_loc)
    source = Genes(adata, layer, use_raw, gene_symbols)
    fork = None
    if branch is not None:
        if modules:
            raise ValueError("Give `branch` or `modules`, not both.")
        fork = _forks.Fork.of(result, tree, source, branch)
        genes = fork.telling_genes() if genes is None else genes
        lineages = fork.lineages if lineages is None else lineages
    module = None if fork else _modules(result, source, modules)
    if genes is None and module is not None:
        genes = _strongest(result, tree, source, module)
    chosen = Choice.of(result, tree, source, genes, lineages, df, per_lineage=8)
    names, fits = chosen.genes, chosen.lineages
    curves = np.array([chosen.fit(name, np.zeros(len(result.kept))) for name in fits])
    times, fitted = np.fmax.reduce(curves[:, 0], axis=2), np.concatenate(curves[:, 1]).T
    low = np.nanmin(fitted, axis=1, keepdims=True)
    span = np.nanmax(fitted, axis=1, keepdims=True) - low
    fitted = (fitted - low) / np.where(span > 1e-9, span, np.inf)
    order = _by_peak(tree, fits, times, fitted) if sort else np.arange(len(names))
    if fork and sort:
        order = fork.by_onset(names, fitted, len(fits))
    if module is not None:
        own = pd.Categorical(module[~module.index.duplicated()].reindex(names))
        if sort:
            order = order[np.argsort(own.codes[order] % (len(own.categories) + 1), kind="stable")]
    scale, drawn = norm(fitted.ravel(), (vmin, vcenter, vmax)), [names[g] for g in order]
    wide = 2 + len(fits) * (1.7 if len(fits) <= 6 else 0.6)
    (panel,) = sheet.panels(1, (wide, float(np.clip(1.4 + 0.16 * len(names), 2.2, 200))))
    extent = 0, len(fits), len(names) - 0.5, -0.5
    image = panel.imshow(
        fitted[order], cmap, scale, aspect="auto", interpolation="nearest", extent=extent
    )
    legend.colorbar(panel, image, "scaled expression", min(0.5, 3 / (1 + 0.16 * len(names))))
    _canvas.tidy(panel)
    points = min(SMALL * _canvas.font_size(panel), 0.9 * 72 * _canvas.inches(panel)[1] / len(names))
    panel.set_yticks(np.arange(len(names)), map(_canvas.literal, drawn), size=points)
    panel.tick_params("y", length=0)
    _time_axes(panel, tree, fits, times)
    if fork:
        fork.mark_onsets(panel, drawn, fitted[order], times)
    if module is not None:
        _mark(panel, result, own[order], len(fits))
    axes = sheet.finish([panel])
    return drawn if return_genes else axes


def _by_peak(tree: Tree, lineages: list[str], times: Array, fitted: Array) -> Array:
    """The genes by the segment in which they peak, which keeps those of a trunk together."""
    segments = []
    for lineage, time in zip(lineages, times, strict=True):
        path = tree.path(tree.names.index(lineage))
        segments.append(path[np.searchsorted(tree.spans[0][path[1:]], time)])
    peak = np.nan_to_num(fitted).argmax(axis=1)
    return np.lexsort([times.ravel()[peak], np.concatenate(segments)[peak]])


def _time_axes(ax: Axes, tree: Tree, lineages: list[str], times: Array) -> None:
    """Each lineage's name above its block, its times below, and a line at each of its forks."""
    font = _canvas.font_size(ax)
    room = 0.8 * 72 * _canvas.inches(ax)[0] / len(lineages) / font  # of a block, in font sizes
    crowded = room < 4
    gap = 0.9 if crowded else 2  # from tick to tick, with the labels upright or level
    ticks, labels, forks = [], [], []
    for block, (lineage, (start, end)) in enumerate(zip(lineages, times[:, [0, -1]], strict=True)):
        if not end > start:
            continue
        step = next((s for s in TIME_STEPS if s / (end - start) * room > gap), TIME_STEPS[-1])
        shown = np.arange(0, end, step)
        place = (shown - start) / (end - start)
        # The fit starts just after time 0, and a tick at the far end would touch the next block's.
        inside = (place > -0.05) & (
            place <= (1 if block == len(lineages) - 1 else 1 - 0.7 * gap / room)
        )
        ticks += list(block + place[inside].clip(0))
        labels += [f"{time:.3g}" for time in shown[inside]]
        place = (np.unique(tree.spans[0][tree.path(tree.names.index(lineage))[1:]]) - start) / (
            end - start
        )
        forks += list(block + place[(place > 0) & (place < 1)])
    ax.set_xticks(ticks, labels, size=SMALL * font, rotation=90 if crowded else 0)
    ax.xaxis.remove_overlapping_locs = False
    turned = 90 if 0.58 * max(map(len, lineages)) > room else 0
    ax.tick_params("x", which="major", length=2, pad=2)
    ax.tick_params("x", which="minor", length=0, labeltop=True, labelbottom=False, labelsize=font)
    middles = np.arange(len(lineages)) + 0.5
    ax.set_xticks(middles, map(_canvas.literal, lineages), minor=True, rotation=turned)
    ax.set_xlabel("pseudotime (dashed lines: forks)" if forks else "pseudotime", size=font)
    height = ax.get_xaxis_transform()
    ax.vlines(forks, 0, 1, "white", "--", lw=0.5, transform=height)
    # A gap covers the start of the next lineage, and not the tip, where markers peak.
    shifted = height + ScaledTranslation(GAP / 2 / 72, 0, ax.figure.dpi_scale_trans)
    ax.vlines(range(1, len(lineages)), 0, 1, "white", lw=GAP, transform=shifted)


def _modules(result: Result, source: Genes, wanted: bool | None) -> pd.Series | None:
    """The module of each gene that has one, by the name that it is shown under."""
    if wanted and not result.done("modules"):
        raise KeyError("adata has no modules. Run vt.tl.modules(adata) first.")
    if wanted is False or not result.done("modules"):
        return None
    names = Genes(result.adata, symbols=source.symbols).names
    found = columns.column(result.adata, "var", result.key("module")).set_axis(names).dropna()
    return found if wanted or len(found) else None


def _strongest(result: Result, tree: Tree, source: Genes, module: pd.Series) -> list[str]:
    """The genes of each module whose means differ most between the stages of the tree."""
    stage = stages(tree)
    cells = np.unique(np.argsort(stage, kind="stable")[spaced(len(stage), 2000)])
    x = sample(source.matrix, rows := result.kept[cells]).astype(np.float32)
    if source.normalisation:
        x = source.normalisation.logged(x, rows)
    spread = pd.Series(pd.DataFrame(x).groupby(stage[cells]).mean().std().to_numpy(), source.names)
    spread = spread.groupby(level=0).max().reindex(module.index).to_numpy()
    ranked = module.iloc[np.argsort(-spread, kind="stable")]
    return list(ranked.groupby(ranked.to_numpy()).head(PER_MODULE).index)


def _mark(ax: Axes, result: Result, module: pd.Categorical, right: int) -> None:
    """A bar with its name beside each run of rows of one module, and a line between the runs."""
    colors = category_colors(result, result.key("module"), list(module.categories))
    width, size = 0.03 * max(right, 2), SMALL * _canvas.font_size(ax)
    for rows in np.split(np.arange(len(module)), np.flatnonzero(np.diff(module.codes)) + 1):
        if (code := module.codes[rows[0]]) >= 0:
            top, middle, name = rows[0] - 0.5, rows.mean(), str(module.categories[code])
            ax.barh(middle, width, len(rows), right + width / 5, color=colors[code], ec="white")
            ax.text(right + 1.4 * width, middle, _canvas.literal(name), va="center", size=size)
            ax.hlines([top, top + len(rows)], 0, right, "white", lw=1)
    ax.text(right + width / 5, -0.7, "module", size=size, va="bottom")
    ax.set(xlim=(0, right + 3 * width), ylim=(len(module) - 0.5, -0.5))

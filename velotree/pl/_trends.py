"""The picture of trends along lineages."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array

from .._accessors import accepting_accessors
from .._data.genes import Genes
from .._docs import shared
from .._genes.courses import Names, Strata
from .._genes.trends import Choice
from .._store.access import read_tree
from .._store.colors import Palette, category_colors, segment_colors
from . import _canvas
from ._canvas import FADED, Drawn, Sheet, Size
from ._legend import BESIDE

MOST_DOTS = 3000


@accepting_accessors
@shared
def trends(
    adata: AnnData,
    genes: str | Sequence[str] | None = None,
    *,
    lineages: Names = None,
    layer: str | None = None,
    use_raw: bool | None = None,
    gene_symbols: str | None = None,
    groupby: str | None = None,
    sample_key: str | None = None,
    df: int = 10,
    palette: Palette = None,
    key: str = "velotree",
    ax: Axes | None = None,
    figsize: Size | None = None,
    show: bool | None = None,
    save: bool | str | Path | None = None,
) -> Drawn:
    """Draw each gene's spline along each lineage, with a 95% band, over the cells.

    :func:`velotree.get.trends` gives the numbers. A numeric column of ``obs`` may stand for a gene.

    {counts}

    Parameters
    ----------
    {adata}
    {genes}
    groupby
        Column of ``obs`` with conditions. Each gets its own spline, in a panel for each gene and
        lineage.
    sample_key
        Column of ``obs`` with samples. The band then shows how samples vary, and not how cells do.
        By default that of :func:`velotree.tl.compare`, if it had the same `groupby`.
    palette
        Colours of the conditions; or of the segments, whose last ones lend theirs to the lineages.
    {key}
    {show}

    Returns
    -------
    The axes, or a list of them, unless the figure is shown.
    """
    result, tree = read_tree(adata, key)
    sheet = Sheet("trends", ax, figsize, show, save)
    source = Genes(adata, layer, use_raw, gene_symbols)
    chosen = Choice.of(result, tree, source, genes, lineages, df, per_lineage=1)
    strata = Strata.of(result, groupby, sample_key)
    table, by = chosen.table(strata), "lineage" if groupby is None else "condition"
    if groupby is None:
        every = segment_colors(result, tree, palette)
        colors = {name: every[name] for name in chosen.lineages}
        tint = to_rgba_array([colors.get(name, FADED) for name in tree.names])[tree.of_cell]
        scenes = [("", np.ones(len(tint), bool), tree.time, table)]
    else:
        found = category_colors(result, groupby, strata.names, palette)
        colors = dict(zip(strata.names, found, strict=True))
        tint = to_rgba_array([*found, FADED])[strata.condition]
        scenes = [
            (
                f", to {name.removeprefix('to ')}",
                *tree.course(tree.lineages.index(name)),
                table[table["lineage"] == name],
            )
            for name in chosen.lineages
        ]
    across = min(len(scenes), 4) if len(scenes) > 1 else 4
    axes = sheet.panels(len(chosen.genes) * len(scenes), (3.6, 2.8), across)
    for i, (panel, (g, scene)) in enumerate(
        zip(axes, product(range(len(chosen.genes)), scenes), strict=True)
    ):
        suffix, cells, when, curves = scene
        dots = np.random.default_rng(0).permutation(np.flatnonzero(cells))[:MOST_DOTS]
        panel.scatter(
            when[dots], chosen.values[dots, g], 4, tint[dots], alpha=0.3, lw=0, rasterized=True
        )
        for name, color in colors.items():
            own = curves[(curves["gene"] == chosen.genes[g]) & (curves[by] == name)]
            time, fit, *band = own[["pseudotime", "fit", "lower", "upper"]].to_numpy().T
            panel.fill_between(time, *band, color=color, alpha=0.25, lw=0)
            panel.plot(time, fit, color=color, lw=2, label=_canvas.literal(name))
        least, most = np.nanmin(chosen.values[:, g]), np.nanmax(chosen.values[:, g])
        pad = 0.05 * (most - least) or 0.5
        panel.set(
            title=_canvas.literal(chosen.genes[g] + suffix),
            xlabel="pseudotime",
            ylim=(least - pad, most + pad),
        )
        is_score = chosen.genes[g] in list(adata.obs.columns)
        unit = ", ".join(filter(None, [layer, chosen.unit])) or "expression"
        panel.set_ylabel("score" if is_score else "" if i % across else _canvas.literal(unit))
        _canvas.tidy(panel, "left", "bottom")
    BESIDE.draw(axes[min(across, len(axes)) - 1], colors, lw=2)
    return sheet.finish(axes)

"""Pictures of genes along lineages."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, to_rgba_array

from .._docs import shared
from .._io import columns
from .._io.genes import Genes
from .._io.result import Result
from . import _canvas
from ._canvas import FADED, Drawn, Sheet, Size
from ._colors import Palette, category_colors, segment_colors
from ._gene_fits import Choice, Names
from ._paint import Bounds, norm

MOST_DOTS = 3000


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
    result = Result.current(adata, key, "lineages", "pseudotime")
    sheet = Sheet("trends", ax, figsize, show, save)
    source = Genes(adata, layer, use_raw, gene_symbols)
    chosen, tree = Choice.of(result, source, genes, lineages, df, per_lineage=1), result.segments()
    compared = result.uns.get("comparison", {})
    if sample_key is None and groupby is not None and compared.get("groupby") == groupby:
        sample_key = compared.get("sample_key")
    sample = np.zeros(len(tree.time), int)
    if sample_key is not None:
        sample = pd.factorize(columns.column(adata, "obs", sample_key))[0][result.kept]
    if groupby is None:
        colors = segment_colors(result, palette)
        curves = {name: chosen.fit(tree, name, sample) for name in chosen.lineages}
        tint = to_rgba_array([colors[n] if n in curves else FADED for n in tree.names])
        tint = tint[tree.of_cell]
        scenes = [("", np.ones(len(tint), bool), tree.time, curves)]
    else:
        groups = pd.Categorical(columns.column(adata, "obs", groupby))
        names, code = list(map(str, groups.categories)), groups.codes[result.kept]
        colors = dict(zip(names, category_colors(result, groupby, names, palette), strict=True))
        tint, scenes = to_rgba_array([*colors.values(), FADED])[code], []
        for lineage in chosen.lineages:
            curves = {
                name: chosen.fit(tree, lineage, sample, code == c) for c, name in enumerate(names)
            }
            suffix = f", to {lineage.removeprefix('to ')}"
            scenes.append((suffix, *tree.course(tree.lineages.index(lineage)), curves))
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
        for name, (time, mean, margin) in curves.items():
            low, high = mean[:, g] - margin[:, g], mean[:, g] + margin[:, g]
            panel.fill_between(time, low, high, color=colors[name], alpha=0.25, lw=0)
            panel.plot(time, mean[:, g], color=colors[name], lw=2, label=name)
        least, most = chosen.values[:, g].min(), chosen.values[:, g].max()
        pad = 0.05 * (most - least) or 0.5
        panel.set(
            title=_canvas.literal(chosen.genes[g] + suffix),
            xlabel="pseudotime",
            ylim=(least - pad, most + pad),
        )
        panel.set_ylabel("" if i % across else layer or "expression")
        _canvas.tidy(panel, "left", "bottom")
    _canvas.side_legend(
        axes[min(across, len(axes)) - 1], {name: colors[name] for name in curves}, lw=2
    )
    return sheet.finish(axes)


@shared
def heatmap(
    adata: AnnData,
    genes: str | Sequence[str] | None = None,
    *,
    lineages: Names = None,
    layer: str | None = None,
    use_raw: bool | None = None,
    gene_symbols: str | None = None,
    df: int = 10,
    cmap: str | Colormap | None = None,
    vmin: Bounds = None,
    vmax: Bounds = None,
    vcenter: Bounds = None,
    key: str = "velotree",
    ax: Axes | None = None,
    figsize: Size | None = None,
    show: bool | None = None,
    save: bool | str | Path | None = None,
) -> Drawn:
    """Draw genes x pseudotime for each lineage, side by side, ordered by where each gene peaks.

    Each gene's splines are scaled from 0 to 1 over all the lineages shown.

    Parameters
    ----------
    {adata}
    {genes}
    {limits}
    {key}
    {show}

    Returns
    -------
    The axes, unless the figure is shown.
    """
    result = Result.current(adata, key, "lineages", "pseudotime")
    sheet = Sheet("heatmap", ax, figsize, show, save)
    source = Genes(adata, layer, use_raw, gene_symbols)
    chosen, tree = Choice.of(result, source, genes, lineages, df, per_lineage=8), result.segments()
    names, one = chosen.genes, np.zeros(len(tree.time), int)
    fits = {name: chosen.fit(tree, name, one) for name in chosen.lineages}
    fitted = np.concatenate([mean for _, mean, _ in fits.values()]).T
    low = np.nanmin(fitted, axis=1, keepdims=True)
    span = np.nanmax(fitted, axis=1, keepdims=True) - low
    fitted = (fitted - low) / np.where(span > 1e-9, span, np.inf)
    order = np.argsort(np.nan_to_num(fitted).argmax(axis=1), kind="stable")
    scale = norm(fitted.ravel(), (vmin, vcenter, vmax))
    wide = 2 + len(fits) * (1.7 if len(fits) <= 6 else 0.6)
    (panel,) = sheet.panels(1, (wide, float(np.clip(1.2 + 0.16 * len(names), 2.2, 200))))
    extent = 0, len(fits), len(names) - 0.5, -0.5
    image = panel.imshow(
        fitted[order], cmap, scale, aspect="auto", interpolation="nearest", extent=extent
    )
    panel.figure.colorbar(
        image,
        ax=panel,
        shrink=min(0.5, 3 / (1 + 0.16 * len(names))),
        pad=0.02,
        label="scaled expression",
    )
    _canvas.tidy(panel)
    for boundary in range(1, len(fits)):
        panel.axvline(boundary, color="white", lw=3)
    points = min(8.5, 0.9 * 72 * panel.bbox.height / panel.figure.dpi / len(names))
    panel.set_yticks(np.arange(len(names)), [_canvas.literal(names[g]) for g in order], size=points)
    turned = 90 * (len(fits) > 6)
    panel.set_xticks(np.arange(len(fits)) + 0.5, map(_canvas.literal, fits), rotation=turned)
    panel.tick_params(length=0, labeltop=True, labelbottom=False)
    panel.set_xlabel("pseudotime, from the root to each tip")
    return sheet.finish([panel])

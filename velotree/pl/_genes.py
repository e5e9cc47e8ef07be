"""Pictures of genes along lineages."""

from collections.abc import Sequence

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes

from .. import _check, get
from .._core.lineages.segments import Segments
from .._core.vectors import Array, spaced
from .._docs import shared
from .._io import columns
from .._io.result import Result
from .._stats.splines import Basis, Fit, sums
from . import _canvas
from ._canvas import Drawn, Palette

STATIONS = 100
MOST_DOTS = 3000


@shared
def trends(
    adata: AnnData,
    genes: str | Sequence[str] | None = None,
    *,
    lineages: str | Sequence[str] | None = None,
    layer: str | None = None,
    df: int = 10,
    palette: Palette = None,
    key: str = "velotree",
    ax: Axes | None = None,
    show: bool | None = None,
) -> Drawn:
    """Draw each gene's spline along each lineage, with a 95% band, over the cells.

    Parameters
    ----------
    {adata}
    {genes}
    palette
        Colours of the segments, whose last ones lend theirs to the lineages.
    {key}
    {show}

    Returns
    -------
    The axes, or a list of them, unless the figure is shown.
    """
    result = Result.current(adata, key, "lineages", "pseudotime")
    tree, colors = result.segments(), _canvas.segment_colors(result, palette)
    names, values, fits = _fit(result, genes, lineages, layer, df, per_lineage=1)
    axes = _canvas.panels(len(names), ax, (3.6, 2.8), across=4)
    dots = np.random.default_rng(0).permutation(len(values))[:MOST_DOTS]
    tint = [colors[name] if name in fits else _canvas.FADED for name in tree.names]
    for g, (panel, gene) in enumerate(zip(axes, names, strict=True)):
        shade = [tint[s] for s in tree.of_cell[dots]]
        panel.scatter(tree.time[dots], values[dots, g], 4, shade, alpha=0.3, lw=0, rasterized=True)
        for lineage, (time, mean, error) in fits.items():
            low, high = mean[:, g] - 1.96 * error[:, g], mean[:, g] + 1.96 * error[:, g]
            panel.fill_between(time, low, high, color=colors[lineage], alpha=0.25, lw=0)
            panel.plot(time, mean[:, g], color=colors[lineage], lw=2, label=lineage)
        panel.set(title=_canvas.literal(gene), xlabel="pseudotime")
        panel.set_ylabel("" if g % 4 else layer or "expression")
        _canvas.tidy(panel, "left", "bottom")
    _canvas.side_legend(axes[min(3, len(axes) - 1)], {name: colors[name] for name in fits}, lw=2)
    return _canvas.finish(axes, ax, show)


@shared
def heatmap(
    adata: AnnData,
    genes: str | Sequence[str] | None = None,
    *,
    lineages: str | Sequence[str] | None = None,
    layer: str | None = None,
    df: int = 10,
    cmap: str | None = None,
    key: str = "velotree",
    ax: Axes | None = None,
    show: bool | None = None,
) -> Drawn:
    """Draw genes x pseudotime for each lineage, side by side, ordered by where each gene peaks.

    Each gene's splines are scaled from 0 to 1 over all the lineages shown.

    Parameters
    ----------
    {adata}
    {genes}
    cmap
        Colour map.
    {key}
    {show}

    Returns
    -------
    The axes, unless the figure is shown.
    """
    result = Result.current(adata, key, "lineages", "pseudotime")
    names, _, fits = _fit(result, genes, lineages, layer, df, per_lineage=8)
    fitted = np.concatenate([mean for _, mean, _ in fits.values()]).T
    span = np.ptp(fitted, axis=1, keepdims=True)
    fitted = (fitted - fitted.min(axis=1, keepdims=True)) / np.where(span > 1e-9, span, np.inf)
    order = np.argsort(fitted.argmax(axis=1), kind="stable")
    size = 2 + 1.7 * len(fits), float(np.clip(1.2 + 0.17 * len(names), 2.2, 12))
    (panel,) = _canvas.panels(1, ax, size)
    extent = 0, len(fits), len(names) - 0.5, -0.5
    image = panel.imshow(fitted[order], cmap, aspect="auto", interpolation="nearest", extent=extent)
    panel.figure.colorbar(image, ax=panel, shrink=0.5, pad=0.02, label="scaled expression")
    _canvas.tidy(panel)
    for boundary in range(1, len(fits)):
        panel.axvline(boundary, color="white", lw=3)
    labelled = spaced(len(names), 65)
    panel.set_yticks(labelled, [_canvas.literal(names[g]) for g in order[labelled]], size="small")
    panel.set_xticks(np.arange(len(fits)) + 0.5, map(_canvas.literal, fits))
    panel.tick_params(length=0, labeltop=True, labelbottom=False)
    panel.set_xlabel("pseudotime, from the root to each tip")
    return _canvas.finish([panel], ax, show)


def _fit(
    result: Result,
    genes: str | Sequence[str] | None,
    lineages: str | Sequence[str] | None,
    layer: str | None,
    df: int,
    per_lineage: int,
) -> tuple[list[str], Array, dict[str, tuple[Array, Array, Array]]]:
    """The genes, their values, and for each lineage its times, fitted values and errors."""
    _check.whole("df", df, 4)
    tree = result.segments()
    wanted = tree.lineages if lineages is None else np.atleast_1d(lineages).tolist()
    for name in wanted:
        if name not in tree.lineages:
            raise _check.unknown("lineage", name, tree.lineages)
    names = (
        _markers(result, tree, wanted, per_lineage)
        if genes is None
        else np.atleast_1d(genes).tolist()
    )
    if not names or not wanted:
        raise ValueError("There is nothing to draw. Name at least one gene and one lineage.")
    values, fits = columns.genes(result.adata, names, layer)[result.kept], {}
    for name in wanted:
        cells = tree.on_lineage(tree.lineages.index(name))
        time = tree.time[cells]
        basis = Basis.on(time, df)
        grid = np.linspace(np.quantile(time, 0.005), np.quantile(time, 0.995), STATIONS)
        mean, error = Fit.of(sums(basis(time), values[cells])).predict(basis(grid))
        # A spline overshoots beside a steep rise, and no mean lies outside the data.
        fits[name] = grid, mean.clip(values.min(axis=0), values.max(axis=0)), error
    return names, values, fits


def _markers(result: Result, tree: Segments, lineages: list[str], count: int) -> list[str]:
    """The genes that are highest on each lineage against its siblings, or that rise most on it."""
    table, found = get.ranked_genes(result.adata, key=result.stem), []
    for name in lineages:
        test = "fork" if tree.parent[tree.names.index(name)] >= 0 else "lineage"
        rows = table[(table["test"] == test) & (table["group"] == name)]
        found += rows.nlargest(count, "effect")["gene"].tolist()
    return list(dict.fromkeys(found))

"""The result as one page to send to a colleague."""

from base64 import b64encode
from collections.abc import Callable, Iterator
from functools import partial
from html import escape
from io import BytesIO
from string import Template
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import __version__
from .._accessors import accepting_accessors
from .._core.tree import Tree
from .._data.genes import Genes
from .._docs import shared
from .._fit import markers
from .._genes.branches import driver_tables
from .._store.access import read_tree
from .._store.result import Result
from ._candidates import candidates
from ._methods import methods_paragraph
from ._tables import links, segments

N_DRIVERS, MOST_HEATMAPS, DPI = 5, 4, 130
SHOWN = ("parent", "n_cells", "start", "end", "probability", "velocity", "velocity_pval")
OF_SUPPORT = ("support", "start_low", "start_high", "rival")
PAGE = Template("""\
<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Differentiation tree</title>
<style>
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62em; margin: 2em auto; padding: 0 1em; }
img { max-width: 100%; }
table { border-collapse: collapse; display: block; overflow-x: auto; font-size: 90%; }
th, td { border-bottom: 1px solid #ccc; padding: 0.25em 0.7em; text-align: left; }
</style>
</head>
<body>
<h1>Differentiation tree</h1>
$body
</body>
</html>
""")
ON_SEGMENTS = (
    "A segment runs from a root or a fork to the next fork or a tip. Its start and end are in "
    "pseudotime. The probability is the chance that a tip is a true fate. The column velocity says "
    "whether the measured RNA velocity runs along the segment."
)
ON_FATES = (
    "Markers set a fate's late cells apart from all cells. Drivers are higher in it than in its "
    "sisters just after their fork, at an adjusted p-value under 0.05."
)


@accepting_accessors
@shared
def report(
    adata: AnnData,
    *,
    basis: str | None = None,
    layer: str | None = None,
    use_raw: bool | None = None,
    gene_symbols: str | None = None,
    key: str = "velotree",
) -> str:
    """One HTML page about the tree, which opens with no network.

    It has the tree, the warnings, the segments, the markers and drivers of each fate, a heatmap for
    each of the first four forks, a methods paragraph and the parameters.

    Parameters
    ----------
    {adata}
    basis
        Key in ``obsm`` over which the tree is drawn a second time. By default any UMAP.
    {tested}
    {symbols}
    {key}

    Returns
    -------
    The text of the page. Save it with ``Path("tree.html").write_text(page, "utf-8")``.

    Examples
    --------
    >>> adata = vt.datasets.simulate("bifurcating", n_cells=400)
    >>> vt.tl.tree(adata)
    >>> vt.get.report(adata).splitlines()[0]
    '<!DOCTYPE html>'
    """
    result, tree = read_tree(adata, key)
    genes = markers.source(result, Genes(adata, layer, use_raw, gene_symbols))
    parts = [
        *_overview(result, tree, basis),
        *_warnings(result),
        *_segments(result),
        *_fates(result, tree, genes),
        *_methods(result),
    ]
    return PAGE.substitute(body="\n".join(parts))


def _overview(result: Result, tree: Tree, basis: str | None) -> Iterator[str]:
    from .. import pl
    from ..pl._canvas import has_umap

    fates = f"{len(tree.fates)} fates" if len(tree.fates) != 1 else "one fate"
    yield _text(f"{len(tree.time):,} cells lead to {fates}: {', '.join(tree.fates)}.")
    draw = partial(pl.tree, result.adata, key=result.stem)
    yield _picture(draw, "The tree along pseudotime")
    if basis or has_umap(result):
        yield _picture(partial(draw, basis=basis or "umap"), "The tree over an embedding")


def _warnings(result: Result) -> Iterator[str]:
    yield "<h2>Warnings</h2>"
    yield from map(_text, result.diagnostics.values() or ["There are none."])


def _segments(result: Result) -> Iterator[str]:
    table = segments(result.adata, key=result.stem)
    yield "<h2>Segments</h2>"
    yield _text(ON_SEGMENTS)
    yield _table(table.filter([*SHOWN, *OF_SUPPORT]).reset_index())
    if len(left_out := links(result.adata, key=result.stem)):
        yield _text("The tree leaves out these merges and cycles.")
        yield _table(left_out)


def _fates(result: Result, tree: Tree, genes: Genes | None) -> Iterator[str]:
    from .. import pl

    source: dict[str, Any] = {"key": result.stem}
    if genes is not None:
        source |= {"layer": genes.layer, "use_raw": genes.use_raw, "gene_symbols": genes.symbols}
    table = candidates(result.adata, **source).loc[tree.fates, ["reason", "markers"]]
    branches = [s for s in np.flatnonzero(tree.is_fate).tolist() if tree.parent[s] >= 0]
    yield "<h2>Fates</h2>"
    yield _text(ON_FATES)
    try:
        found = driver_tables(result, tree, genes, branches) if genes and branches else []
    except ValueError as refusal:
        found = []
        yield _text(f"Drivers are left out. {refusal}")
    leading = (each.query("effect > 0 and pval_adj < 0.05")["gene"][:N_DRIVERS] for each in found)
    table["drivers"] = pd.Series(
        {tree.names[s]: ", ".join(top) for s, top in zip(branches, leading, strict=False)},
        dtype=object,
    )
    yield _table(table.reset_index(names="fate"))
    for fork in (
        np.flatnonzero(np.bincount(tree.parent + 1)[1:] > 1)[:MOST_HEATMAPS] if found else ()
    ):
        sides = [tree.names[s] for s in np.flatnonzero(tree.parent == fork)]
        yield f"<h3>{escape(' or '.join(sides))}</h3>"
        draw = partial(pl.heatmap, result.adata, branch=sides[0], **source)
        yield _picture(draw, "The genes that differ across this fork, in order of onset")


def _methods(result: Result) -> Iterator[str]:
    yield "<h2>Methods</h2>"
    yield _text(methods_paragraph(result, __version__))
    yield "<h2>Parameters</h2>"
    values = {
        name: f"{value:.4g}" if isinstance(value, float) else str(value)
        for name, value in result.params.items()
    }
    yield _table(pd.DataFrame(sorted(values.items()), columns=["parameter", "value"]))


def _text(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def _table(table: pd.DataFrame) -> str:
    table = table.astype(object).map(
        lambda v: "" if pd.isna(v) else f"{v:.2g}" if isinstance(v, float) else v
    )
    with pd.option_context("display.max_colwidth", None):
        return str(table.to_html(index=False, border=0, escape=True))


def _picture(draw: Callable[..., Any], description: str) -> str:
    import matplotlib.pyplot as plt

    figure, png = draw(show=False, save=False).figure, BytesIO()
    try:
        figure.savefig(png, format="png", dpi=DPI, bbox_inches="tight")
    finally:
        plt.close(figure)
    data = b64encode(png.getvalue()).decode()
    return f'<p><img alt="{description}" src="data:image/png;base64,{data}"></p>'

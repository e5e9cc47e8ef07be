"""Trends of genes along lineages, as the numbers from which they are drawn."""

from collections.abc import Sequence

import pandas as pd
from anndata import AnnData

from .._accessors import accepting_accessors
from .._data.genes import Genes
from .._docs import shared
from .._genes.courses import Names, Strata
from .._genes.trends import Choice
from .._store.access import read_tree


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
    key: str = "velotree",
) -> pd.DataFrame:
    """Each gene's spline along each lineage, with a 95% band.

    This is what :func:`velotree.pl.trends` draws. A numeric column of ``obs``,
    such as a pathway's score, may stand for a gene. The band allows for cells that scatter more
    where a gene is high, and for a rise that is too steep for the spline.

    {counts}

    Parameters
    ----------
    {adata}
    {genes}
    groupby
        Column of ``obs`` with conditions, each of which gets its own spline.
    sample_key
        Column of ``obs`` with samples. The band then shows how samples vary, and not how cells do.
        By default that of :func:`velotree.tl.compare`, if it had the same `groupby`.
    {key}

    Returns
    -------
    A long table of ``lineage``, ``gene``, ``pseudotime``, ``fit``, ``lower`` and ``upper``, and
    with `groupby` the ``condition``. A curve has 100 rows, or none if it has under four cells.

    Examples
    --------
    >>> adata = vt.datasets.simulate("bifurcating", n_cells=400)
    >>> vt.tl.tree(adata)
    >>> vt.get.trends(adata, ["gene3", "true_time"]).shape
    (400, 6)
    """
    result, tree = read_tree(adata, key)
    source = Genes(adata, layer, use_raw, gene_symbols)
    chosen = Choice.of(result, tree, source, genes, lineages, df, per_lineage=1)
    table = chosen.table(Strata.of(result, groupby, sample_key))
    return table.drop(columns="condition") if groupby is None else table

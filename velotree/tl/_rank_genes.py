"""Genes that change along a lineage, and genes that differ across a fork."""

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _limits
from .._accessors import accepting_accessors
from .._data.genes import Genes
from .._data.single_cells import LoggedCells
from .._docs import shared
from .._store.access import deriving


@accepting_accessors
@shared
def rank_genes(
    adata: AnnData,
    *,
    layer: str | None = None,
    use_raw: bool | None = None,
    df: int = 6,
    n_jobs: int | None = None,
    key_added: str = "velotree",
    copy: bool = False,
) -> AnnData | None:
    """Test every gene for change along each lineage, and for a difference across each fork.

    Along a lineage, a cubic spline of pseudotime is tested against a constant. Across a fork,
    one spline for a branch and one for its siblings are tested against one for all.
    A lineage that merges is followed on past the merge, and cells past it are on neither side.

    {tested_counts}

    Parameters
    ----------
    {adata}
    {tested}
    df
        Number of basis functions in a spline, from 4 to 100.
    {n_jobs}
    {write}

    Returns
    -------
    Writes ``uns["velotree"]["rank_genes"]``, which :func:`velotree.get.ranked_genes` reads.

    Examples
    --------
    >>> adata = vt.datasets.simulate("bifurcating", n_cells=400)
    >>> vt.tl.tree(adata, groupby="true_segment")
    >>> vt.tl.rank_genes(adata)
    >>> top = vt.get.ranked_genes(adata, lineage="B").head(10)
    >>> bool(adata.var["null"][top["gene"]].any())
    False
    """
    from .._stats import gene_tests

    _limits.check_df(df)
    with deriving(adata, key_added, copy=copy, n_jobs=n_jobs) as (result, tree):
        source = Genes(adata, layer, use_raw)
        cells = LoggedCells.of(source, result.kept, result.weighted_position)
        tests = {
            ("lineage", last): gene_tests.along_lineage(tree, lineage, cells.log_depth, df)
            for lineage, last in enumerate(tree.last)
        }
        for branch in np.flatnonzero(tree.parent >= 0).tolist():
            tests["fork", branch] = gene_tests.across_fork(tree, branch, cells.log_depth, df)
        totals = cells.add_up([regression.sums for regression in tests.values()])
        table = pd.concat(
            gene_tests.table(regression, sums).assign(test=test, segment=segment, gene=source.ids)
            for ((test, segment), regression), sums in zip(tests.items(), totals, strict=True)
        )
        result.begin("rank_genes")
        columns = {
            name: table[name].to_numpy(object if name in ("test", "gene") else None)
            for name in table
        }
        result.put_findings("rank_genes", columns)
    return result.adata if copy else None

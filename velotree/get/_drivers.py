"""What decides a fork."""

import pandas as pd
from anndata import AnnData

from .. import _check, _report
from .._accessors import accepting_accessors
from .._core.parallel import resources
from .._data.genes import Genes
from .._docs import shared
from .._genes.branches import driver_tables, find_branch
from .._store.access import read_tree


@accepting_accessors
@shared
def drivers(
    adata: AnnData,
    branch: str,
    *,
    layer: str | None = None,
    use_raw: bool | None = None,
    gene_symbols: str | None = None,
    key: str = "velotree",
) -> pd.DataFrame:
    """The genes in which a segment differs from its sisters just after their fork.

    Regulators lead there, where :func:`velotree.tl.rank_genes` finds the products of mature cells.
    The cells are the first third of the earlier side, and those of the same times on the other.
    Pseudotime is a covariate. :func:`velotree.pl.heatmap` draws the result with ``branch=``.

    {tested_counts}

    Parameters
    ----------
    {adata}
    branch
        A segment that starts at a fork.
    {tested}
    {symbols}
    {key}

    Returns
    -------
    A row for each ``gene``, those most clearly in favour of `branch` first, and of its sisters
    last. ``effect`` is the difference in logged expression, and ``pval_adj`` is ``pval`` after
    Benjamini-Hochberg. ``onset`` is the pseudotime from which the sides have half of their largest
    difference, which may come long after the fork. It is NaN if they never differ.

    Examples
    --------
    >>> adata = vt.datasets.simulate("bifurcating", n_cells=400)
    >>> vt.tl.tree(adata, groupby="true_segment")
    >>> top = vt.get.drivers(adata, "B").head(3)
    >>> bool(adata.var["null"][top["gene"]].any())
    False
    """
    result, tree = read_tree(adata, key)
    source = Genes(adata, layer, use_raw, gene_symbols)
    with resources(_check.threads(None), bars=_report.verbosity() >= 1):
        return driver_tables(result, tree, source, [find_branch(tree, branch)])[0]

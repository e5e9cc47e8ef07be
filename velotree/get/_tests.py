"""The results of statistical tests, as DataFrames."""

import numpy as np
import pandas as pd
from anndata import AnnData

from .._accessors import accepting_accessors
from .._check import unknown
from .._core.vectors import Array
from .._data.genes import Genes
from .._docs import shared
from .._store.access import read_tree


@accepting_accessors
@shared
def ranked_genes(
    adata: AnnData,
    *,
    lineage: str | int | None = None,
    branch: str | int | None = None,
    gene_symbols: str | None = None,
    key: str = "velotree",
) -> pd.DataFrame:
    """The tests of :func:`velotree.tl.rank_genes`, strongest first within each.

    Parameters
    ----------
    {adata}
    lineage
        Keep only the test along this lineage.
    branch
        Keep only the test of this segment, and those after it, against its siblings.
    {symbols}
    {key}

    Returns
    -------
    A row for each gene and test. ``test`` is ``"lineage"`` or ``"fork"``, and ``group`` names the
    lineage or the branch. ``effect`` is in units of expression: the largest change from the start
    of the lineage, or the branch's excess over its siblings in the later half of each. ``score`` is
    the F statistic, and ``pval_adj`` is ``pval`` after Benjamini-Hochberg within the test.
    """
    if lineage is not None and branch is not None:
        raise ValueError("Give `lineage` or `branch`, not both.")
    result, tree = read_tree(adata, key, "rank_genes")
    table = pd.DataFrame(result.findings("rank_genes"))
    table["gene"] = Genes(adata, symbols=gene_symbols).shown(
        table["gene"].to_numpy(object), "tl.rank_genes"
    )
    table = table.sort_values(
        ["test", "segment", "pval", "score"], ascending=[False, True, True, False]
    )
    table["group"] = np.array(tree.names)[table["segment"]]
    for test, what, name in (("lineage", "lineage", lineage), ("fork", "branch", branch)):
        if name is not None:
            table = table[table["test"] == test]
            if str(name) not in set(table["group"]):
                raise unknown(what, name, table["group"].unique())
            table = table[table["group"] == str(name)]
    table = table.astype({"test": str, "gene": str})
    order = ["test", "group", "gene", "effect", "score", "pval", "pval_adj"]
    return table[order].reset_index(drop=True)


@accepting_accessors
@shared
def comparison(
    adata: AnnData, *, genes: bool = False, gene_symbols: str | None = None, key: str = "velotree"
) -> pd.DataFrame:
    """The tests of :func:`velotree.tl.compare`.

    Parameters
    ----------
    {adata}
    genes
        Give the tests of genes, strongest first, and not those of segments.
    {symbols}
    {key}

    Returns
    -------
    A row for each segment, indexed by its name; or with `genes`, for each ``lineage`` and ``gene``,
    with the ``segment`` on which it differs most clearly.

    ``log2_fold_change`` is that of ``condition`` over ``reference``, in cells or in expression.
    Cells are counted against those of the segments in ``measured_against``, which are taken not to
    have changed.
    ``shift`` is how much later in pseudotime the cells of ``condition`` lie on the segment. Of
    three or more conditions, each has columns such as ``log2_fold_change_{name}`` and
    ``shift_{name}``, and the plain ones are of the condition that differs most: ``condition``, and
    for the shift ``shift_condition``.

    ``log2_odds`` is the change in the odds of taking the segment, among the cells that pass its
    fork; of several conditions, it is that of ``choice_condition``.

    ``pval``, ``shift_pval`` and ``pval_choice`` test whether any condition differs. ``pval_adj``,
    ``shift_pval_adj`` and ``pval_adj_choice`` are those after Benjamini-Hochberg over the table,
    which for genes is weighted toward the segments where other genes differ.
    All are NaN without replicates.
    """
    result, tree = read_tree(adata, key, "compare")
    stored = result.findings("compare")
    conditions = np.asarray(stored["conditions"])
    if genes and "genes" not in stored:
        raise ValueError("vt.tl.compare tested no genes, since adata had none. Leave genes= out.")
    part = stored["genes" if genes else "segments"]
    table = _effects(part["change"], "log2_fold_change", conditions[1:])
    table["pval"], table["pval_adj"] = part["pval"], part["pval_adj"]
    table["reference"] = str(conditions[0])
    if not genes:
        table["measured_against"] = _yardstick(tree.names, part["in_total"])
        later = _effects(part["shift"], "shift", conditions[1:])
        if len(conditions) > 2:
            table["shift_condition"] = later["condition"]
        table = table.join(later.drop(columns="condition"))
        table = table.assign(**{n: part[n] for n in ("shift_pval", "shift_pval_adj")})
        odds = _effects(part["odds"], "log2_odds", conditions[1:])
        if len(conditions) > 2:
            table["choice_condition"] = odds["condition"]
        table = table.join(odds.drop(columns="condition"))
        table = table.assign(
            pval_choice=part["choice_pval"], pval_adj_choice=part["choice_pval_adj"]
        )
        return table.set_axis(pd.Index(tree.names, name="segment"))
    names = Genes(adata, symbols=gene_symbols).shown(np.asarray(part["gene"], object), "tl.compare")
    table.insert(0, "lineage", np.repeat(tree.lineages, len(names)))
    table.insert(1, "gene", np.tile(names, len(tree.last)))
    table.insert(2, "segment", np.array(tree.names)[part["segment"]])
    order = np.lexsort([-part["score"], table["pval"].fillna(1), table["pval_adj"].fillna(1)])
    return table.iloc[order].reset_index(drop=True)


def _yardstick(names: list[str], in_total: Array) -> str:
    """The segments against whose cells the changes were measured, in words."""
    return "all cells" if np.all(in_total) else ", ".join(np.array(names)[np.asarray(in_total)])


def _effects(values: Array, name: str, conditions: Array) -> pd.DataFrame:
    """The condition with the largest effect in each row, that effect, and any others."""
    values, conditions = np.asarray(values), conditions.astype(object)
    most = np.nan_to_num(np.abs(values)).argmax(axis=1)
    table = pd.DataFrame({"condition": conditions[most], name: values[np.arange(len(most)), most]})
    if len(conditions) > 1:
        for condition, own in zip(conditions, values.T, strict=True):
            table[f"{name}_{condition}"] = own
    return table

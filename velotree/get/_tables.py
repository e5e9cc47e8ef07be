"""The tree as DataFrames."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._accessors import accepting_accessors
from .._core.tree import Tree
from .._data import columns
from .._docs import shared
from .._fit import naming, velocity_test
from .._store.access import read_tree


@accepting_accessors
@shared
def segments(
    adata: AnnData, *, groupby: str | None = None, normalize: bool = False, key: str = "velotree"
) -> pd.DataFrame:
    """The segments as a table, or how groups of cells occupy them.

    Parameters
    ----------
    {adata}
    groupby
        Column of ``obs``, such as the sample or the condition.
    normalize
        With `groupby`, give each group's shares, and not its counts.
    {key}

    Returns
    -------
    A row for each segment, parents first. Without `groupby` the columns are ``parent``, ``start``
    and ``end`` in pseudotime, ``n_cells``, ``is_tip``, ``is_fate`` for a tip that flows into no
    other segment, the mean ``agreement`` of velocity, the ``probability`` that a last segment is
    a true fate, the ``evidence`` for the strongest lineage through the segment, which passes at 1
    or more, and the verdict of the ``velocity`` with its ``velocity_pval``: ``"supports"``,
    ``"contradicts"``, ``"unclear"``, or ``"none"`` if no velocity was measured.

    After :func:`velotree.tl.support` there are the ``support``; ``start_low`` and ``start_high``,
    a 90% interval for the fork; and the ``rival``, the lineages that refits most often group in
    conflict with the segment, with its ``rival_support``. If the tree bridges a gap,
    ``bridged`` marks the segments on which a bridge ends. If the segments were named after groups,
    ``label_share`` is the share of a segment's cells that carry the label in its name. With
    `groupby` there is a column for each group instead.

    Examples
    --------
    >>> adata = vt.datasets.simulate("bifurcating", n_cells=400)
    >>> vt.tl.tree(adata)
    >>> vt.get.segments(adata)["is_tip"].tolist()
    [False, True, True]
    """
    result, tree = read_tree(adata, key)
    index = pd.Index(tree.names, name="segment")
    if groupby is not None:
        groups = pd.Categorical(columns.column(adata, "obs", groupby))[result.kept]
        counts = np.zeros((len(tree), len(groups.categories) + 1), int)
        np.add.at(counts, (tree.of_cell, groups.codes), 1)  # a missing group counts last
        table = pd.DataFrame(counts[:, :-1], index, pd.Index(groups.categories, name=groupby))
        return table / table.sum().clip(lower=1) if normalize else table
    size, (verdict, pval) = tree.sizes, velocity_test.verdicts(result, tree)
    table = pd.DataFrame(
        {
            "parent": [tree.names[p] if p >= 0 else None for p in tree.parent],
            "start": tree.spans[0],
            "end": tree.spans[1],
            "n_cells": size,
            "is_tip": tree.is_tip,
            "is_fate": tree.is_fate,
            "agreement": np.bincount(tree.of_cell, result["agreement"], len(tree)) / size.clip(1),
            "probability": tree.probability,
            "evidence": tree.evidence,
            "velocity": verdict,
            "velocity_pval": pval,
        },
        index,
    )
    if len(tree.bridges):
        table["bridged"] = np.isin(np.arange(len(tree)), tree.of_cell[tree.bridge_cells[:, 1]])
    if (labels := naming.labels(result)) is not None:
        named = [naming.carrying(labels, name) for name in tree.names]
        table["label_share"] = [
            cells[tree.of_cell == s].mean() if cells.any() and size[s] else np.nan
            for s, cells in enumerate(named)
        ]
    if result.done("support"):
        table = table.assign(**_support_columns(tree, result.findings("support")))
    return table


def _support_columns(tree: Tree, found: dict[str, Any]) -> dict[str, Any]:
    rivals = (np.array(tree.lineages)[np.asarray(grouping, bool)] for grouping in found["rival"])
    return {
        "support": found["segments"],
        "start_low": found["start"][0],
        "start_high": found["start"][1],
        "rival": [" + ".join(names) or None for names in rivals],
        "rival_support": found["rival_share"],
    }


@accepting_accessors
@shared
def links(adata: AnnData, *, key: str = "velotree") -> pd.DataFrame:
    """The edges that the tree leaves out: merges and cycles.

    Parameters
    ----------
    {adata}
    {key}

    Returns
    -------
    A row for each link, and none for a tree or in the paper flavor. The flow goes on from the
    segment ``source`` to the segment ``target``; for a cycle they are the same. ``kind`` is
    ``"merge"`` or ``"cycle"``. ``strength`` is the cosine between the link and the velocity where
    they agree least. After :func:`velotree.tl.support` there is a ``support``.

    Examples
    --------
    >>> adata = vt.datasets.simulate("bifurcating", n_cells=400)
    >>> vt.tl.tree(adata)
    >>> len(vt.get.links(adata))
    0
    """
    result, tree = read_tree(adata, key)
    table = pd.DataFrame(np.array(tree.names, object)[tree.link_ends], columns=["source", "target"])
    table["kind"] = np.array([link.kind for link in tree.links], object)
    table["strength"] = np.array([link.strength for link in tree.links], float)
    if result.done("support"):
        table["support"] = result.findings("support").get("links", np.nan)
    return table


@accepting_accessors
@shared
def tradeseq(adata: AnnData, *, key: str = "velotree") -> tuple[pd.DataFrame, pd.DataFrame]:
    """The ``pseudotime`` and ``cellWeights`` of tradeSeq's ``fitGAM``.

    Parameters
    ----------
    {adata}
    {key}

    Returns
    -------
    Two tables of cells x lineages, with no NaN and no row of zero weights. Masked cells are left
    out, so subset the counts by the tables' index.
    """
    result, tree = read_tree(adata, key)
    index = adata.obs_names[result.kept]
    time = np.repeat(tree.time[:, None], len(tree.last), axis=1)
    weights = np.array(tree.weights)
    return pd.DataFrame(time, index, tree.lineages), pd.DataFrame(weights, index, tree.lineages)

"""The tips that were considered."""

import pandas as pd
from anndata import AnnData

from .._accessors import accepting_accessors
from .._data.genes import Genes
from .._docs import shared
from .._fit import listing, markers, naming, velocity_test
from .._store.access import read_tree

N_MARKERS = 5


@accepting_accessors
@shared
def candidates(
    adata: AnnData,
    *,
    layer: str | None = None,
    use_raw: bool | None = None,
    gene_symbols: str | None = None,
    key: str = "velotree",
) -> pd.DataFrame:
    """The tips that were considered, and why each is or is not a lineage.

    A logistic regression gives each its probability of being a true fate, and accepts it from 0.5.
    :func:`velotree.pl.tree` shows the five most probable others with ``candidates=True``, and
    :func:`velotree.tl.edit` adds any by name.

    Parameters
    ----------
    {adata}
    layer
        Layer in which to find markers. By default ``X``.
    use_raw
        Find markers among the genes of ``.raw``.
    {symbols}
    {key}

    Returns
    -------
    A row for each candidate, strongest first, which is the order in which `n_tips` takes them. In
    a forest, the strongest of each tree come before the rest. The index is its name, which for an
    accepted one is that of its lineage. ``cell`` stands for its tip, at that ``pseudotime``.
    ``n_cells`` counts the group, or the lineage's last segment. ``probability`` is the chance that
    it is a true fate, beside the stronger candidates. ``evidence`` is that over 0.5, so it passes
    at 1 or more, and ``reason`` names the measure that decided. ``markers`` are the five genes
    that best set it apart from all cells, by Cohen's d.

    Examples
    --------
    >>> adata = vt.datasets.simulate("bifurcating", n_cells=400)
    >>> vt.tl.tree(adata, groupby="true_segment")
    >>> table = vt.get.candidates(adata)
    >>> sorted(table.index[table["accepted"]])
    ['B', 'C']
    """
    result, tree = read_tree(adata, key)
    genes = Genes(adata, layer, use_raw, gene_symbols)
    listing.warn_if_unlisted(tree)
    rows = listing.named_candidates(result, tree)
    cells = [listing.members(tree, row) for row in rows]
    ends = [
        naming.later_half(own, tree.time) if row.segment >= 0 else own
        for row, own in zip(rows, cells, strict=True)
    ]
    found = markers.Markers.of(result, ends, markers.source(result, genes))
    verdict, _ = velocity_test.verdicts(result, tree)
    tips = [listing.tip_cell(tree, row) for row in rows]
    return pd.DataFrame(
        {
            "cell": list(adata.obs_names[result.kept[tips]]),
            "n_cells": [len(own) for own in cells],
            "pseudotime": tree.time[tips],
            "probability": [row.probability for row in rows],
            "evidence": [row.evidence for row in rows],
            "accepted": [row.segment >= 0 for row in rows],
            "reason": [
                listing.reason(
                    row, tree.names[s], verdict[row.segment] if row.segment >= 0 else None
                )
                for row, s in zip(rows, tree.of_cell[tips], strict=True)
            ],
            "markers": [
                ", ".join(found.top(i)[:N_MARKERS] if len(own) else [])
                for i, own in enumerate(ends)
            ],
        },
        pd.Index([row.name for row in rows], name="candidate"),
    )

"""Fate probabilities."""

import numpy as np
from anndata import AnnData

from .. import _report
from .._accessors import accepting_accessors
from .._core.tree import Tree
from .._core.vectors import Array
from .._docs import shared
from .._stats.absorption import ForwardWalk
from .._store.access import deriving
from .._store.result import Result
from .._store.trees import save_fates


@accepting_accessors
@shared
def fates(
    adata: AnnData, *, n_jobs: int | None = None, key_added: str = "velotree", copy: bool = False
) -> AnnData | None:
    """Give each cell the chance that it ends in each fate, if it moves on with the flow.

    A cell steps to its nearest later cells, biased along the velocity, until it is well into a
    fate. A route that merges goes on where it flows in. At the root, a fate's chance is its share
    of all the cells, so a fate whose cells pile up, or were sorted for, seems likelier than it is.
    Cells that were placed by :func:`velotree.tl.ingest` have the chances of their nearest
    reference cells.

    Parameters
    ----------
    {adata}
    {n_jobs}
    {write}

    Returns
    -------
    Writes ``obsm["velotree_fates"]``, a DataFrame of cells x fates whose rows sum to 1, and
    ``obs["velotree_entropy"]``, in nats: 0 for a cell whose fate is certain.

    Examples
    --------
    >>> adata = vt.datasets.simulate("bifurcating", n_cells=400)
    >>> vt.tl.tree(adata, groupby="true_segment")
    >>> vt.tl.fates(adata)
    >>> sorted(adata.obsm["velotree_fates"])
    ['B', 'C']
    >>> ax = vt.pl.tree(adata, color="B", show=False)
    """
    with deriving(adata, key_added, copy=copy, n_jobs=n_jobs) as (result, tree):
        save_fates(result, tree, probabilities(result, tree))
    return result.adata if copy else None


def probabilities(result: Result, tree: Tree) -> Array:
    """Kept cells x fates."""
    if tree.is_placed:
        if result.has("fates"):
            return result["fates"]
        _report.warn(
            "These cells were placed on a reference, and lack its fate probabilities. Theirs rest "
            "on themselves, and are wrong if they lack a part of the tree. Rerun vt.tl.ingest."
        )
    return among_landmarks(result, tree)[tree.landmarks.anchor]


def among_landmarks(result: Result, tree: Tree) -> Array:
    """Landmarks x fates."""
    x, v = (
        (result.at_landmarks(name) * result.weights).astype(np.float32)
        for name in ("position", "velocity")
    )
    return ForwardWalk(tree, x - x.mean(axis=0), v).fates()

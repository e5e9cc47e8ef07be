"""Corrections to a finished tree."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from anndata import AnnData

from .._accessors import accepting_accessors
from .._aliases import Tips
from .._data.columns import distinct_names
from .._docs import shared
from .._fit import tips
from .._fit.editor import edit_tree
from .._store.access import deriving
from .._store.changes import save_edit


@accepting_accessors
@shared
def edit(
    adata: AnnData,
    *,
    add: Tips | None = None,
    drop: str | Sequence[str] | None = None,
    merge: Mapping[str, str] | None = None,
    rename: Mapping[str, str] | None = None,
    key_added: str = "velotree",
    copy: bool = False,
) -> AnnData | None:
    """Add, drop, merge and rename branches, with no refit.

    An edit changes what it names: the other fates keep their cells and their forks, and no cell's
    pseudotime changes. Names are those from before the call. Where a fork vanishes, its two
    remaining segments become one, under the later one's name. A name such as "to A + B" follows
    its fates. If a new lineage takes the cells that an old fate was named after, that fate is named
    after those that remain, with a warning.

    Parameters
    ----------
    {adata}
    add
        New lineages: names from :func:`velotree.get.candidates`, or anything that `tips` of
        :func:`tree` takes. Each takes its cells from the route on which it lies.
    drop
        Segments to take out, with all that descend from them and any that lead only to them. Their
        cells leave the tree as masked cells do.
    merge
        ``{lineage: segment}``. The first is no lineage any more, and its cells count as the
        second's, which may be an inner segment.
    rename
        ``{old: new}``. A slash becomes ``_``. A group of `groupby` may stand for the old name, if
        most of it lies on one segment and is most of that segment.
    key_added
        The `key_added` of the tree to edit.
    copy
        Return a changed copy, and leave `adata` alone.

    Returns
    -------
    Rewrites the keys of :func:`lineages` and ``obsp["velotree_tree"]``, and logs each change in
    ``uns["velotree"]["edits"]``. The results of :func:`fates`, :func:`support`,
    :func:`rank_genes`, :func:`modules`, :func:`compare` and :func:`to_paga` follow a renaming.
    Any other edit removes them, with a warning.

    Examples
    --------
    >>> adata = vt.datasets.simulate(n_cells=600)
    >>> vt.tl.tree(adata, groupby="true_segment")
    >>> vt.tl.edit(adata, merge={"E": "D"}, rename={"B": "Neuron"})
    >>> sorted(adata.obsm["velotree_lineages"])
    ['D', 'Neuron']
    """
    merged, renamed = _pairs_of_names("merge", merge), _pairs_of_names("rename", rename)
    if add is None and drop is None and merge is None and rename is None:
        raise ValueError("There is nothing to edit. Give `add`, `drop`, `merge` or `rename`.")
    with deriving(adata, key_added, copy=copy, n_jobs=None) as (result, tree):
        added = [] if add is None else tips.as_list(adata, add)
        dropped = [] if drop is None else distinct_names(drop)
        edited = edit_tree(result, tree, add=added, drop=dropped, merge=merged, rename=renamed)
        if edited.log:
            save_edit(result, result, edited)
    return result.adata if copy else None


def _pairs_of_names(argument: str, given: Any) -> dict[str, str]:
    """A dictionary from names to names, as text."""
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(map(_is_name, given.values())):
        raise ValueError(f"`{argument}` is a dictionary from names to names, not {given!r}.")
    return {str(old): str(new) for old, new in given.items()}


def _is_name(value: Any) -> bool:
    return pd.api.types.is_scalar(value) and not pd.isna(value) and bool(str(value).strip())

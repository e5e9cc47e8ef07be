"""Some lineages as an AnnData of their own."""

from collections.abc import Sequence

from anndata import AnnData

from .._accessors import accepting_accessors
from .._data.columns import distinct_names
from .._docs import shared
from .._fit.editor import cut_subtree
from .._store.access import copy_of, read_tree
from .._store.changes import save_edit
from .._store.result import Result


@accepting_accessors
@shared
def subtree(
    adata: AnnData,
    lineages: str | Sequence[str],
    start: str | None = None,
    *,
    key: str = "velotree",
) -> AnnData:
    """The cells of some lineages with their part of the tree, with no refit.

    Parameters
    ----------
    {adata}
    lineages
        The lineages to keep.
    start
        The first segment to keep, which must lie on each of them. By default the root.
    {key}

    Returns
    -------
    A new AnnData, on which every call that reads a tree works. Pseudotime is kept, so it may start
    after 0 and end before 1. Where a fork vanishes, its two remaining segments become one, under
    the later one's name. The earliest cell is the root, and so lies on the first segment. Fates,
    support, tests and hand-offs are of the whole tree, and are left behind.

    Examples
    --------
    >>> adata = vt.datasets.simulate(n_cells=600)
    >>> vt.tl.tree(adata, groupby="true_segment")
    >>> part = vt.get.subtree(adata, ["D", "E"], start="C")
    >>> sorted(vt.get.segments(part).index)
    ['C', 'D', 'E']
    """
    whole, tree = read_tree(adata, key)
    edit = cut_subtree(whole, tree, distinct_names(lineages), None if start is None else str(start))
    rows = whole.kept if edit.remainder is None else whole.kept[edit.remainder.cells]
    part = Result(copy_of(adata[rows]), key)
    save_edit(whole, part, edit)
    part.commit()
    return part.adata

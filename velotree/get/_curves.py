"""The backward curves."""

import numpy as np
from anndata import AnnData

from .._accessors import accepting_accessors
from .._aliases import Selection
from .._core.vectors import Array
from .._data import columns
from .._docs import shared
from .._store.access import read


@accepting_accessors
@shared
def curves(adata: AnnData, *, cells: Selection | None = None, key: str = "velotree") -> list[Array]:
    """The backward curve of each cell, in the space of ``obsm["X_velotree"]``.

    Parameters
    ----------
    {adata}
    cells
        Names, row numbers or a mask of cells, or ``(obs_column, value)``. By default all.
    {key}

    Returns
    -------
    For each cell an array of points x dimensions that starts at the cell. A masked cell's is
    empty. A cell that is not a landmark takes the first step to its landmark's curve.

    Examples
    --------
    >>> adata = vt.datasets.simulate(n_cells=300)
    >>> vt.tl.curves(adata)
    >>> curve = vt.get.curves(adata, cells=["cell7"])[0]
    >>> bool((curve[0] == adata.obsm["X_velotree"][7]).all())
    True
    """
    result = read(adata, key, "curves")
    rows = np.arange(adata.n_obs) if cells is None else columns.selection(adata, cells)
    return result.curves_of(rows)

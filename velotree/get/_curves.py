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
    stored, position, anchor = result.pasts.curves, result["position"], result.landmarks.anchor
    place = np.full(adata.n_obs, -1)
    place[result.kept] = np.arange(len(result.kept))
    wanted = place if cells is None else place[columns.selection(adata, cells)]
    return [
        _starting_at(stored[anchor[i]], position[i]) if i >= 0 else position[:0] for i in wanted
    ]


def _starting_at(curve: Array, start: Array) -> Array:
    """A curve with its first point replaced. A root's has only that point, which stays its end."""
    rest = curve if len(curve) == 1 and (curve != start).any() else curve[1:]
    return np.vstack([start, rest]).astype(curve.dtype)

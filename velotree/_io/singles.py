"""Reading the counts that lie beside the moments."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from anndata import AnnData

from .._core.field.landmarks import Landmarks
from .._core.field.scaling import finite
from .._core.field.singles import Singles
from .._core.vectors import Array, spaced
from . import columns
from .blocks import over_blocks
from .producers import MOMENTS, pair
from .scales import Scale, stated_base

COUNTS = ("spliced", "X_spliced", "mature")  # layers that come before X
VALUES = 2**25  # of the counts that are held, unless the landmarks alone have more
JUDGED = 60  # cells by which a matrix is told to hold counts


def read(
    adata: AnnData, params: Mapping[str, Any], names: Any, kept: Array, x: Array, marks: Landmarks
) -> Singles | None:
    """The genes of these `names` in some of the `kept` cells, whose positions are `x`.

    There is nothing to read unless those are of moments, and a matrix holds whole counts, which
    may be normalised or logged.
    """
    xkey, vkey = params.get("xkey"), params.get("vkey")
    key = next((name for name in COUNTS if name in adata.layers), None)
    matrix = adata.X if key is None else adata.layers[key]
    genes = np.flatnonzero(adata.var_names.isin(list(names)))
    if xkey not in MOMENTS or not {xkey, vkey} <= set(adata.layers):
        return None
    if matrix is None or not len(genes) or params["transform"] != "log1p":
        return None
    order = np.lexsort(x.T[2::-1])  # the cells' own order must not matter
    others = order[~np.isin(order, marks.cells)]
    room = max(VALUES // len(genes) - len(marks.cells), 0)
    cells = np.r_[marks.cells, others[spaced(len(others), room)]]
    place = np.full(adata.n_obs, -1)
    place[kept[cells]] = np.arange(len(cells))
    counts, v = np.empty((2, len(cells), len(genes)), np.float32)
    work = partial(_block, pair(adata, xkey, vkey).factors(adata)[genes].astype(np.float32))
    matrices = [matrix, adata.layers[xkey], adata.layers[vkey]]
    for rows, *block in over_blocks(work, None, matrices, place >= 0, genes):
        counts[place[rows]], v[place[rows]] = block
    if not np.isfinite(counts).all() or counts.min() < 0:
        return None
    scale = Scale.of(counts[spaced(len(marks.cells), JUDGED)], "", stated_base(adata))
    if not scale.counted:
        return None
    if scale.logged:
        np.exp(counts * np.float32(scale.log_base), out=counts)
        counts -= 1
    total = counts.sum(axis=1, keepdims=True)
    counts *= np.median(total) / np.where(total > 0, total, 1)
    batch = np.zeros(len(cells), int)
    if params.get("batch_key") in list(adata.obs.columns):
        batch = columns.column(adata, "obs", params["batch_key"]).factorize()[0][kept[cells]]
    return Singles(np.log(counts + 1), v, marks.anchor[cells], batch, np.arange(len(marks.cells)))


def _block(factor: Array, rows: Array, counts: Array, x: Array, v: Array) -> tuple[Array, ...]:
    """The logarithm's chain rule divides velocity by 1 + x."""
    return rows, counts, (finite(v) * factor / (1 + np.maximum(x, 0))).astype(np.float32)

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
from .scales import Scale, sample, stated_base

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
    matrix = _matrix(adata)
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
    depth = np.empty(len(cells), np.float32)
    for rows, *block in over_blocks(work, None, matrices, place >= 0, genes):
        counts[place[rows]], v[place[rows]], depth[place[rows]] = block
    if (scale := _scale(adata, counts, len(marks.cells))) is None:
        return None
    if scale.logged:
        np.exp(counts * np.float32(scale.log_base), out=counts)
        counts -= 1
    total = counts.sum(axis=1, keepdims=True)
    counts *= np.median(depth) / np.where(total > 0, total, 1)
    batch = np.zeros(len(cells), int)
    if params.get("batch_key") in list(adata.obs.columns):
        batch = columns.column(adata, "obs", params["batch_key"]).factorize()[0][kept[cells]]
    return Singles(np.log(counts + 1), v, marks.anchor[cells], batch, np.arange(len(marks.cells)))


def unscaling(adata: AnnData, moments: Any, cells: Array, genes: Array) -> Array | None:
    """For moments that were scaled gene by gene, the offsets and factors that take them back to
    the scale of the counts, by least squares; if there are counts."""
    if (matrix := _matrix(adata)) is None:
        return None
    rows = np.flatnonzero(cells)[spaced(cells.sum(), JUDGED)]
    if (scale := _scale(adata, sample(matrix, rows, genes), JUDGED)) is None:
        return None
    sums = over_blocks(partial(_sums, scale), np.add, [matrix, moments], cells, genes)[0]
    y, x, xy, xx = np.nan_to_num(sums) / cells.sum()
    factor = np.maximum(xy - x * y, 0) / np.maximum(xx - x * x, 1e-30)
    return np.array([np.maximum(y - factor * x, 0), factor], np.float32)


def _matrix(adata: AnnData) -> Any:
    return next((adata.layers[name] for name in COUNTS if name in adata.layers), adata.X)


def _scale(adata: AnnData, x: Array, first: int) -> Scale | None:
    """That of some rows, of which the `first` are judged, if they are counts."""
    if not np.isfinite(x).all() or x.min() < 0:
        return None
    scale = Scale.of(x[spaced(min(first, len(x)), JUDGED)], "", stated_base(adata))
    return scale if scale.counted else None


def _sums(scale: Scale, _: Array, counts: Array, x: Array) -> Array:
    y, x = scale.linear(counts), x.astype(float)
    return np.array([part.sum(axis=0) for part in (y, x, x * y, x * x)])


def _block(factor: Array, rows: Array, counts: Array, x: Array, v: Array) -> tuple[Array, ...]:
    """Also the moments' totals. The logarithm's chain rule divides velocity by 1 + x."""
    x = np.maximum(x, 0)
    return rows, counts, (finite(v) * factor / (1 + x)).astype(np.float32), x.sum(axis=1)

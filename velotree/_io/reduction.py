"""From layers of genes to principal components, in three passes over the cells."""

from functools import partial
from typing import Any

import numpy as np
from anndata import AnnData

from .._core.field import pca
from .._core.vectors import Array
from . import columns
from .blocks import over_blocks

MOMENTS = ("Ms", "M_s")  # smoothed counts, as scVelo and dynamo name them
MOST_GENES = 2500  # the covariance matrix is genes x genes


def reduce_layers(
    adata: AnnData,
    xkey: str,
    vkey: str,
    masks: tuple[Array, Array, Array],
    n_comps: int | None,
    transform: str | None,
) -> tuple[pca.Space, dict[str, Any]]:
    """Survey the genes, find their principal components, and project on those.

    `masks` are the cells to keep, the genes to keep, and the genes whose velocity counts.
    """
    cells, genes, trusted = masks
    expression, velocity = columns.layer(adata, xkey), adata.layers[vkey]
    if not genes.any():
        raise ValueError("`mask_var` leaves no genes. True keeps a gene.")
    kept = np.flatnonzero(genes)
    survey = over_blocks(_survey, np.maximum, [expression, velocity], cells, kept)[0]
    high, low, fractional, moving = survey[0], -survey[1], survey[2], survey[3] > 0
    if not (np.isfinite(high) & np.isfinite(low)).all():
        name = adata.var_names[kept[np.argmin(np.isfinite(high) & np.isfinite(low))]]
        raise ValueError(
            f"Expression ({xkey}) holds NaN or infinity, first in gene {name!r}. "
            "Mend it, or leave those cells or genes out with mask_obs= or mask_var=."
        )
    varies = high > low
    if not varies.any():
        raise ValueError(f"Expression ({xkey}) is the same in every cell. Check the layer.")
    driving = moving & varies & trusted[kept]
    if not driving.any():
        raise ValueError(
            f"Velocity (layers[{vkey!r}]) is zero or NaN in every usable gene. Recompute "
            f"it, for example with vt.pp.recipe_velocity, and check var['{vkey}_genes']."
        )
    transform = transform or _guess_transform(
        xkey, low[varies], high[varies], bool(fractional[varies].any())
    )
    log = transform == "log1p"
    if log and low.min() < 0:
        raise ValueError(f"{xkey} has negative values, so it cannot be logged. Use 'none'.")
    kept, driving = kept[varies], driving[varies]
    if len(kept) > MOST_GENES:
        work = partial(_moments, log=log, cross=False)
        sums = over_blocks(work, np.add, [expression], cells, kept)[0] / cells.sum()
        best = np.sort(np.lexsort([sums[0] ** 2 - sums[1], ~driving])[:MOST_GENES])
        kept, driving = kept[best], driving[best]
    check_components(n_comps, len(kept), int(cells.sum()))
    work = partial(_moments, log=log, cross=True)
    sums = over_blocks(work, np.add, [expression], cells, kept)[0] / cells.sum()
    mean = sums[0]

    def project(loadings: Array) -> Array:
        work = partial(_project, log=log, mean=mean, loadings=loadings, driving=driving)
        return np.concatenate(over_blocks(work, None, [expression, velocity], cells, kept), axis=1)

    space = pca.reduce(sums[1:] - np.outer(mean, mean), int(cells.sum()), project, n_comps)
    used = {"xkey": xkey, "vkey": vkey, "transform": transform}
    return space, used | {"n_velocity_genes": int(driving.sum())}


def check_components(n_comps: int | None, n_features: int, n_cells: int) -> None:
    """Refuse more components than the data have."""
    if n_comps is not None and n_comps > min(n_features, n_cells - 1):
        raise ValueError(
            f"`n_comps` is {n_comps}, but {n_cells} cells with {n_features} varying features "
            f"allow at most {min(n_features, n_cells - 1)}. Lower it, or leave it out."
        )


def _guess_transform(xkey: str, low: Array, high: Array, fractional: bool) -> str:
    """Whether expression is on a linear scale, as velocity is, and so needs its logarithm."""
    scaled = low.min() < 0 or (high.max() <= 1 + 1e-6 and np.median(high) > 0.9)
    linear = xkey in MOMENTS or not fractional or high.max() > 30
    return "log1p" if linear and not scaled else "none"


def finite(velocity: Array) -> Array:
    """Missing velocity counts as none."""
    return np.where(np.isfinite(velocity), velocity, 0)


def _survey(_: Array, x: Array, v: Array) -> Array:
    """For each gene: its maximum, minus its minimum, whether it has fractions, whether it moves."""
    moving = (np.isfinite(v) & (v != 0)).any(axis=0)
    fractional = (x != np.rint(x)).any(axis=0)
    return np.array([x.max(axis=0), -x.min(axis=0).astype(float), fractional, moving], dtype=float)


def _scale(x: Array, log: bool) -> Array:
    # In single precision NumPy vectorises log, but not log1p.
    return (np.log(np.add(x, 1, dtype=np.float32)) if log else x).astype(float)


def _moments(_: Array, x: Array, *, log: bool, cross: bool) -> Array:
    """Sums in the first row; then sums of squares, or of all products."""
    x = _scale(x, log)
    return np.vstack([x.sum(axis=0), x.T @ x if cross else (x * x).sum(axis=0)])


def _project(
    _: Array, x: Array, v: Array, *, log: bool, mean: Array, loadings: Array, driving: Array
) -> Array:
    """Positions are centred, velocities never. The logarithm's chain rule divides by 1 + x."""
    v = finite(v[:, driving]).astype(float)
    if log:
        v /= 1.0 + x[:, driving]
    return np.stack([_scale(x, log) @ loadings - mean @ loadings, v @ loadings[driving]])

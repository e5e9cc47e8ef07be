"""Finding and reading the unsmoothed counts that lie beside the moments."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from anndata import AnnData
from scipy import sparse

from .._core.field.landmarks import Landmarks
from .._core.field.scaling import finite
from .._core.field.unsmoothed import UnsmoothedCounts
from .._core.vectors import TINY, Array, by_position, spaced
from . import columns, covariates, units
from .blocks import over_blocks
from .producers import MOMENTS, pair
from .scales import SAMPLE, Scale, sample, stated_base

LAYERS = ("spliced", "x_spliced", "mature")  # in any letter case; they come before X
UNSPLICED = ("unspliced", "x_unspliced", "nascent")
JUDGED = 60  # cells by which a matrix is told to hold counts
COMPARED = 600  # cells in which the counts are compared with the moments
VALUES = 2**25  # of the counts that are held, unless the landmarks alone have more
SAME_SCALE = 2.0  # the factor within which values and their local means rise together


def find_matrix(adata: AnnData, rows: Array, genes: Array) -> tuple[Any, Scale] | None:
    """The matrix of counts and its scale, if there is one, as some of the `rows` tell."""
    matrix = first_layer(adata, LAYERS, adata.X)
    rows = np.sort(rows[spaced(len(rows), JUDGED)])
    if matrix is None or not could_count(x := sample(matrix, rows, genes)):
        return None
    scale = Scale.of(x, "", stated_base(adata))
    return (matrix, scale) if scale.counted else None


def first_layer(adata: AnnData, names: tuple[str, ...], default: Any = None) -> Any:
    """The first of these layers that there is, in any letter case."""
    named = {str(name).lower(): name for name in sorted(adata.layers, key=str)}
    return next((adata.layers[named[name]] for name in names if name in named), default)


def could_count(x: Array) -> bool:
    """Whether all values are finite, and none is negative."""
    return bool(np.isfinite(x).all() and x.min() >= 0)


@dataclass(frozen=True)
class Unsmoothed:
    """A matrix of counts, and a sample of its cells in the genes of the PCA."""

    matrix: Any
    scale: Scale
    cells: Array  # a mask of those in the tree
    genes: Array
    rows: Array  # of the sample
    counts: Array  # of the sample, scaled to the totals of its moments
    moments: Array
    depth: Array  # of the sample, in molecules
    units: units.Units

    @classmethod
    def of(cls, adata: AnnData, moments: Any, cells: Array, genes: Array) -> Self | None:
        """None if there are no counts."""
        rows = np.flatnonzero(cells)
        if (found := find_matrix(adata, rows, genes)) is None:
            return None
        rows, (matrix, scale) = rows[spaced(len(rows), COMPARED)], found
        x, smooth = scale.linear(sample(matrix, rows, genes)), sample(moments, rows, genes)
        held = x.any(axis=1) & smooth.any(axis=1)
        if not could_count(x) or not held.any():
            return None
        x, smooth = x[held], smooth[held].astype(np.float32)
        total, unit = x.sum(axis=1), units.Units.of(packed := sparse.csr_matrix(x))
        scaled = (x * (smooth.sum(axis=1) / total)[:, None]).astype(np.float32)
        depth = total / unit.per_cell(packed)
        return cls(matrix, scale, cells, genes, rows[held], scaled, smooth, depth, unit)

    def among(self, chosen: Array) -> Self:
        """With only some of the genes."""
        counts, moments = self.counts[:, chosen], self.moments[:, chosen]
        return replace(self, genes=self.genes[chosen], counts=counts, moments=moments)

    def molecule(self, moments: Array) -> float:
        """The value of one molecule of a typical cell, in these moments of the sample."""
        return units.typical(moments.sum(axis=1) / self.depth)


def read_unsmoothed(
    adata: AnnData, params: Mapping[str, Any], names: Any, kept: Array, x: Array, marks: Landmarks
) -> UnsmoothedCounts | None:
    """The genes of these `names` in some of the `kept` cells, whose positions are `x`.

    There is nothing to read unless those are of moments. A matrix must hold whole counts, which
    may be normalised or logged, or `X` must hold the values that were averaged.
    """
    xkey, vkey = params.get("xkey"), params.get("vkey")
    genes = np.flatnonzero(adata.var_names.isin(list(names)))
    if xkey not in MOMENTS or not {xkey, vkey} <= set(adata.layers) or not len(genes):
        return None
    order = by_position(x)
    others = order[marks.differs(x)[order]]
    room = max(VALUES // len(genes) - len(marks.cells), 0)
    cells = np.r_[marks.cells, others[spaced(len(others), room)]]
    reader = _logged_counts if params["transform"] == "log1p" else _averaged_values
    if (found := reader(adata, params, kept[cells], kept[marks.cells], genes)) is None:
        return None
    values, v, live = found
    batch = np.zeros(len(cells), int)
    if params.get("batch_key") in list(adata.obs.columns):
        batch = columns.column(adata, "obs", params["batch_key"]).factorize()[0][kept[cells]]
    if names := [name for name in params.get("covariates", ()) if name in adata.obs.columns]:
        scores = np.zeros((len(cells), len(names)), np.float32)
        scores[live] = covariates.read(adata, names, kept[cells[live]])
        values -= scores @ covariates.slopes(values, scores, x[cells]).astype(np.float32)
    return UnsmoothedCounts.of(values, v, marks.anchor[cells], batch, x[marks.cells])


def _logged_counts(
    adata: AnnData, params: Mapping[str, Any], rows: Array, landmarks: Array, genes: Array
) -> tuple[Array, Array, Array] | None:
    """The logged normalised counts in some rows, their velocity, and which rows have counts."""
    if (found := find_matrix(adata, landmarks, genes)) is None:
        if (scale := _scale_of_x(adata, params["xkey"], landmarks, genes, logged=True)) is None:
            return None
        found = adata.X, scale
    matrix, scale = found
    factor = pair(adata, params["xkey"], params["vkey"]).factors(adata)[genes].astype(np.float32)
    work = partial(_block, factor, float(params.get("pseudocount", 1)))
    matrices = [matrix, adata.layers[params["xkey"]], adata.layers[params["vkey"]]]
    counts, v, depth = _in_order(work, matrices, rows, genes)
    if not could_count(counts):
        return None
    if scale.logged:
        np.exp(counts * np.float32(scale.log_base), out=counts)
        counts -= 1
    total = counts.sum(axis=1, keepdims=True)
    counts *= np.median(depth) / np.where(total > 0, total, 1)
    return np.log(counts + 1), v, depth > 0


def _averaged_values(
    adata: AnnData, params: Mapping[str, Any], rows: Array, landmarks: Array, genes: Array
) -> tuple[Array, Array, Array] | None:
    """For moments that were not logged: `X` in some rows, its velocity, and which have counts."""
    if _scale_of_x(adata, params["xkey"], landmarks, genes, logged=False) is None:
        return None
    factor = pair(adata, params["xkey"], params["vkey"]).factors(adata)[genes].astype(np.float32)
    values, v = _in_order(_as_they_are, [adata.X, adata.layers[params["vkey"]]], rows, genes)
    return (values, v * factor, np.ones(len(rows), bool)) if np.isfinite(values).all() else None


def _scale_of_x(
    adata: AnnData, xkey: str, rows: Array, genes: Array, *, logged: bool
) -> Scale | None:
    """The scale of `X`, which may be `logged`, if the moments are its local means. Then a cell's
    value differs from its moment, and rises with it at a slope near 1."""
    if adata.X is None:
        return None
    rows = np.sort(rows[spaced(len(rows), SAMPLE)])
    values, moments = (sample(matrix, rows, genes) for matrix in (adata.X, adata.layers[xkey]))
    if not np.isfinite(values).all() or np.allclose(values, moments):
        return None
    scale = Scale.of(values, "X", stated_base(adata)) if logged else Scale(0)
    departure = moments - moments.mean(axis=0, dtype=float)
    slope = (scale.linear(values) * departure).sum() / (np.square(departure).sum() + TINY)
    return scale if 1 / SAME_SCALE < slope < SAME_SCALE else None


def _in_order(
    work: Callable[..., tuple[Array, ...]], matrices: list[Any], rows: Array, genes: Array
) -> list[Array]:
    """What `work` makes of some rows, in their order. It returns its block's rows first."""
    place = np.full(matrices[0].shape[0], -1)
    place[rows] = np.arange(len(rows))
    blocks = over_blocks(work, None, matrices, place >= 0, genes)
    out = [np.empty((len(rows), *part.shape[1:]), np.float32) for part in blocks[0][1:]]
    for block_rows, *parts in blocks:
        for whole, part in zip(out, parts, strict=True):
            whole[place[block_rows]] = part
    return out


def _as_they_are(rows: Array, values: Array, v: Array) -> tuple[Array, ...]:
    return rows, values, finite(v)


def unscaling(adata: AnnData, moments: Any, cells: Array, genes: Array) -> Array | None:
    """For moments that were scaled gene by gene, the offsets and factors that take them back to
    the scale of the counts, by least squares; if there are counts."""
    if (found := find_matrix(adata, np.flatnonzero(cells), genes)) is None:
        return None
    matrix, scale = found
    sums = over_blocks(partial(_sums, scale), np.add, [matrix, moments], cells, genes)[0]
    y, x, xy, xx = np.nan_to_num(sums) / cells.sum()
    factor = np.maximum(xy - x * y, 0) / np.maximum(xx - x * x, 1e-30)
    return np.array([np.maximum(y - factor * x, 0), factor], np.float32)


def _sums(scale: Scale, _: Array, counts: Array, x: Array) -> Array:
    y, x = scale.linear(counts), x.astype(float)
    return np.array([part.sum(axis=0) for part in (y, x, x * y, x * x)])


def _block(
    factor: Array, pseudocount: float, rows: Array, counts: Array, x: Array, v: Array
) -> tuple[Array, ...]:
    """Also the moments' totals in molecules. Velocity follows the logarithm's chain rule."""
    x = np.maximum(x, 0)
    v = (finite(v) * factor / (pseudocount + x)).astype(np.float32)
    return rows, counts, v, x.sum(axis=1) / pseudocount

"""From layers of genes to principal components, in three passes over the cells."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .._check import FEWEST_CELLS, enough_cells
from .._core.field import batches, pca
from .._core.field.scaling import GeneScaling
from .._core.vectors import Array, spaced
from . import columns
from .blocks import over_blocks
from .counts import Unsmoothed, unscaling
from .producers import DEPTH, LINEAR, MOMENTS, RUN, Pair, made_from_pseudotime

FITTED_CELLS = 20_000  # from which the components are found
MOST_GENES = 2500  # the covariance matrix is genes x genes


class Remade(NamedTuple):
    """Better moments than the user's."""

    moments: Any
    cause: str
    ambient: Array | None  # what the user's have of each gene from ambient RNA, and these lack


Remake = Callable[[Unsmoothed, float], Remade | None]  # from the counts and the size of a molecule


@dataclass(frozen=True)
class Survey:
    """Which genes and cells can be used. All fields but the last two are by gene."""

    high: Array
    low: Array
    fractional: Array
    moving: Array
    in_run: Array  # runs x genes: whether a run of the recipe has any expression
    gaps: Array  # cells that have no velocity in this gene, though they do in others
    in_gaps: Array  # whether any of those has expression
    empty: Array  # rows with neither expression nor velocity
    totals: Array  # of each cell's expression

    @classmethod
    def of(cls, matrices: list[Any], cells: Array, genes: Array, run: Array) -> Self:
        work = partial(cls._of_block, run=run, n_runs=run.max() + 1)
        return over_blocks(work, cls._merge, matrices, cells, genes)[0]

    @property
    def patchy(self) -> Array:
        """The genes that were filtered out of some samples, whose zeros are no measurement."""
        return ~self.in_run.all(axis=0) | (self.gaps >= FEWEST_CELLS) & ~self.in_gaps

    @classmethod
    def _of_block(cls, rows: Array, x: Array, v: Array, *, run: Array, n_runs: int) -> Self:
        known, expressed = np.isfinite(v), x != 0
        moving, gap = known & (v != 0), ~known & known.any(axis=1, keepdims=True)
        return cls(
            x.max(axis=0).astype(float),
            x.min(axis=0).astype(float),
            (x != np.rint(x)).any(axis=0),
            moving.any(axis=0),
            np.array(
                [expressed.any(axis=0, where=(run[rows] == r)[:, None]) for r in range(n_runs)]
            ),
            gap.sum(axis=0, dtype=np.int32),
            (gap & expressed).any(axis=0),
            rows[~expressed.any(axis=1) & ~moving.any(axis=1)],
            x.sum(axis=1, dtype=float),
        )

    def _merge(self, other: Self) -> Self:
        return type(self)(
            np.maximum(self.high, other.high),
            np.minimum(self.low, other.low),
            self.fractional | other.fractional,
            self.moving | other.moving,
            self.in_run | other.in_run,
            self.gaps + other.gaps,
            self.in_gaps | other.in_gaps,
            np.r_[self.empty, other.empty],
            np.r_[self.totals, other.totals],
        )


@dataclass(frozen=True)
class Reading:
    """The cells in a small space, and how they were read."""

    space: pca.Space  # without the empty cells
    empty: Array  # which cells have no counts
    used: dict[str, Any]
    guess: str = ""
    centred: bool = False  # expression has negative values
    genes: Array | None = None  # the columns, if counts can be read beside them
    unsmoothed: Unsmoothed | None = None


def reduce_layers(
    adata: AnnData,
    pair: Pair,
    cells: Array,
    genes: Array,
    n_comps: int | None,
    transform: str | None,
    remake: Remake | None = None,
) -> Reading:
    """Survey the genes, find their principal components, and project on those."""
    xkey, vkey, kept = pair.xkey, pair.producer.vkey, np.flatnonzero(genes)
    expression, velocity = columns.layer(adata, xkey), adata.layers[vkey]
    if not genes.any():
        raise ValueError("`mask_var` leaves no genes. True keeps a gene.")
    if getattr(expression, "format", None) == "csr" and sparse.issparse(expression):
        held = np.zeros(adata.n_vars, bool)  # a large run of the recipe fills few of the genes
        held[expression.indices] = held[kept[0]] = True
        kept = kept[held[kept]]
    run, rescale = _recipe_runs(adata, cells, xkey)
    seen = Survey.of([expression, velocity], cells, kept, run)
    if not (known := np.isfinite(seen.high) & np.isfinite(seen.low)).all():
        raise ValueError(
            f"Expression ({xkey}) holds NaN or infinity, first in gene "
            f"{adata.var_names[kept[known.argmin()]]!r}. Mend it, or leave those cells or genes "
            "out with mask_obs= or mask_var=."
        )
    if not (varies := seen.high > seen.low).any():
        raise ValueError(f"Expression ({xkey}) is the same in every cell. Check the layer.")
    if xkey in MOMENTS and not (varies := varies & ~seen.patchy).any():
        raise ValueError("The samples share no fitted gene. Join their counts, then get velocity.")
    kept, factor = kept[varies], (seen.moving * pair.factors(adata)[kept])[varies]
    if not factor.any():
        raise ValueError(
            f"Velocity (layers[{vkey!r}]) is zero or NaN in every usable gene. Recompute "
            f"it, for example with vt.pp.recipe_velocity, and check var['{vkey}_genes']."
        )
    low, high = seen.low[varies], seen.high[varies]
    live = cells.copy()
    live[seen.empty] = False
    enough_cells(int(live.sum()))
    fitted = _representatives(live, seen.totals[live[cells]])
    n = int(fitted.sum())
    if (made := made_from_pseudotime(adata, vkey)) and xkey == "Ms":
        transform = transform or str(made["transform"])
    unscale = None
    if transform is None and xkey in MOMENTS and low.min() >= 0 and _has_unit_range(high):
        unscale = unscaling(adata, expression, live, kept)
        transform = None if unscale is None else "log1p"
    transform = transform or _guess_transform(xkey, low, high, bool(seen.fractional[varies].any()))
    if transform == "log1p" and seen.low.min() < 0:
        raise ValueError(
            f"{xkey} has negative values, so it cannot be logged. Use transform='none'."
        )
    scale = GeneScaling(transform == "log1p", rescale, unscale)
    used: dict[str, Any] = {"xkey": xkey, "vkey": vkey, "transform": transform}
    if made is not None:
        used["made_velocity"] = True
    counts, molecule = None, 1.0
    if xkey in MOMENTS and scale.log and (counts := Unsmoothed.of(adata, expression, live, kept)):
        used["pseudocount"] = molecule = counts.molecule(scale.linear(counts.rows, counts.moments))
    if molecule != 1:
        factors = np.ones(adata.n_obs, np.float32) if rescale is None else rescale
        scale = replace(scale, rescale=factors / np.float32(molecule))
    if len(kept) > MOST_GENES:
        sums = over_blocks(scale.squares, np.add, [expression], fitted, kept)[0] / n
        best = np.sort(np.lexsort([sums[0] ** 2 - sums[1], factor == 0])[:MOST_GENES])
        kept, factor = kept[best], factor[best]
        scale = replace(scale, unscale=None if unscale is None else unscale[:, best])
        counts = counts and counts.among(best)
    check_components(n_comps, len(kept), n)
    if (
        counts
        and remake
        and unscale is None
        and not run.any()
        and (new := remake(counts, molecule))
    ):
        expression, used["moments_retaken"] = new.moments, new.cause
        if new.ambient is not None:
            scale = replace(scale, offset=_steady_ratios(adata, vkey)[kept] * new.ambient)
    sums = over_blocks(scale.products, np.add, [expression], fitted, kept)[0] / n
    mean = sums[0]

    def project(loadings: Array) -> Array:
        work = partial(scale.project, mean=mean, loadings=loadings, factor=factor)
        both = np.concatenate(over_blocks(work, None, [expression, velocity], live, kept), axis=1)
        if run.any():
            both[0] = batches.blend(both[0], run[live])
        return both

    space = pca.reduce(sums[1:] - np.outer(mean, mean), n, project, n_comps)
    used["n_velocity_genes"] = int(np.count_nonzero(factor))
    beside = kept if unscale is None else None
    return Reading(space, ~live[cells], used, pair.guess, bool(low.min() < 0), beside, counts)


def _representatives(cells: Array, totals: Array) -> Array:
    """A mask of some of the `cells`. They are chosen by their totals, and so not by their order."""
    out = np.zeros_like(cells)
    out[np.flatnonzero(cells)[np.argsort(totals)[spaced(len(totals), FITTED_CELLS)]]] = True
    return out


def _steady_ratios(adata: AnnData, vkey: str) -> Array:
    """By how much a spliced count lowers each gene's velocity in scVelo's steady-state models; or
    0 if the velocity is of another model."""
    if (name := f"{vkey}_gamma") not in list(adata.var.columns):
        return np.zeros(adata.n_vars)
    return np.nan_to_num(columns.column(adata, "var", name).to_numpy(float))


def _recipe_runs(adata: AnnData, cells: Array, xkey: str) -> tuple[Array, Array | None]:
    """Which run of the recipe each cell is from, and factors that bring the runs to one depth."""
    run = np.zeros(adata.n_obs, int)
    if xkey == "Ms" and {RUN, DEPTH} <= set(adata.obs.columns):
        checksum = columns.column(adata, "obs", RUN)[cells]
        run[cells] = pd.factorize(checksum, use_na_sentinel=False)[0]
    if not run.any():
        return run, None
    depth = columns.column(adata, "obs", DEPTH)
    return run, (depth[cells].median() / depth).fillna(1).to_numpy(np.float32)


def check_components(n_comps: int | None, n_features: int, n_cells: int) -> None:
    """Refuse more components than the data have."""
    if n_comps is not None and n_comps > min(n_features, n_cells - 1):
        raise ValueError(
            f"`n_comps` is {n_comps}, but {n_cells} cells with {n_features} varying features "
            f"allow at most {min(n_features, n_cells - 1)}. Lower it, or leave it out."
        )


def _has_unit_range(high: Array) -> bool:
    return bool(high.max() <= 1 + 1e-6 and np.median(high) > 0.9)


def _guess_transform(xkey: str, low: Array, high: Array, fractional: bool) -> str:
    """Whether expression is on a linear scale, as velocity is, and so needs its logarithm."""
    scaled = low.min() < 0 or _has_unit_range(high)
    linear = xkey in LINEAR or not fractional or high.max() > 30
    return "log1p" if linear and not scaled else "none"

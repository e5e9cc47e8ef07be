"""Genes that change along a lineage, and genes that differ across a fork."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _check
from .._core.tree import Tree
from .._core.vectors import Array
from .._data.blocks import over_blocks
from .._data.genes import Genes
from .._data.normalisation import with_depth
from .._docs import shared
from .._stats.depth import beyond_depth
from .._stats.splines import Basis, SplineFit, f_test, sums
from .._store.access import deriving


@dataclass(frozen=True)
class _Group:
    """Cells to which one spline is fitted."""

    cells: Array
    time: Array
    basis: Basis


@shared
def rank_genes(
    adata: AnnData,
    *,
    layer: str | None = None,
    use_raw: bool | None = None,
    df: int = 6,
    n_jobs: int | None = None,
    key_added: str = "velotree",
    copy: bool = False,
) -> AnnData | None:
    """Test every gene for change along each lineage, and for a difference across each fork.

    Along a lineage, a cubic spline of pseudotime is tested against a constant. Across a fork,
    one spline for a branch and one for its siblings are tested against one for all. The p-values
    are optimistic for genes that built the tree, since the tree was chosen to order them.
    A lineage that merges is followed on past the merge, and cells past it are on neither side.

    {tested_counts}

    Parameters
    ----------
    {adata}
    {tested}
    df
        Number of basis functions in a spline, at least 4.
    {n_jobs}
    {write}

    Returns
    -------
    Writes ``uns["velotree"]["rank_genes"]``, which :func:`velotree.get.ranked_genes` reads.

    Examples
    --------
    >>> adata = vt.datasets.simulate("bifurcating", n_cells=400)
    >>> vt.tl.tree(adata, groupby="true_segment")
    >>> vt.tl.rank_genes(adata)
    >>> top = vt.get.ranked_genes(adata, lineage="B").head(10)
    >>> bool(adata.var["null"][top["gene"]].any())
    False
    """
    _check.whole("df", df, 4)
    with deriving(adata, key_added, copy=copy, n_jobs=n_jobs) as (result, tree):
        source = Genes(adata, layer, use_raw)
        branches = np.flatnonzero(tree.parent >= 0).tolist()
        groups = [_group(*tree.course(i), df) for i in range(len(tree.last))]
        for branch in branches:
            after = tree.from_segment(tree.parent[branch]) & (tree.of_cell != tree.parent[branch])
            for number, end in enumerate(tree.link_ends[:, 0]):
                if tree.onward[end] == number:
                    after &= ~_shared(tree, number, tree.parent[branch])
            own, whole = tree.from_segment(branch) & after, _group(after, tree.time, df)
            groups += [replace(whole, cells=own), replace(whole, cells=after & ~own)]
        rows = np.isin(np.arange(adata.n_obs), result.kept)
        work = partial(_block_sums, groups, result.kept, source.size_factors)
        totals = over_blocks(work, _add, [source.matrix], rows)[0]
        if not all(np.isfinite(total).all() for total in totals):
            raise ValueError(f"{source.what} holds NaN or infinity. Use another layer.")

        tables, n = [], len(tree.last)
        for segment, group, total in zip(tree.last, groups, totals, strict=False):
            tables.append(_along(group, total).assign(test="lineage", segment=segment))
        for i, branch in enumerate(branches):
            pair = slice(n + 2 * i, n + 2 * i + 2)
            tables.append(_across(groups[pair], totals[pair]).assign(test="fork", segment=branch))
        genes = source.ids
        table = pd.concat([part.assign(gene=genes) for part in tables], ignore_index=True)
        result.begin("rank_genes")
        columns = {
            name: table[name].to_numpy(object if name in ("test", "gene") else None)
            for name in table
        }
        result.put_findings("rank_genes", columns)
    return result.adata if copy else None


def _group(cells: Array, time: Array, df: int) -> _Group:
    return _Group(cells, time, Basis.on(time[cells] if cells.any() else time, df))


def _shared(tree: Tree, link: int, fork: int) -> Array:
    """The cells that a merge makes part of two sides of a fork."""
    sides = tree.above[tree.parent == fork][:, tree.link_ends[link]]
    return tree.after_merge(link) & (sides.any(axis=1).sum() == 2)


def _block_sums(
    groups: list[_Group], kept: Array, factors: Array | None, rows: Array, y: Array
) -> list[Array]:
    """For each group a spline's sums, with depth as a last gene; and a row of products with it."""
    cells, found = np.searchsorted(kept, rows), []
    with np.errstate(invalid="ignore"):
        y = with_depth(y, rows, factors)
        for group in groups:
            inside = group.cells[cells]
            design, own = group.basis(group.time[cells[inside]]), y[inside]
            products = np.r_[np.zeros(design.shape[1]), own[:, -1] @ own]
            found.append(np.vstack([sums(design, own), products]))
    return found


def _add(a: list[Array], b: list[Array]) -> list[Array]:
    return [left + right for left, right in zip(a, b, strict=True)]


def _fit(total: Array) -> tuple[SplineFit, Array, Array]:
    """A spline, and the squares and products with depth around it and around a constant."""
    fit, p = SplineFit.of(total[:-1]), len(total) - 2
    moments, products = total[:p, p:], total[-1, p:]
    level = moments.sum(axis=0)
    spline = fit.residual, products - fit.coefficients[:, -1] @ moments
    constant = fit.total, products - level[-1] * level / max(fit.n_cells, 1)
    return fit, np.array(spline), np.array(constant)


def _test(small: Array, large: Array, gained: int, left: int) -> tuple[Array, Array]:
    """The F test of nested models, with depth as a covariate in both if it varies."""
    left -= int(large[0, -1] > 0)
    return f_test(beyond_depth(*small), beyond_depth(*large), gained, left)


def _along(group: _Group, total: Array) -> pd.DataFrame:
    """The effect is the fitted curve's largest departure from its start."""
    fit, spline, constant = _fit(total)
    grid = np.quantile(group.time[group.cells] if fit.n_cells else 0, np.linspace(0.02, 0.98, 30))
    change = fit.predict(group.basis(grid))
    change -= change[0].copy()
    effect = np.take_along_axis(change, np.abs(change).argmax(axis=0)[None], axis=0)[0]
    return _table(effect[:-1], *_test(constant, spline, fit.rank - 1, fit.n_cells - fit.rank))


def _across(groups: list[_Group], totals: list[Array]) -> pd.DataFrame:
    """The effect is the branch's lead over its siblings, each in the later half of its time."""
    (own, around_own, _), (rest, around_rest, _) = map(_fit, totals)
    both, around_both, _ = _fit(totals[0] + totals[1])

    def late(fit: SplineFit, group: _Group) -> Array:
        start, end = np.quantile(group.time[group.cells] if fit.n_cells else 0, [0, 0.98])
        return fit.predict(group.basis(np.linspace((start + end) / 2, end, 10))).mean(axis=0)

    effect = late(own, groups[0]) - late(rest, groups[1])
    rank = own.rank + rest.rank
    tested = _test(around_both, around_own + around_rest, rank - both.rank, both.n_cells - rank)
    return _table(effect[:-1], *tested)


def _table(effect: Array, f: Array, p: Array) -> pd.DataFrame:
    from scipy.stats import false_discovery_control

    adjusted = false_discovery_control(p)
    return pd.DataFrame({"effect": effect, "score": f, "pval": p, "pval_adj": adjusted})

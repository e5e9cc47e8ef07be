"""New cells on a reference's tree."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from anndata import AnnData

from .._accessors import accepting_accessors
from .._core.curves.traced import Pasts
from .._core.field import landmarks
from .._core.tree import Tree
from .._core.vectors import Array, dot, nearest, unit
from .._data.blocks import over_blocks
from .._data.checksums import digest
from .._data.gene_matching import Match
from .._data.producers import SMOOTHED
from .._docs import shared
from .._stats import mapping
from .._stats.novelty import familiarity
from .._stats.stages import stages
from .._store.access import read, writing
from .._store.entries import Input
from .._store.refits import begin_placing
from .._store.result import Result
from .._store.trees import load_tree, save_fates, save_tree
from . import _fates, _warnings
from ._cargo import Cargo

ALL_UP_TO = 12_000  # cells of a reference; of more, its landmarks are used


@accepting_accessors
@shared
def ingest(
    adata: AnnData,
    adata_ref: AnnData,
    *,
    obs: str | Sequence[str] | None = None,
    basis: str | Sequence[str] | None = None,
    gene_symbols: str | None = None,
    key: str = "velotree",
    n_jobs: int | None = None,
    key_added: str = "velotree",
    copy: bool = False,
) -> AnnData | None:
    """Place new cells on the tree of a reference, which is not changed.

    Genes are matched by name, in any letter case. Those that the query has padded with zeros count
    as missing. Both are read from the layer that the tree was built on if the query has it, and
    otherwise from ``X``, as counts or as their logarithm. The query needs no velocity. It is taken
    as one batch: a factor on each gene that its familiar cells agree on is divided out.

    Parameters
    ----------
    adata
        The query.
    adata_ref
        The reference, with its tree and its expression.
    obs
        Columns of the reference's ``obs`` to carry over: the commonest label among a cell's
        nearest, or their mean of a fractional number. Their colours come too. If the query has a
        column of that name, the new one is ``velotree_ingested_{name}``.
    basis
        Keys of the reference's ``obsm`` to carry over, such as ``"umap"``. If the query has its
        own, the new one is ``X_velotree_ingested_umap``.
    gene_symbols
        Column of ``var`` with the names to match, in the query, the reference or both.
    key
        The `key_added` of the reference's tree.
    {n_jobs}
    {write}

    Returns
    -------
    Writes ``obs["velotree_pseudotime"]``, ``obs["velotree_segment"]``,
    ``obsm["velotree_lineages"]``, the keys of :func:`velotree.tl.fates` and
    ``obsm["X_velotree"]`` in the reference's terms, and
    ``obs["velotree_novelty"]``: about 1 for a cell like the reference's, and over 2 for one that
    is not, whose place means little. ``obs["velotree_confidence"]``, from 0 to 1, is the share of
    a cell's nearest that agree on its least sure label, or without labels on its segment; it falls
    for a novel cell. The pictures, tables and tests work on the query, but it has no tree of cells.

    Examples
    --------
    >>> cells = vt.datasets.simulate("bifurcating", n_cells=600)
    >>> reference, query = cells[:500].copy(), cells[500:].copy()
    >>> vt.tl.tree(reference, groupby="true_segment")
    >>> vt.tl.ingest(query, reference)
    >>> sorted(query.obsm["velotree_lineages"])
    ['B', 'C']
    """
    ref = read(adata_ref, key, "lineages", "pseudotime", "tree")
    with writing(adata, key_added, copy=copy, n_jobs=n_jobs) as result:
        if not adata.n_obs or (adata is adata_ref and key == key_added and not copy):
            raise ValueError("The query must have cells, and not be the reference itself.")
        tree, cargo = load_tree(ref), Cargo.of(ref, result, obs, basis)
        cells = (
            np.arange(len(ref.kept)) if len(ref.kept) <= ALL_UP_TO else np.sort(ref.landmarks.cells)
        )
        cells = cells[tree.of_cell[cells] != tree.idle]
        match = Match.of(
            adata,
            ref.adata,
            # A tree on new moments does not follow from the stored ones.
            xkey="X" if "moments_retaken" in ref.params else ref.params.get("xkey", "X"),
            left_out=ref.input.left_out,
            rows=ref.kept[cells],
            kind=tree.of_cell[cells],
            symbols=gene_symbols,
        )
        target = ref["position"][cells]
        atlas = mapping.Atlas.of(match.ours, target, ref.weights, smoothed=match.xkey in SMOOTHED)
        atlas = atlas.for_batch(match.theirs, stages(tree)[cells])

        vkey = ref.params.get("vkey")
        moving = match.xkey == ref.params.get("xkey") and vkey is not None and vkey in adata.layers
        matrices = [match.matrix, *([adata.layers[vkey]] if moving else [])]
        work, every = partial(_project, match, atlas), np.ones(adata.n_obs, bool)
        blocks = over_blocks(work, None, matrices, every, match.genes)
        x, index, novelty, v = map(np.concatenate, zip(*blocks, strict=True))

        placed = _place(result, ref, tree, x + target.mean(axis=0), v, cells[index])
        shares = cargo.deliver(result, ref.kept[cells[index]])
        agreed = np.min(shares or [mapping.elect(tree.of_cell[cells[index]])[1]], axis=0)
        result["novelty"], result["confidence"] = novelty, agreed * familiarity(novelty)
        result.note("params", xkey=match.xkey, n_shared_genes=len(match.order))
        result.note("quality", batch_shift=float(np.std(np.log2(atlas.scaling.fold))))
        result.note("diagnostics", **_warnings.of_novelty(novelty, result.key("novelty")))
        result.warn_of("reduce")
        chances, like = _fates.among_landmarks(ref, tree), ref.landmarks.anchor[cells[index]]
        save_fates(
            result, placed, _weighted_mean(chances, like, mapping.vote(tree, cells[index])[2])
        )
    return result.adata if copy else None


def _project(
    match: Match, atlas: mapping.Atlas, _: Array, block: Array, *velocity: Array
) -> tuple[Array, ...]:
    """The places of some cells, and their velocity in the reference's space."""
    if not np.isfinite(block := block[:, match.order]).all():
        raise ValueError(f"The query's {match.xkey} holds NaN or infinity. Drop those cells.")
    placed = atlas.place(counts := match.counts(block))
    if not velocity:
        return *placed, 0 * placed.position
    v = atlas.scaling.rates(counts, match.rates(block, velocity[0][:, match.order]))
    return *placed, v @ atlas.coefficients


def _place(result: Result, ref: Result, tree: Tree, x: Array, v: Array, index: Array) -> Tree:
    """Stage the place of each cell, and the curve and features of its nearest reference cell.
    `index` has each cell's nearest. Return the reference's tree with these cells on it."""
    x, v, like = x.astype(np.float32), v.astype(np.float32), index[:, 0]
    marks = landmarks.select(x, v, ref.weights, None, np.random.default_rng(0))
    borrowed = tree.landmarks.anchor[like[marks.cells]]  # the reference's landmark for each of ours

    # The tips and the ends of the links become the new cells that are nearest to them.
    ends = nearest(ref["position"][np.r_[tree.tips, tree.link_cells.ravel()]], x, 1)[:, 0]
    tips, link_cells = ends[: len(tree.tips)], ends[len(tree.tips) :].reshape(-1, 2)
    links = [
        replace(link, tail=tail, head=head, cells=np.flatnonzero(np.isin(borrowed, link.cells)))
        for link, (tail, head) in zip(tree.links, marks.anchor[link_cells].tolist(), strict=True)
    ]
    segment, time, weight = mapping.vote(tree, index)
    placed = replace(
        tree,
        fixed_spans=np.column_stack(tree.spans),
        tips=tips,
        of_cell=segment,
        time=time,
        weights=_weighted_mean(tree.weights, index, weight),
        landmarks=marks,
        flow_score=None,
        edges=None,
        fitted_edges=None,
        is_placed=True,
        candidates=[],
        links=links,
        link_cells=link_cells,
        bridges=tree.bridges[:0],
    )

    result.kept = np.arange(len(x))
    begin_placing(result, ref)
    result["position"], result["velocity"], result["varifold"] = x, v, ref["varifold"][like]
    result.weights, result.input = ref.weights, Input(cells=digest(x), is_placed=True)
    result.pasts = pasts = Pasts(ref.pasts.curves.take(borrowed))
    heading = pasts.curves.headings()[marks.anchor]
    result["agreement"] = np.where(v.any(axis=1), dot(unit(v * ref.weights), heading), np.nan)
    result["outlier"] = np.zeros(len(x), bool)
    save_tree(result, placed)
    if ref.has("phase"):
        turn = np.exp(1j * ref["phase"][index])
        on = np.isfinite(turn).mean(axis=1) > 0.5
        result["phase"] = np.where(on, np.angle(np.nansum(turn, axis=1)) % (2 * np.pi), np.nan)
    kept = {name: ref.params[name] for name in ("flavor", "groupby") if name in ref.params}
    result.note("params", **kept, n_comps=x.shape[1])
    return placed


def _weighted_mean(values: Array, index: Array, weight: Array) -> Array:
    return np.asarray(sum(w[:, None] * values[i] for w, i in zip(weight.T, index.T, strict=True)))

"""New cells on a reference's tree."""

from functools import partial

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.field import landmarks
from .._core.lineages.segments import Segments
from .._core.vectors import Array, dot, nearest, unit
from .._docs import shared
from .._io.blocks import over_blocks
from .._io.fingerprint import digest
from .._io.matching import Match
from .._io.result import Result
from .._stats import mapping
from .._steps import diagnose
from .._steps.run import editing, warn_of

ALL_UP_TO = 12_000  # cells of a reference; of more, its landmarks are used
RECORD = {"given": "{}", "lends": "{}", "by_user": False, "seed": 0}


@shared
def ingest(
    adata: AnnData,
    adata_ref: AnnData,
    *,
    key: str = "velotree",
    n_jobs: int | None = None,
    key_added: str = "velotree",
    copy: bool = False,
) -> AnnData | None:
    """Place new cells on the tree of a reference, which is not changed.

    Genes are matched by name. Both are read from the layer that the tree was built on if the query
    has it, and otherwise from ``X``, as counts or as their logarithm. The query needs no velocity,
    and its place does not depend on any. No batch effect is removed.

    Parameters
    ----------
    adata
        The query.
    adata_ref
        The reference, with its tree and its expression.
    key
        The `key_added` of the reference's tree.
    {n_jobs}
    {write}

    Returns
    -------
    Writes ``obs["velotree_pseudotime"]``, ``obs["velotree_segment"]``,
    ``obsm["velotree_lineages"]`` and ``obsm["X_velotree"]`` in the reference's terms, and
    ``obs["velotree_novelty"]``: about 1 for a cell like the reference's, and over 2 for one that
    is not, whose place means little. The pictures, tables and tests work on the query, but it has
    no tree of cells.

    Examples
    --------
    >>> cells = vt.datasets.simulate("bifurcating", n_cells=600)
    >>> reference, query = cells[:500].copy(), cells[500:].copy()
    >>> vt.tl.tree(reference, groupby="true_segment")
    >>> vt.tl.ingest(query, reference)
    >>> sorted(query.obsm["velotree_lineages"])
    ['B', 'C']
    """
    ref = Result.current(adata_ref, key, "lineages", "pseudotime", "tree")
    with editing(adata, key_added, copy=copy, n_jobs=n_jobs) as result:
        if not adata.n_obs or (adata is adata_ref and key == key_added and not copy):
            raise ValueError("The query must have cells, and not be the reference itself.")
        tree = ref.segments()
        cells = (
            np.arange(len(ref.kept)) if len(ref.kept) <= ALL_UP_TO else np.sort(ref.landmarks.cells)
        )
        cells = cells[tree.of_cell[cells] != tree.idle]
        match = Match.of(adata, ref, ref.kept[cells])
        centre, target = match.ours.mean(axis=0), ref["position"][cells].astype(float)
        ours = match.ours - centre
        maps = mapping.ridge(ours, target), mapping.joint_axes(ours, match.theirs - centre)

        vkey = ref.params.get("vkey")
        moving = match.xkey == ref.params.get("xkey") and vkey is not None and vkey in adata.layers
        matrices = [match.query.matrix, *([adata.layers[vkey]] if moving else [])]
        work, every = partial(_project, match, centre, maps), np.ones(adata.n_obs, bool)
        blocks = over_blocks(work, None, matrices, every, match.query.genes)
        x, joint, v = map(np.concatenate, zip(*blocks, strict=True))
        if not np.isfinite(x).all():
            raise ValueError(f"The query's {match.xkey} holds NaN or infinity. Drop those cells.")
        k = min(mapping.NEIGHBOURS, len(cells))
        index = cells[nearest(x * ref.weights, ours @ maps[0] * ref.weights, k)]
        novelty = mapping.novelty(ours @ maps[1], joint)

        _write(result, ref, tree, x + target.mean(axis=0), v, index)
        result["novelty"] = novelty
        result.note("params", xkey=match.xkey, n_shared_genes=len(match.order))
        result.note("diagnostics", **diagnose.novelty_doubts(novelty, result.key("novelty")))
        warn_of(result, "reduce")
    return result.adata if copy else None


def _project(
    match: Match, centre: Array, maps: tuple[Array, Array], _: Array, block: Array, *velocity: Array
) -> tuple[Array, Array, Array]:
    """Position in the reference's space and in the joint one, and velocity in the first."""
    z = match.query.position(block)[:, match.order] - centre
    x = z @ maps[0]
    v = match.query.velocity(block, *velocity)[:, match.order] @ maps[0] if velocity else 0 * x
    return x, z @ maps[1], v


def _write(result: Result, ref: Result, tree: Segments, x: Array, v: Array, index: Array) -> None:
    """Stage the place of each cell, and the curve and features of its nearest reference cell."""
    x, v, like = x.astype(np.float32), v.astype(np.float32), index[:, 0]
    segment, time, weight = mapping.vote(tree, index)
    marks = landmarks.select(x, v, ref.weights, None, np.random.default_rng(0))
    result.kept = np.arange(len(x))
    result.begin("reduce", RECORD)
    for step in ("curves", "dissimilarity", "lineages", "pseudotime"):
        result.uns["steps"][step] = RECORD | {"wrote": ""}
    placed = {"end": tree.spans[1], "link_ends": tree.link_ends, "idle": tree.idle}
    own = ref.landmarks.anchor[like[marks.cells]]
    curves = ref.curves.take(own)
    ends = np.array([(link.tail, link.head) for link in tree.links], int).reshape(-1)
    closest = nearest(ref["position"][np.r_[ref.uns["segments"]["tip"], ends]], x, 1)[:, 0]
    result.uns.update(
        landmarks=marks.cells,
        anchor=marks.anchor,
        weights=ref.weights,
        input={"cells": digest(x), "placed": placed},
        curves={"points": curves.points, "offsets": curves.offsets},
        segments=ref.uns["segments"]
        | {
            "name": np.array(tree.names, object),
            "tip": closest[: len(tree.last)],
            "link_ends": closest[len(tree.last) :].reshape(-1, 2),
        },
    )
    if tree.links:
        stored = ref.uns["links"]
        result.uns["links"] = {name: stored[name] for name in ("is_cycle", "strength")}
        result.uns["links"] |= {
            "ends": marks.anchor[result.uns["segments"]["link_ends"]],
            "cells": stored["cells"][:, own],
        }
    result["position"], result["velocity"], result["varifold"] = x, v, ref["varifold"][like]
    heading = curves.headings()[marks.anchor]
    result["agreement"] = np.where(v.any(axis=1), dot(unit(v * ref.weights), heading), np.nan)
    result["outlier"], result["pseudotime"] = np.zeros(len(x), bool), time
    result["segment"] = pd.Categorical.from_codes(segment, tree.names)
    lineages = ref["lineages"]
    mixed = sum(
        share[:, None] * lineages[cell] for share, cell in zip(weight.T, index.T, strict=True)
    )
    result["lineages"] = pd.DataFrame(mixed, columns=tree.lineages)
    if ref.has("phase"):
        turn = np.exp(1j * ref["phase"][index])
        on = np.isfinite(turn).mean(axis=1) > 0.5
        result["phase"] = np.where(on, np.angle(np.nansum(turn, axis=1)) % (2 * np.pi), np.nan)
    kept = {name: ref.params[name] for name in ("flavor", "groupby") if name in ref.params}
    result.note("params", **kept, n_comps=x.shape[1])

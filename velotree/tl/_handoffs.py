"""The tree in the keys of PAGA, CellRank and scFates."""

import numpy as np
import pandas as pd
from anndata import AnnData

from .._accessors import accepting_accessors
from .._core import forests
from .._core.tree import Tree
from .._core.vectors import Array, dot, norm
from .._docs import shared
from .._store import handoffs
from .._store.access import deriving
from .._store.freshness import require
from .._store.result import Result
from ._fates import probabilities

TERMINAL_CELLS = 30  # as many as CellRank takes for a state
NODE_SPACING = 0.025  # pseudotime between scFates' principal points


@accepting_accessors
@shared
def to_paga(
    adata: AnnData, *, overwrite: bool = False, key: str = "velotree", copy: bool = False
) -> AnnData | None:
    """Write the segments as a PAGA graph.

    A merge is an edge too, but not in ``connectivities_tree``. Draw it with
    ``sc.pl.paga(adata, transitions="transitions_confidence")``.

    Parameters
    ----------
    {adata}
    {handoff}

    Returns
    -------
    Writes ``uns["paga"]``, and the sizes and colours of the segments.
    """
    with deriving(adata, key, copy=copy, n_jobs=1) as (result, tree):
        branches = np.zeros((len(tree), len(tree)))  # PAGA's order is [child, parent]
        children = np.flatnonzero(tree.parent >= 0)
        branches[children, tree.parent[children]] = 1
        flows = branches.copy()
        for link, (source, target) in zip(tree.links, tree.link_ends, strict=True):
            if source != target:
                flows[target, source] = link.strength
        handoffs.save_paga(result, tree, branches, flows, overwrite)
    return result.adata if copy else None


@accepting_accessors
@shared
def to_cellrank(
    adata: AnnData, *, overwrite: bool = False, key: str = "velotree", copy: bool = False
) -> AnnData | None:
    """Write the fates as CellRank's terminal states, with the chances of `tl.fates`.

    Pass ``time_key="velotree_pseudotime"`` to CellRank's ``PseudotimeKernel`` and gene trends.
    CellRank's ``CFLARE`` estimator reads the states and their probabilities::

        vt.tl.to_cellrank(adata)
        kernel = cr.kernels.PseudotimeKernel(adata, time_key="velotree_pseudotime")
        kernel.compute_transition_matrix().write_to_adata()
        drivers = cr.estimators.CFLARE.from_adata(adata, "T_fwd").compute_lineage_drivers()

    Parameters
    ----------
    {adata}
    {handoff}

    Returns
    -------
    Writes ``obsm["lineages_fwd"]`` and ``obs["term_states_fwd"]``, with their colours,
    memberships and macrostates. Only fates are terminal, and not a tip that merges. Of a single
    fate CellRank finds the drivers by a stationary distribution, so
    ``uns["eigendecomposition_fwd"]`` then holds one that rises with pseudotime. In that case
    ``GPCCA`` can read them too, by ``uns["coarse_fwd"]``: delete that before you go to R.
    """
    with deriving(adata, key, copy=copy, n_jobs=1) as (result, tree):
        _require_every_cell(result, "CellRank")
        chances = probabilities(result, tree)
        if tree.idle >= 0:
            chances = np.c_[np.nan_to_num(chances), tree.of_cell == tree.idle]
        state = np.full(len(chances), -1)
        for fate, name in enumerate(handoffs.terminal_states(tree)):
            cells = tree.cells_on(tree.names.index(name))
            merit = tree.time[cells] * chances[cells, fate]
            state[cells[np.argsort(merit)[-TERMINAL_CELLS:]]] = fate
        handoffs.save_cellrank(result, tree, chances, state, overwrite)
    return result.adata if copy else None


@accepting_accessors
@shared
def to_scfates(
    adata: AnnData, *, overwrite: bool = False, key: str = "velotree", copy: bool = False
) -> AnnData | None:
    """Write the segments as a rooted principal graph, ready for ``scf.tl.pseudotime``.

    Parameters
    ----------
    {adata}
    {handoff}

    Returns
    -------
    Writes ``uns["graph"]`` and ``obsm["X_R"]``.
    """
    with deriving(adata, key, copy=copy, n_jobs=1) as (result, tree):
        _require_every_cell(result, "scFates")
        require(result, "tree")
        if (tree.parent < 0).sum() > 1:
            raise ValueError(
                "scFates takes one tree, and this is a forest. Take one out with vt.get.subtree."
            )
        points, above, owner, membership = _principal_points(tree, result["position"])
        child = np.flatnonzero(above >= 0)
        adjacency = np.zeros((len(points),) * 2, int)
        adjacency[child, above[child]] = adjacency[above[child], child] = 1
        time = forests.accumulate(above, norm(points - points[above]) + 1e-6)
        to = np.array([np.flatnonzero(owner == s)[-1] for s in range(len(tree))])
        start = np.where(tree.parent < 0, 0, to[tree.parent])
        number = np.arange(1, len(tree) + 1)
        segments = {"n": number.astype(str), "from": start, "to": to, "d": time[to] - time[start]}
        nodes = {"PP": np.arange(len(points)), "time": time, "seg": number[owner].astype(str)}
        graph = {
            "B": adjacency,
            "F": points.T,
            "tips": np.flatnonzero(adjacency.sum(axis=0) == 1),
            "forks": np.flatnonzero(adjacency.sum(axis=0) > 2),
            "root": 0,
            "pp_info": pd.DataFrame(nodes),
            "pp_seg": pd.DataFrame(segments, index=number),
            "metrics": "euclidean",
            "method": "ppt",
        }
        handoffs.save_scfates(result, graph, membership, overwrite)
    return result.adata if copy else None


def _require_every_cell(result: Result, tool: str) -> None:
    if len(result.kept) < result.adata.n_obs:
        raise ValueError(
            f"{tool} cannot take the cells that mask_obs or an edit left out. Drop them first: "
            f"adata = adata[adata.obs[{result.key('pseudotime')!r}].notna()].copy()"
        )


def _principal_points(tree: Tree, position: Array) -> tuple[Array, Array, Array, Array]:
    """Points along the segments, the point before each, its segment, and cells x points."""
    points: list[Array] = []
    above, owner, ends, columns = [], [], {-1: -1}, []
    for s in range(len(tree)):
        stages = tree.stretches(s, NODE_SPACING)
        times = np.array([np.median(tree.time[cells]) for cells in stages])
        line = np.array([_mode(position[cells].astype(float)) for cells in stages])
        own = tree.of_cell == s
        columns += [own * np.interp(tree.time, times, hat) for hat in np.eye(len(times))]
        if s not in tree.last:
            # The fork is a point that no cell owns, since scFates would guess their segment.
            after = np.flatnonzero(tree.from_segment(s) & ~own)
            first = after[np.argsort(tree.time[after])[:10]]
            line = np.vstack([line, (line[-1] + position[first].mean(axis=0)) / 2])
            columns.append(np.zeros(len(own)))
        above += [ends[tree.parent[s]], *range(len(points), len(points) + len(line) - 1)]
        points += list(line)
        owner += [s] * len(line)
        ends[s] = len(points) - 1
    nodes, membership = np.array(points), np.column_stack(columns)
    # scFates draws a point at the mean of its cells, so each needs some, however faintly.
    for node in np.flatnonzero(~membership.any(axis=0)):
        membership[np.argsort(norm(position - nodes[node]))[:10], node] = 1e-9
    return nodes, np.array(above), np.array(owner), membership


def _mode(points: Array) -> Array:
    """By mean shift. A mean could fall between two clusters."""
    centre = np.median(points, axis=0)
    for _ in range(5):
        squared = dot(points - centre, points - centre)
        weight = np.exp(-squared / (2 * np.median(squared) + 1e-100))
        centre = weight @ points / weight.sum()
    return np.asarray(centre)

"""The keys of PAGA, CellRank and scFates: writing a tree to them, and finding it there again."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy.sparse import csr_matrix

from .._core.tree import Tree
from .._core.vectors import Array
from .._data import columns
from . import colors
from .fields import Place, holds
from .keys import COLORS, DEFAULT_STEM, SIZES
from .result import Result
from .trees import category_order

PAGA = ("uns", "paga")
GRAPH, MEMBERSHIP = ("uns", "graph"), ("obsm", "X_R")  # of scFates
# Of CellRank
TERMINAL, MACROSTATES = "term_states_fwd", "macrostates_fwd"
CHANCES, TERMINAL_CHANCES = ("obsm", "lineages_fwd"), ("obs", "term_states_fwd_probs")
COARSE, SPECTRUM = ("uns", "coarse_fwd"), ("uns", "eigendecomposition_fwd")
OWNER = (
    "uns",
    "lineages_fwd_tree",
)  # the stem of the tree that was handed over, unless the default


def save_paga(result: Result, tree: Tree, branches: Array, flows: Array, overwrite: bool) -> None:
    """Stage the edges of the tree, and those with the links too, each as [child, parent]."""
    groups, order = result.key("segment"), category_order(result, tree)
    labels = [tree.names[s] for s in order]
    directed = csr_matrix(flows[np.ix_(order, order)])
    paga = {
        "groups": groups,
        "connectivities": directed.maximum(directed.T),
        "connectivities_tree": csr_matrix(branches[np.ix_(order, order)]),
        "transitions_confidence": directed,
    }
    _hand_over(result, {PAGA: paga}, overwrite)
    result.stage(("uns", SIZES.format(groups)), tree.sizes[order])
    result.stage(("uns", COLORS.format(groups)), colors.as_hex(result, tree, labels))
    result["segment"] = pd.Categorical.from_codes(np.argsort(order)[tree.of_cell], labels)


def terminal_states(tree: Tree) -> list[str]:
    """The fates. CellRank takes no NaN, so the cells without counts end where they are."""
    return tree.fates if tree.idle < 0 else [*tree.fates, tree.names[tree.idle]]


def save_cellrank(
    result: Result, tree: Tree, chances: Array, state: Array, overwrite: bool
) -> None:
    """Stage each cell's chance of each of the `terminal_states`, and the one that it is in."""
    names = terminal_states(tree)

    def states_as(key: str) -> dict[Place, Any]:
        values = (
            pd.Categorical.from_codes(state, names),
            chances.copy(),
            colors.as_hex(result, tree, names),
        )
        return dict(zip(_places_of_states(key), values, strict=True))

    wanted = {CHANCES: chances, TERMINAL_CHANCES: chances.max(axis=1) * (state >= 0)}
    wanted |= states_as(TERMINAL)
    optional = [states_as(MACROSTATES), {SPECTRUM: {}}]
    if len(names) == 1:  # CellRank then reads a stationary distribution
        optional[1] = {SPECTRUM: {"stationary_dist": tree.time / (tree.time.sum() or 1)}}
        start = pd.DataFrame({"coarse_init_dist": [1.0]}, names)
        optional[0][COARSE] = AnnData(np.eye(1), obs=start)
    if overwrite:
        result.remove([COARSE, OWNER])
    if result.stem != DEFAULT_STEM:
        result.stage(OWNER, result.stem)
    for values in optional:
        if overwrite or not _taken(result, values):  # the user's own stay
            wanted |= values
    _hand_over(result, wanted, overwrite)


def save_scfates(result: Result, graph: dict[str, Any], membership: Array, overwrite: bool) -> None:
    """Stage a principal graph in the space of our positions, and cells x its points."""
    space = {"use_rep": result.key("position"), "ndims_rep": len(graph["F"])}
    _hand_over(result, {GRAPH: graph | space, MEMBERSHIP: membership}, overwrite)


def _hand_over(result: Result, values: dict[Place, Any], overwrite: bool) -> None:
    if (taken := _taken(result, values)) and not overwrite:
        raise ValueError(
            f"adata already has {' and '.join(taken)}. Pass overwrite=True to replace."
        )
    for place, value in values.items():
        result.stage(place, value)


def _taken(result: Result, values: dict[Place, Any]) -> list[str]:
    return [f"{slot}[{key!r}]" for slot, key in values if holds(result.adata, (slot, key))]


def _places_of_states(key: str) -> list[Place]:
    return [("obs", key), ("obsm", f"{key}_memberships"), ("uns", COLORS.format(key))]


def _paga_keys(result: Result) -> list[Place]:
    groups = result.key("segment")
    return [PAGA, ("uns", SIZES.format(groups))] if _says(result, PAGA, "groups", groups) else []


def _scfates_keys(result: Result) -> list[Place]:
    return [GRAPH, MEMBERSHIP] if _says(result, GRAPH, "use_rep", result.key("position")) else []


def _cellrank_keys(result: Result) -> list[Place]:
    """CellRank's own memberships are never its fate probabilities, and ours are. That outlasts a
    renaming and a subset of the cells."""
    adata, (_, memberships, _) = result.adata, _places_of_states(TERMINAL)
    if not holds(adata, CHANCES) or not holds(adata, memberships):
        return []
    chances, own = (columns.embedding(adata, key) for _, key in (CHANCES, memberships))
    if str(adata.uns.get(OWNER[1], DEFAULT_STEM)) != result.stem or not np.array_equal(
        chances, own
    ):
        return []
    of_states = _places_of_states(TERMINAL) + _places_of_states(MACROSTATES)
    return [CHANCES, TERMINAL_CHANCES, COARSE, SPECTRUM, OWNER, *of_states]


def _says(result: Result, place: Place, name: str, value: str) -> bool:
    """Whether a dictionary in `uns` has a value under a name."""
    held = result.adata.uns.get(place[1])
    return hasattr(held, "get") and str(held.get(name)) == value


# For each hand-off, the keys that describe the tree of a result, if there are any. The first is
# the one that a warning names.
FINDERS = {"to_paga": _paga_keys, "to_cellrank": _cellrank_keys, "to_scfates": _scfates_keys}

"""The test of the velocity along each segment, on the layers that a result was computed from."""

from dataclasses import replace

import numpy as np

from .._core.field.scaling import finite
from .._core.tree import Tree
from .._core.vectors import Array, spaced
from .._data import columns, producers
from .._data.scales import sample
from .._stats import flow
from .._store.result import Result

MOST_GENES = 2500
NONE = "none"  # the verdict where the velocity was made from pseudotime


def with_flow_scores(result: Result, tree: Tree, rows: Array) -> Tree:
    """The tree, whose cells are these `rows`, with a score for each segment if there can be one."""
    if tree.is_placed or result.params.get("made_velocity"):
        return replace(tree, flow_score=None)
    cells = flow.sample(tree)
    measured = _read_measured(result, rows[cells])
    return replace(tree, flow_score=measured and flow.scores(tree, cells, *measured))


def after_edit(result: Result, before: Tree, after: Tree, remaining: Array) -> Tree:
    """An edited tree with scores. A segment that has the same cells as before keeps its own."""
    after = with_flow_scores(result, after, result.kept[remaining])
    if before.flow_score is None:
        return after
    score = np.full(len(after), np.nan) if after.flow_score is None else after.flow_score
    for segment in range(len(after)):
        cells = remaining[after.cells_on(segment)]
        if len(cells) and np.array_equal(cells, before.cells_on(was := before.of_cell[cells[0]])):
            score[segment] = before.flow_score[was]
    return replace(after, flow_score=score)


def verdicts(result: Result, tree: Tree) -> tuple[Array, Array]:
    """The verdict on each segment and its p-value; or None and NaN where it was not tested."""
    score = np.full(len(tree), np.nan) if tree.flow_score is None else tree.flow_score
    verdict = flow.verdicts(score)
    verdict[np.isnan(score)] = NONE if result.params.get("made_velocity") else None
    return verdict, flow.p_values(score)


def _read_measured(result: Result, rows: Array) -> tuple[Array, Array] | None:
    """Expression and velocity before any denoising, in the genes that have a velocity, or else in
    the user's own space. None if they are no longer there."""
    adata, params = result.adata, result.params
    if "velocity_rep" in params:
        cells = np.searchsorted(result.kept, rows)
        return result["position"][cells], result["velocity"][cells]
    xkey, vkey = params["xkey"], params["vkey"]
    if vkey not in adata.layers or (adata.X is None if xkey == "X" else xkey not in adata.layers):
        return None
    factor = producers.pair(adata, xkey, vkey).factors(adata)
    genes = np.flatnonzero((factor != 0) & ~adata.var_names.isin(result.input.left_out))
    if not len(genes := genes[spaced(len(genes), MOST_GENES)]):
        return None
    x, v = (
        finite(sample(matrix, rows, genes)).astype(np.float32)
        for matrix in (columns.layer(adata, xkey), adata.layers[vkey])
    )
    v = v / (np.abs(v).max() or 1) * factor[genes].astype(np.float32)
    if params["transform"] != "log1p":
        return x, v
    shifted = np.maximum(x, 0) + np.float32(params.get("pseudocount", 1))
    return np.log(shifted), v / shifted

"""A stand-in for velocity, for assays that count no introns."""

from typing import Any

import numpy as np
from anndata import AnnData
from scipy import sparse

from .. import _check, _report
from .._accessors import accepting_accessors
from .._aliases import Root
from .._core.field import batches, outward, pca
from .._core.parallel import resources
from .._core.vectors import Array, spaced
from .._data import columns, roots
from .._data.genes import Genes
from .._data.scales import sample
from .._data.structure import check_adata
from .._docs import shared
from .._recipe import annotations, layers, moments, neighbours
from .._recipe.fitted_counts import are_variable
from .._store.access import copy_of

N_GENES, N_PCS = 2000, 30  # as in the recipe
JUDGED = 5000  # cells by which the variable genes are chosen


@accepting_accessors
@shared
def pseudotime_velocity(
    adata: AnnData,
    *,
    root: Root | None = None,
    time_key: str | None = None,
    layer: str | None = None,
    batch_key: str | None = None,
    n_neighbors: int | None = None,
    n_jobs: int | None = None,
    copy: bool = False,
) -> AnnData | None:
    """Make a field that points away from a root, so that data without splicing can have a tree.

    The field is the local slope of expression in the geodesic distance from the root. It knows only
    the expression and your root, so :func:`velotree.get.segments` gives its verdict as ``"none"``.
    It cannot tell crossing routes apart, nor show a cycle. The 2,000 most variable genes of all
    cells are held in memory.

    Parameters
    ----------
    {adata}
    root
        Where the cells start, in any form that :func:`velotree.tl.tree` takes.
    time_key
        Column of ``obs`` with collection times. The first collected cells are the root, or with
        `root`, the first collected of those. Give it to :func:`velotree.tl.tree` as well.
    layer
        Layer of expression: counts on any scale, or scaled values. By default ``X``.
    batch_key
        Column of ``obs`` with samples whose differences are not biology. Neighbours are then
        sought after a correction for them. Give it to :func:`velotree.tl.tree` as well.
    n_neighbors
        Number of neighbours over which expression is averaged. By default as in
        :func:`recipe_velocity`.
    {n_jobs}
    copy
        Return a changed copy, and leave `adata` alone.

    Returns
    -------
    Writes ``layers["Ms"]``, ``layers["velocity"]``, ``var["velocity_genes"]``, and the distance in
    ``obs["velocity_root_distance"]``. Layers of those names from a measured velocity are kept, with
    the suffix ``_before_pseudotime``.

    Examples
    --------
    >>> adata = vt.datasets.simulate("bifurcating", n_cells=800)
    >>> adata.layers = {}
    >>> vt.pp.pseudotime_velocity(adata, root=adata.obs["true_time"] < 0.1)
    >>> vt.tl.tree(adata)
    >>> vt.get.segments(adata)["velocity"].tolist()
    ['none', 'none', 'none']
    """
    check_adata(adata, every_matrix=False)
    _check.enough_cells(adata.n_obs)
    if n_neighbors is not None:
        _check.whole("n_neighbors", n_neighbors, 2)
    is_root, source = _root_cells(adata, root, time_key), Genes(adata, layer)
    with resources(_check.threads(n_jobs), bars=_report.verbosity() >= 1):
        genes, values, is_counted = _variable_expression(source)
        live = np.asarray(values.any(axis=1))
        _check.enough_cells(int(live.sum()))
        if not is_root[live].any():
            raise ValueError("The root's cells have no counts. Choose others.")
        values, position = values[live], _principal_components(values[live])
        if batch_key is not None:
            position = batches.correct(
                position, columns.batches(adata, batch_key, np.flatnonzero(live)), 0
            )
        graph = neighbours.search(position, n_neighbors or neighbours.usual_count(len(position)))
        mean = moments.weights((graph > 0).astype(np.float32))
        time = outward.time_from_root(mean, position, is_root[live])
        if is_counted:  # whose moments and velocity are on the linear scale, as scVelo's are
            smooth = mean @ np.expm1(values)
            velocity = outward.slopes(mean, time, np.log1p(smooth)) * (1 + smooth)
        else:
            velocity = outward.slopes(mean, time, smooth := mean @ values)
    layout = layers.LayerLayout(adata.shape, genes, np.ones(len(genes), bool))
    made = {
        name: layout.widen(name, _among_all(m, live))
        for name, m in (("Ms", smooth), ("velocity", velocity))
    }
    adata = copy_of(adata) if copy else adata
    transform = "log1p" if is_counted else "none"
    annotations.replace_by_made(adata, made, genes, _among_all(time, live), transform)
    return adata if copy else None


def _root_cells(adata: AnnData, root: Any, time_key: str | None) -> Array:
    if root is None and time_key is None:
        raise ValueError(
            "Without velocity, nothing shows where cells start. Give root= or time_key=."
        )
    cells = np.arange(adata.n_obs) if root is None else np.concatenate(roots.root_rows(adata, root))
    if time_key is not None:
        collected = np.nan_to_num(columns.times(adata, time_key)[cells], nan=np.inf)
        cells = cells[collected == collected.min()]
    return np.isin(np.arange(adata.n_obs), cells)


def _variable_expression(source: Genes) -> tuple[Array, Array, bool]:
    """The most variable genes, their logged or scaled values, and whether those are of counts."""
    n_cells, n_genes = source.matrix.shape
    normalisation, genes = source.normalisation, np.arange(n_genes)

    def read(rows: Array) -> Array:
        values = sample(source.matrix, rows, genes)
        if not np.isfinite(values).all():
            raise ValueError(f"{source.what} holds NaN or infinity. Mend it, or use another layer.")
        return (normalisation.logged(values, rows) if normalisation else values).astype(np.float32)

    if n_genes < 3:
        raise ValueError(f"adata has {n_genes} genes, which are too few for a tree.")
    if n_genes > N_GENES:
        some = read(spaced(n_cells, JUDGED))
        if normalisation:
            genes = genes[are_variable(sparse.csr_matrix(some).expm1(), N_GENES)]
        else:
            genes = np.sort(np.argsort(-some.var(axis=0), kind="stable")[:N_GENES])
    return genes, read(np.arange(n_cells)), bool(normalisation and normalisation.scale.counted)


def _principal_components(values: Array) -> Array:
    centred = values - values.mean(axis=0)
    axes = pca.components((centred.T @ centred).astype(float), min(N_PCS, min(values.shape) - 1))[0]
    return np.asarray(centred @ axes.astype(np.float32))


def _among_all(values: Array, live: Array) -> Array:
    """With zeros for the cells without counts."""
    out = np.zeros((len(live), *values.shape[1:]), np.float32)
    out[live] = values
    return out

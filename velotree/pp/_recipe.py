"""From spliced and unspliced counts to velocity, through scanpy and scVelo."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from anndata import AnnData

from .. import _check, _report
from .._accessors import accepting_accessors
from .._aliases import Mask, Seed
from .._core.field import batches
from .._core.parallel import resources
from .._core.vectors import Array
from .._data import columns
from .._data import covariates as regression
from .._docs import shared
from .._fit.input_warnings import batch_warnings
from .._recipe import annotations, layers, moments, neighbours, scvelo_calls
from .._recipe.dynamical import fit_dynamical
from .._recipe.fitted_counts import FittedCounts, filter_and_normalise
from .._recipe.steady_state import fit_steady_state


@accepting_accessors
@shared
def recipe_velocity(
    adata: AnnData,
    *,
    mode: Literal["deterministic", "stochastic", "dynamical"] = "deterministic",
    batch_key: str | None = None,
    covariates: str | Sequence[str] | None = None,
    use_rep: str | None = None,
    neighbors_key: str | None = None,
    mask_var: Mask | None = None,
    min_shared_counts: int = 20,
    n_top_genes: int = 2000,
    n_pcs: int = 30,
    n_neighbors: int | None = None,
    subset: bool = False,
    rng: Seed = 0,
    n_jobs: int | None = None,
    copy: bool = False,
) -> AnnData | None:
    """Estimate RNA velocity from spliced and unspliced counts, as scVelo's tutorial does.

    The counts are the layers ``spliced`` and ``unspliced``, or kb-python's ``mature``,
    ``ambiguous`` and ``nascent``, in any letter case. ``X`` may stand for ``spliced``. ``X``, the
    counts and any PCA or neighbours of `adata` stay as they are. An earlier fit is removed, with
    what scVelo worked out from it. Counts that are Dask arrays give layers that are Dask arrays,
    in the deterministic and the stochastic model.

    Parameters
    ----------
    {adata}
    mode
        scVelo's model.
    batch_key
        Column of ``obs`` with samples whose differences are not biology. Neighbours are then
        sought after a correction for them.
    covariates
        Numeric columns of ``obs``, such as a cell cycle or stress score. Neighbours are sought
        without their effect, and are weighted so that chance differences in them cancel. Give
        them to :func:`velotree.tl.tree` as well.
    use_rep
        Key in ``obsm`` of your own corrected space, in which to seek the neighbours.
    neighbors_key
        Key in ``uns`` or ``obsp`` of your own neighbours, such as ``"neighbors"`` after BBKNN.
    mask_var
        Genes to keep: booleans, or the name of such a column. The others count neither toward a
        cell's depth nor toward its neighbours, and are not fitted.
    min_shared_counts
        Least number of counts that a gene must have in cells where it is spliced and unspliced.
    n_top_genes
        Number of highly variable genes to keep.
    n_pcs
        Number of principal components for the neighbour search.
    n_neighbors
        Number of neighbours over which counts are averaged. By default 30, or 4% of the
        cells if that is less, so that a fate of ordinary size is not averaged away.
    subset
        Keep only the fitted genes, as scVelo's own lines do. The layers are then always dense.
    {rng}
    {n_jobs}
    copy
        Return a changed copy, and leave `adata` alone.

    Returns
    -------
    Writes ``layers["Ms"]``, ``layers["Mu"]``, ``layers["velocity"]``, ``var["velocity_genes"]``
    and the model's other results; and ``obs["velotree_recipe_run"]`` and
    ``obs["velotree_recipe_depth"]``, by which separate runs can be joined. Genes that were
    filtered out have moments 0 and velocity NaN. Above 134 million values, if most genes were
    filtered out, the layers are sparse, and velocity is 0 outside the velocity genes. If `adata`
    has no neighbours, it gets those of the moments: ``obsp["distances"]``,
    ``obsp["connectivities"]`` and ``uns["neighbors"]``.
    """
    _check.one_of("mode", mode, ("deterministic", "stochastic", "dynamical"))
    _check.whole("min_shared_counts", min_shared_counts, 0)
    _check.whole("n_top_genes", n_top_genes, 2)
    _check.whole("n_pcs", n_pcs, 2)
    if n_neighbors is not None:
        _check.whole("n_neighbors", n_neighbors, 2)
    _check.one_of("subset", subset, (True, False))
    if neighbors_key is not None and (batch_key or use_rep):
        raise ValueError(
            "`neighbors_key` gives the neighbours. Leave `batch_key` and `use_rep` out."
        )
    if adata.isbacked and not copy and (subset or adata.is_view):
        raise ValueError("A backed AnnData cannot lose genes, nor its view change. Pass copy=True.")
    if batch_key is not None:
        columns.column(adata, "obs", batch_key)
    mask = columns.mask(adata, "var", mask_var)
    scores = regression.names(covariates)
    for name in scores:
        regression.column(adata, name)
    users_graph = None if neighbors_key is None else neighbours.stored_keys(adata, neighbors_key)
    if use_rep is not None:
        columns.embedding(adata, use_rep)
    seed, threads = _check.seed(rng) % 2**31, _check.threads(n_jobs)
    with scvelo_calls.contained(threads), resources(threads, bars=_report.verbosity() >= 1):
        squares = mode == "stochastic"
        found = filter_and_normalise(adata, mask, min_shared_counts, n_top_genes, squares=squares)
        covariate_values = np.zeros((adata.n_obs, len(scores)), np.float32)
        if scores:
            covariate_values[found.live] = regression.read(adata, scores, found.live)
        if users_graph is None:
            x = _search_space(adata, found, use_rep, batch_key, covariate_values, n_pcs, seed)
            count = n_neighbors or neighbours.usual_count(len(x))
            edges = distances = neighbours.among_all_cells(
                neighbours.search(x, count, lazy=found.lazy), found.live
            )
            del x
        else:
            edges, distances = (
                neighbours.stored_graph(adata, key, found.live) for key in users_graph
            )
        adjacency = neighbours.adjacency(edges)
        results = _fit_velocity(adata, found, adjacency, covariate_values, mode, subset=subset)
        if not annotations.has_own_graph(adata):
            results |= annotations.of_graph(distances, adjacency)
        _report.info(f"computed velocity with scVelo's {mode} model on {len(found.genes)} genes")
        if copy:
            adata = adata.to_memory(copy=True) if adata.isbacked else adata.copy()
        if subset:
            annotations.keep_genes(adata, found.genes)
        annotations.replace_fit(adata, results)
    return adata if copy else None


def _search_space(
    adata: AnnData,
    found: FittedCounts,
    use_rep: str | None,
    batch_key: str | None,
    covariates: Array,
    n_pcs: int,
    seed: int,
) -> Array:
    """The positions among which the neighbours are sought, of the cells that have counts."""
    cells = np.flatnonzero(found.live)
    batch = None if batch_key is None else columns.batches(adata, batch_key, cells)
    if use_rep is None:
        x = neighbours.principal_components(found, n_pcs)
    else:
        x = columns.embedding(adata, use_rep)[cells]
        if not np.isfinite(x).all():
            raise ValueError(f"obsm[{use_rep!r}] holds NaN or infinity. Drop those cells.")
    if covariates.size:
        x = regression.from_cells(x, covariates[cells])
    if batch is None:
        return x
    corrected = batches.correct(x, batch, seed)
    for text in batch_warnings(batches.erased(x, corrected, batch)).values():
        _report.warn(text)
    return corrected


def _fit_velocity(
    adata: AnnData,
    found: FittedCounts,
    adjacency: Any,
    covariates: Array,
    mode: str,
    *,
    subset: bool,
) -> annotations.Entries:
    """Moments and velocity over these neighbours, with a warning of what the user must know."""
    mean = moments.weights(adjacency)
    if covariates.size:
        mean = moments.balanced(mean, covariates)
    if mode == "dynamical":
        fit = fit_dynamical(found, mean, adjacency)
    else:
        fit = fit_steady_state(found, mean, mode)
    genes = np.arange(len(found.genes)) if subset else found.genes
    shape = adata.n_obs, len(genes) if subset else adata.n_vars
    layout = layers.LayerLayout(shape, genes, fit.var["velocity_genes"].to_numpy(bool))
    if n_empty := np.count_nonzero(~found.live):
        _report.warn(
            f"There are no spliced counts in {n_empty:,} of the cells. They get no moments and no "
            "velocity, and the tree sets them apart. Filter them out."
        )
    if layout.is_sparse:
        _report.warn(
            "The moments and the velocity are sparse, to save memory. scVelo's stream plot, "
            "confidence and gene ranking need dense ones: for those, keep only the fitted genes "
            "with subset=True."
        )
    if annotations.has_foreign_velocity(adata):
        _report.warn(
            "layers['velocity'] came from another tool, and is replaced. To keep it, first copy "
            "it and its expression to layers of other names."
        )
    results = annotations.of_model(fit, found, layout)
    for name, layer in layers.build_layers(fit, found, mean, layout).items():
        results["layers", name] = layer
    return results

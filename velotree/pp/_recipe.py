"""From spliced and unspliced counts to velocity, through scanpy and scVelo."""

from typing import Literal

import numpy as np
from anndata import AnnData

from .. import _check, _report
from .._aliases import Seed
from .._core.field import batches
from .._core.parallel import resources
from .._docs import shared
from .._io import columns
from .._recipe import counts, models, neighbours, output


@shared
def recipe_velocity(
    adata: AnnData,
    *,
    mode: Literal["deterministic", "stochastic", "dynamical"] = "deterministic",
    batch_key: str | None = None,
    use_rep: str | None = None,
    neighbors_key: str | None = None,
    min_shared_counts: int = 20,
    n_top_genes: int = 2000,
    n_pcs: int = 30,
    n_neighbors: int = 30,
    rng: Seed = 0,
    n_jobs: int | None = None,
    copy: bool = False,
) -> AnnData | None:
    """Estimate RNA velocity from spliced and unspliced counts, as scVelo's tutorial does.

    The counts are the layers ``spliced`` and ``unspliced``, or kb-python's ``mature``,
    ``ambiguous`` and ``nascent``. ``X``, the counts, the set of genes and any PCA or neighbours
    of `adata` stay as they are. An earlier fit is removed, with what scVelo worked out from it.

    Parameters
    ----------
    {adata}
    mode
        scVelo's model.
    batch_key
        Column of ``obs`` with samples whose differences are not biology. Neighbours are then
        sought after Harmony's correction.
    use_rep
        Key in ``obsm`` of your own corrected space, in which to seek the neighbours.
    neighbors_key
        Key in ``uns`` or ``obsp`` of your own neighbours, such as ``"neighbors"`` after BBKNN.
    min_shared_counts
        Least number of counts that a gene must have in cells where it is spliced and unspliced.
    n_top_genes
        Number of highly variable genes to keep.
    n_pcs
        Number of principal components for the neighbour search.
    n_neighbors
        Number of neighbours over which counts are averaged.
    {rng}
    {n_jobs}
    copy
        Return a changed copy, and leave `adata` alone.

    Returns
    -------
    Writes ``layers["Ms"]``, ``layers["Mu"]``, ``layers["velocity"]``, ``var["velocity_genes"]``
    and the model's other results; and ``obs["velotree_recipe_run"]`` and
    ``obs["velotree_recipe_depth"]``, by which separate runs can be joined. Genes that were
    filtered out have moments 0 and velocity NaN. Above 134 million values the layers are sparse,
    and velocity is 0 outside the velocity genes. The dynamical model also writes its neighbours,
    if `adata` has none.
    """
    _check.one_of("mode", mode, ("deterministic", "stochastic", "dynamical"))
    _check.whole("min_shared_counts", min_shared_counts, 0)
    _check.whole("n_top_genes", n_top_genes, 2)
    _check.whole("n_pcs", n_pcs, 2)
    _check.whole("n_neighbors", n_neighbors, 2)
    if neighbors_key is not None and (batch_key or use_rep):
        raise ValueError(
            "`neighbors_key` gives the neighbours. Leave `batch_key` and `use_rep` out."
        )
    if batch_key is not None:
        columns.column(adata, "obs", batch_key)
    seed = _check.seed(rng) % 2**31
    with models.contained(), resources(_check.threads(n_jobs), bars=_report.verbosity() >= 1):
        found = counts.prepare(adata, min_shared_counts, n_top_genes)
        if neighbors_key is not None:
            distances = neighbours.stored(adata, neighbors_key, found.cells)
        else:
            if use_rep is None:
                x = neighbours.components(found.spliced, n_pcs, seed)
            elif not np.isfinite(x := columns.embedding(adata, use_rep)[found.cells]).all():
                raise ValueError(f"obsm[{use_rep!r}] holds NaN or infinity. Drop those cells.")
            if batch_key is not None:
                x = batches.correct(x, columns.batches(adata, batch_key, found.cells), seed)
            distances = neighbours.search(x, n_neighbors)
        adjacency = neighbours.adjacency(distances)
        fit = models.fit(found, adjacency, mode, thin=output.is_large(adata.shape))
        entries = output.collect(fit, found, adata.shape)
    if mode == "dynamical" and not output.has_own_graph(adata):
        entries |= output.graph(distances, adjacency, found.cells, adata.n_obs)
    if n_empty := adata.n_obs - len(found.cells):
        _report.warn(
            f"There are no spliced counts in {n_empty:,} of the cells. They get no moments and no "
            "velocity, and the tree sets them apart. Filter them out."
        )
    _report.info(f"computed velocity with scVelo's {mode} model on {len(found.genes)} genes")
    if copy:
        adata = adata.to_memory(copy=True) if adata.isbacked else adata.copy()
    output.write(adata, entries)
    return adata if copy else None

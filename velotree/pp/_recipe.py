"""From spliced and unspliced counts to velocity, through scanpy and scVelo."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np
from anndata import AnnData, ImplicitModificationWarning
from scipy import sparse

from .. import _check, _report
from .._aliases import Seed
from .._docs import shared
from .._io.blocks import by_rows, is_dask
from .._io.source import FEWEST_CELLS, too_few

COUNTS = ("spliced", "unspliced")
MODEL_COLUMNS = "^(velocity|fit)_"


@shared
def recipe_velocity(
    adata: AnnData,
    *,
    mode: Literal["deterministic", "stochastic", "dynamical"] = "deterministic",
    min_shared_counts: int = 20,
    n_top_genes: int = 2000,
    n_pcs: int = 30,
    n_neighbors: int = 30,
    rng: Seed = 0,
    copy: bool = False,
) -> AnnData | None:
    """Estimate RNA velocity from spliced and unspliced counts, as scVelo's tutorial does.

    Filtering, normalising and the neighbour search happen in a scratch object. ``X``, the counts,
    the set of genes and any PCA or neighbours of `adata` stay as they are.

    Parameters
    ----------
    {adata}
    mode
        scVelo's model. In scVelo 0.3 the stochastic one fails from NumPy 2.4 on, and the
        dynamical one from pandas 3 on. The deterministic one then runs, with a warning.
    min_shared_counts
        Least number of counts that a gene must have in cells where it is spliced and unspliced.
    n_top_genes
        Number of highly variable genes to keep.
    n_pcs
        Number of principal components for the neighbour search.
    n_neighbors
        Number of neighbours over which counts are averaged.
    {rng}
    copy
        Return a changed copy, and leave `adata` alone.

    Returns
    -------
    Writes ``layers["Ms"]``, ``layers["Mu"]``, ``layers["velocity"]``, ``var["velocity_genes"]``
    and scVelo's other ``var`` columns. Genes that were filtered out have moments 0 and velocity
    NaN. ``uns["velocity_params"]["mode"]`` names the model that ran.
    """
    _check.one_of("mode", mode, ("deterministic", "stochastic", "dynamical"))
    _check.whole("min_shared_counts", min_shared_counts, 0)
    for name, value in (
        ("n_top_genes", n_top_genes),
        ("n_pcs", n_pcs),
        ("n_neighbors", n_neighbors),
    ):
        _check.whole(name, value, 2)
    seed = _check.seed(rng) % 2**31
    if missing := [name for name in COUNTS if name not in adata.layers]:
        raise KeyError(
            f"adata has no layers {missing}. Count spliced and unspliced reads with velocyto, "
            "STARsolo, kb-python or alevin-fry, and add them under those names."
        )
    if adata.n_obs < FEWEST_CELLS:
        raise too_few(adata.n_obs)
    counts = {name: _counts(adata, name) for name in COUNTS}
    with _contained():
        work = _moments(counts, min_shared_counts, n_top_genes, n_pcs, n_neighbors, seed)
        ran = _velocity(work, mode)
    if ran != mode:
        _report.warn(
            f"scVelo's {mode} model failed, so the {ran} one ran. "
            "For the other models, install NumPy under 2.4 and pandas under 3."
        )
    _report.info(f"computed velocity with scVelo's {ran} model on {work.n_vars} genes")

    genes, layers = work.var_names.astype(int).to_numpy(), {}
    for name, filler in (("Ms", 0), ("Mu", 0), ("velocity", np.nan)):
        layers[name] = np.full(adata.shape, filler, np.float32)
        layers[name][:, genes] = work.layers[name]
    var = work.var.filter(regex=MODEL_COLUMNS).set_axis(genes).reindex(range(adata.n_vars))
    var["velocity_genes"] = np.isin(var.index, genes[work.var["velocity_genes"].to_numpy(bool)])
    if copy:
        adata = adata.to_memory(copy=True) if adata.isbacked else adata.copy()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ImplicitModificationWarning)
        adata.uns = {**adata.uns, "velocity_params": {"mode": ran}}
    adata.layers.update(layers)
    for name in var:
        adata.var[name] = var[name].to_numpy()
    return adata if copy else None


def _counts(adata: AnnData, name: str) -> Any:
    layer = adata.layers[name]
    matrix = sparse.csr_matrix(layer.compute() if is_dask(layer) else by_rows(layer), copy=True)
    if not np.isfinite(matrix.data).all() or (matrix.data < 0).any():
        raise ValueError(f"layers[{name!r}] holds NaN or negative values. It must hold counts.")
    return matrix.astype(np.float32)


@contextmanager
def _contained() -> Iterator[None]:
    """Keep scVelo's chatter, and its use of the global random state, from the user."""
    import scvelo as scv

    state, verbosity = np.random.get_state(), scv.settings.verbosity  # noqa: NPY002
    scv.settings.verbosity = _report.verbosity() if _report.verbosity() >= 2 else 0
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        np.random.set_state(state)  # noqa: NPY002
        scv.settings.verbosity = verbosity


def _moments(
    counts: dict[str, Any], shared: int, n_top_genes: int, n_pcs: int, n_neighbors: int, seed: int
) -> AnnData:
    import scanpy as sc
    import scvelo as scv

    work = AnnData(counts["spliced"].copy(), layers=counts)
    scv.pp.filter_and_normalize(work, min_shared_counts=shared or None)
    if work.n_vars < 3:
        raise ValueError(
            f"Only {work.n_vars} genes have {shared} shared counts. Lower min_shared_counts."
        )
    sc.pp.log1p(work)
    if work.n_vars > n_top_genes:
        sc.pp.highly_variable_genes(work, n_top_genes=n_top_genes, subset=True)
    sc.pp.pca(work, n_comps=min(n_pcs, min(work.shape) - 1), random_state=seed)
    options = {"n_neighbors": min(n_neighbors, work.n_obs // 2), "random_state": seed}
    try:
        sc.pp.neighbors(work, use_rep="X_pca", **options)
    except AttributeError:  # scanpy 1.11 cannot read the sparse arrays of newer pynndescent
        sc.pp.neighbors(work, use_rep="X_pca", transformer="sklearn", **options)
    scv.pp.moments(work, n_pcs=None, n_neighbors=None)
    return work


def _velocity(work: AnnData, mode: str) -> str:
    """Fit the model, and return the name of the one that ran."""
    import scvelo as scv

    if mode != "deterministic":
        try:
            if mode == "dynamical":
                scv.tl.recover_dynamics(work, show_progress_bar=False)
            scv.tl.velocity(work, mode=mode)
        except (TypeError, ValueError):
            work.var = work.var.drop(columns=work.var.filter(regex=MODEL_COLUMNS).columns)
        else:
            return mode
    scv.tl.velocity(work, mode="deterministic")
    return "deterministic"

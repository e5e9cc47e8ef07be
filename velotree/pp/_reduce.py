"""The step that puts expression and velocity in one small space."""

from collections.abc import Sequence

from anndata import AnnData

from .._accessors import accepting_accessors
from .._aliases import Mask, Seed, Transform
from .._docs import shared
from .._fit.driver import run_step
from .._fit.reduce import Reduce


@accepting_accessors
@shared
def reduce(
    adata: AnnData,
    *,
    vkey: str | None = None,
    xkey: str | None = None,
    transform: Transform | None = None,
    use_rep: str | None = None,
    velocity_rep: str | None = None,
    batch_key: str | None = None,
    covariates: str | Sequence[str] | None = None,
    mask_obs: Mask | None = None,
    mask_var: Mask | None = None,
    n_comps: int | None = None,
    n_landmarks: int | None = None,
    rng: Seed = 0,
    n_jobs: int | None = None,
    key_added: str = "velotree",
    copy: bool = False,
) -> AnnData | None:
    """Find expression and velocity, and put both in one PCA space.

    Parameters
    ----------
    {adata}
    {source}
    {rng}
    {n_jobs}
    {write}

    Returns
    -------
    Writes ``obsm["X_velotree"]`` and ``obsm["velotree_velocity"]``; and in ``uns["velotree"]``,
    ``"landmarks"``, ``"anchor"`` and ``"input"``. If it warns of shallow or broken cells, they are
    False in ``obs["velotree_qc_pass"]``.

    Examples
    --------
    >>> adata = vt.datasets.simulate(n_cells=300)
    >>> vt.pp.reduce(adata, n_comps=10)
    >>> adata.obsm["X_velotree"].shape
    (300, 10)
    """
    asked = Reduce(
        vkey=vkey,
        xkey=xkey,
        transform=transform,
        use_rep=use_rep,
        velocity_rep=velocity_rep,
        batch_key=batch_key,
        covariates=covariates,
        mask_obs=mask_obs,
        mask_var=mask_var,
        n_comps=n_comps,
        n_landmarks=n_landmarks,
    )
    return run_step(adata, asked, rng=rng, n_jobs=n_jobs, key_added=key_added, copy=copy)

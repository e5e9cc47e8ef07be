"""The two steps that denoise the velocity field."""

from anndata import AnnData

from .._accessors import accepting_accessors
from .._aliases import Flavor
from .._docs import shared
from .._fit.driver import run_step
from .._fit.steps import ProjectVelocity, SmoothVelocity


@accepting_accessors
@shared
def smooth_velocity(
    adata: AnnData,
    *,
    flavor: Flavor | None = None,
    t_diff: float | None = None,
    n_jobs: int | None = None,
    key_added: str = "velotree",
    copy: bool = False,
) -> AnnData | None:
    """Smooth the velocity with the heat kernel of diffusion maps. Runs any missing step before it.

    Parameters
    ----------
    {adata}
    {flavor}
    {smooth}
    {n_jobs}
    {write}

    Returns
    -------
    Writes ``obsm["velotree_velocity_smoothed"]``.
    """
    asked = SmoothVelocity(flavor=flavor, t_diff=t_diff)
    return run_step(adata, asked, n_jobs=n_jobs, key_added=key_added, copy=copy)


@accepting_accessors
@shared
def project_velocity(
    adata: AnnData,
    *,
    flavor: Flavor | None = None,
    radius: float | None = None,
    n_neighbors: int | None = None,
    n_jobs: int | None = None,
    key_added: str = "velotree",
    copy: bool = False,
) -> AnnData | None:
    """Project the smoothed velocity on local tangent spaces. Runs any missing step before it.

    Parameters
    ----------
    {adata}
    {flavor}
    {project}
    {n_jobs}
    {write}

    Returns
    -------
    Writes ``obsm["velotree_velocity_projected"]`` and ``obs["velotree_local_dim"]``.
    """
    asked = ProjectVelocity(flavor=flavor, radius=radius, n_neighbors=n_neighbors)
    return run_step(adata, asked, n_jobs=n_jobs, key_added=key_added, copy=copy)

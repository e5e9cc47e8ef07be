"""The one call."""

from collections.abc import Sequence

from anndata import AnnData

from .._accessors import accepting_accessors
from .._aliases import Flavor, Mask, Root, Seed, Tips, Transform
from .._docs import shared
from .._fit.branching import FindLineages, JoinCells, MeasureTime
from .._fit.driver import Steps, run_tree
from .._fit.reduce import Reduce
from .._fit.steps import CompareCurves, ProjectVelocity, SmoothVelocity, TraceCurves


@accepting_accessors
@shared
def tree(
    adata: AnnData,
    *,
    flavor: Flavor | None = None,
    root: Root | None = None,
    time_key: str | None = None,
    connect: bool | None = None,
    step: float | None = None,
    margin: float | None = None,
    n_tips: int | None = None,
    tips: Tips | None = None,
    groupby: str | None = None,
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
    t_diff: float | None = None,
    radius: float | None = None,
    n_neighbors: int | None = None,
    sigma_x: float | None = None,
    sigma_t: float | None = None,
    tol: float | None = None,
    exact: bool | None = None,
    threshold: float | None = None,
    rng: Seed = 0,
    n_jobs: int | None = None,
    key_added: str = "velotree",
    copy: bool = False,
) -> AnnData | None:
    """Infer the differentiation tree from RNA velocity. No argument but `adata` is needed.

    Runs whichever earlier steps are missing or outdated, joins the cells into a tree, and then
    runs :func:`pseudotime` and :func:`lineages`. A step up to :func:`dissimilarity` that you ran
    yourself keeps its arguments, unless you give others here. The names and colours that you gave
    to segments stay where the same cells are a segment again.

    Parameters
    ----------
    {adata}
    {curves}
    {lineages}
    {source}
    {smooth}
    {project}
    {dissimilarity}
    threshold
        How much further than a cell's nearest earlier cell its parent may be, in dissimilarity. By
        default the median distance to those. In the paper flavor, the dissimilarity up to which
        two cells are parent and child: by default a tenth of the mean.
    {rng}
    {n_jobs}
    {write}

    Returns
    -------
    Writes ``obsp["velotree_tree"]``, in which ``[parent, child]`` is the length of an edge, and
    the keys of every other step. The values used are in ``uns["velotree"]["params"]``, and any
    warnings in ``uns["velotree"]["diagnostics"]``.

    Examples
    --------
    >>> adata = vt.datasets.simulate("bifurcating", n_cells=500)
    >>> vt.tl.tree(adata)
    >>> adata.obsm["velotree_lineages"].shape
    (500, 2)
    """
    steps = Steps(
        Reduce(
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
        ),
        SmoothVelocity(t_diff=t_diff),
        ProjectVelocity(radius=radius, n_neighbors=n_neighbors),
        TraceCurves(
            flavor=flavor, root=root, time_key=time_key, connect=connect, step=step, margin=margin
        ),
        CompareCurves(sigma_x=sigma_x, sigma_t=sigma_t, tol=tol, exact=exact),
        JoinCells(threshold=threshold),
        FindLineages(n_tips=n_tips, tips=tips, groupby=groupby),
        MeasureTime(),
    )
    return run_tree(adata, steps, rng=rng, n_jobs=n_jobs, key_added=key_added, copy=copy)

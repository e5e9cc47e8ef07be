"""The steps of `tl.tree`, one call each."""

from anndata import AnnData

from .._accessors import accepting_accessors
from .._aliases import Flavor, Mode, Root, Seed, Tips
from .._docs import shared
from .._fit.branching import FindLineages, MeasureTime
from .._fit.driver import run_lineages, run_pseudotime, run_step
from .._fit.steps import CompareCurves, TraceCurves


@accepting_accessors
@shared
def curves(
    adata: AnnData,
    *,
    flavor: Flavor | None = None,
    root: Root | None = None,
    time_key: str | None = None,
    connect: bool | None = None,
    step: float | None = None,
    margin: float | None = None,
    n_jobs: int | None = None,
    key_added: str = "velotree",
    copy: bool = False,
) -> AnnData | None:
    """Trace each cell's curve backward to its root. Runs any missing step before it.

    Parameters
    ----------
    {adata}
    {curves}
    {n_jobs}
    {write}

    Returns
    -------
    Writes ``uns["velotree"]["curves"]``, which :func:`velotree.get.curves` reads;
    ``obs["velotree_outlier"]``, true where a curve does not reach the root; and
    ``obs["velotree_agreement"]``, the cosine between the measured velocity around a cell and
    its curve.
    """
    asked = TraceCurves(
        flavor=flavor, root=root, time_key=time_key, connect=connect, step=step, margin=margin
    )
    return run_step(adata, asked, n_jobs=n_jobs, key_added=key_added, copy=copy)


@accepting_accessors
@shared
def dissimilarity(
    adata: AnnData,
    *,
    sigma_x: float | None = None,
    sigma_t: float | None = None,
    tol: float | None = None,
    exact: bool | None = None,
    rng: Seed = 0,
    n_jobs: int | None = None,
    key_added: str = "velotree",
    copy: bool = False,
) -> AnnData | None:
    """Compare the curves by the squared varifold distance. Runs any missing step before it.

    Parameters
    ----------
    {adata}
    {dissimilarity}
    {rng}
    {n_jobs}
    {write}

    Returns
    -------
    Writes ``obsm["velotree_varifold"]``, features whose squared distances are the
    dissimilarity, and for up to 5,000 cells ``obsp["velotree_dissimilarity"]``.
    """
    asked = CompareCurves(sigma_x=sigma_x, sigma_t=sigma_t, tol=tol, exact=exact)
    return run_step(adata, asked, rng=rng, n_jobs=n_jobs, key_added=key_added, copy=copy)


@accepting_accessors
@shared
def pseudotime(
    adata: AnnData,
    *,
    mode: Mode | None = None,
    key_added: str = "velotree",
    copy: bool = False,
) -> AnnData | None:
    """Measure each cell's distance from its root along the tree.

    Parameters
    ----------
    {adata}
    mode
        ``"length"`` sums the edges, and is the default. ``"depth"`` counts them, and is the
        default of the paper flavor.
    {write}

    Returns
    -------
    Writes ``obs["velotree_pseudotime"]``, from 0 at a root to 1.
    """
    return run_pseudotime(adata, MeasureTime(mode=mode), key_added=key_added, copy=copy)


@accepting_accessors
@shared
def lineages(
    adata: AnnData,
    *,
    n_tips: int | None = None,
    tips: Tips | None = None,
    groupby: str | None = None,
    n_jobs: int | None = None,
    key_added: str = "velotree",
    copy: bool = False,
) -> AnnData | None:
    """Find the fates and their forks, and give each cell a segment and lineage weights.

    Parameters
    ----------
    {adata}
    {lineages}
    {n_jobs}
    {write}

    Returns
    -------
    Writes ``obs["velotree_segment"]``, the stretch between root, forks and tips that a cell is
    on; ``obsm["velotree_lineages"]``, a DataFrame of cells x tips whose rows sum to 1; and
    ``uns["velotree"]["segments"]``, which :func:`velotree.get.segments` reads. If `tips` adds a
    fate in the default flavor, cells whose parent is then on another branch get a new parent.

    Examples
    --------
    >>> adata = vt.datasets.simulate("bifurcating", n_cells=500)
    >>> vt.tl.tree(adata)
    >>> vt.tl.lineages(adata, groupby="true_segment")
    >>> sorted(adata.obsm["velotree_lineages"])
    ['B', 'C']
    """
    asked = FindLineages(n_tips=n_tips, tips=tips, groupby=groupby)
    return run_lineages(adata, asked, n_jobs=n_jobs, key_added=key_added, copy=copy)

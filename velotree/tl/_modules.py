"""Modules of genes."""

from functools import partial

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .. import _check
from .._aliases import Seed
from .._core.vectors import Array, spaced
from .._data.blocks import over_blocks
from .._data.genes import Genes
from .._data.normalisation import with_depth
from .._data.scales import SAMPLE, Scale, sample
from .._docs import shared
from .._stats.stages import stages
from .._store.access import deriving


@shared
def modules(
    adata: AnnData,
    *,
    n_modules: int | None = None,
    layer: str | None = None,
    rng: Seed = 0,
    n_jobs: int | None = None,
    key_added: str = "velotree",
    copy: bool = False,
) -> AnnData | None:
    """Group the genes that change by their trend over the whole tree.

    A trend is a gene's mean at each stage of each segment, whatever its level and its size.

    {tested_counts}

    Parameters
    ----------
    {adata}
    n_modules
        Number of modules. By default, groups are joined until no two trends are alike.
    layer
        Layer of expression, which is logged if it is not yet. By default ``X``.
    {rng}
    {n_jobs}
    {write}

    Returns
    -------
    Writes ``var["velotree_module"]``: categories ``"0"``, ``"1"`` and so on, in the order in which
    they peak from the root down, and NaN for a gene that does not change.

    Examples
    --------
    >>> adata = vt.datasets.simulate("bifurcating", n_cells=400)
    >>> vt.tl.tree(adata)
    >>> vt.tl.modules(adata, n_modules=3)
    >>> list(adata.var["velotree_module"].cat.categories)
    ['0', '1', '2']
    """
    from .._stats import modules

    if n_modules is not None:
        _check.whole("n_modules", n_modules, 1)
    seed = _check.seed(rng) % 2**31
    with deriving(adata, key_added, copy=copy, n_jobs=n_jobs) as (result, tree):
        if not adata.n_vars:
            raise ValueError("adata has no genes to group. Use the data with their expression.")
        source = Genes(adata, layer)
        stage = np.full(adata.n_obs, -1)
        stage[result.kept] = stages(tree)
        size, some = np.bincount(stage[stage >= 0]), spaced(len(result.kept), SAMPLE)
        scale = Scale.of(sample(source.matrix, result.kept[some]), source.what)
        sums, *rest = _sums(source, stage, not scale.logged and not scale.centred, None)
        code, changes = np.full(adata.n_vars, -1), modules.changing(size, sums, *rest)
        if source.size_factors is not None:
            # Counts must change both as they are and per depth: depth gives flat genes a trend,
            # and so does dividing by a total that a few strong genes raise.
            sums, *rest = _sums(source, stage, False, source.size_factors)
            changes &= modules.changing(size, sums, *rest)
        if changes.any():
            code[changes] = modules.group(sums[:, :-1][:, changes].T / size, n_modules, seed)
        names = [str(i) for i in range(code.max() + 1)]
        result.begin("modules")
        result["module"] = pd.Categorical.from_codes(code, names)
        result.note("params", n_modules=len(names))
    return result.adata if copy else None


def _sums(source: Genes, stage: Array, linear: bool, factors: Array | None) -> list[Array]:
    work = partial(_block_sums, stage, linear, factors)
    totals = over_blocks(work, np.add, [source.matrix], stage >= 0)[0]
    if not np.isfinite(totals).all():
        raise ValueError(f"{source.what} holds NaN or infinity. Mend it, or use another layer.")
    return [totals[:-2], *totals[-2:]]


def _block_sums(stage: Array, linear: bool, factors: Array | None, rows: Array, y: Array) -> Array:
    """The sums over each stage, then the sum of squares, and that of the products with depth."""
    entries = np.ones(len(rows)), (stage[rows], np.arange(len(rows)))
    members = sparse.csr_array(entries, shape=(stage.max() + 1, len(rows)))
    with np.errstate(invalid="ignore", divide="ignore"):
        y = with_depth(np.log1p(y, dtype=float) if linear else y, rows, factors)
        return np.vstack([members @ y, np.einsum("ij,ij->j", y, y), y[:, -1] @ y])

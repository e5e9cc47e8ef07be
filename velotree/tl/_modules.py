"""Modules of genes."""

from functools import partial

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _check
from .._accessors import accepting_accessors
from .._aliases import Seed
from .._data.genes import Genes
from .._data.single_cells import LoggedCells
from .._docs import shared
from .._stats.stages import stages
from .._store.access import deriving


@accepting_accessors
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
        Layer of counts, which may be normalised and logged. By default ``X``.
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
        cells = LoggedCells.of(Genes(adata, layer), result.kept, result.weighted_position)
        stage, log_depth = stages(tree), cells.log_depth
        size = np.bincount(stage[stage >= 0])
        # Counts must change both as they are and per depth: depth gives flat genes a trend, and so
        # does dividing by a total that a few strong genes raise.
        works = [
            partial(modules.stage_sums, stage, log_depth, per_depth=way) for way in (True, False)
        ]
        per_depth, as_counted = cells.add_up(list(works))
        changes = modules.changing(size, per_depth)
        if cells.normalisation.scale.counted:
            changes &= modules.changing(size, as_counted)
        code = np.full(adata.n_vars, -1)
        if changes.any():
            code[changes] = modules.group(per_depth[:-2, :-1][:, changes].T / size, n_modules, seed)
        names = [str(i) for i in range(code.max() + 1)]
        result.begin("modules")
        result["module"] = pd.Categorical.from_codes(code, names)
        result.note("params", n_modules=len(names))
    return result.adata if copy else None

"""Conditions on one tree."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from anndata import AnnData

from .._accessors import accepting_accessors
from .._core.vectors import Array
from .._data.experiment import Experiment
from .._data.genes import Genes
from .._data.molecules import Molecules
from .._docs import shared
from .._store.access import deriving
from . import _warnings


@accepting_accessors
@shared
def compare(
    adata: AnnData,
    *,
    groupby: str,
    sample_key: str | None = None,
    reference: Any = None,
    covariates: str | Sequence[str] | None = None,
    layer: str | None = None,
    use_raw: bool | None = None,
    n_jobs: int | None = None,
    key_added: str = "velotree",
    copy: bool = False,
) -> AnnData | None:
    """Test where conditions gain, lose, delay or divert cells, and which genes run differently.

    Samples are the replicates, not cells. Without two samples in each condition there are effects
    and no p-values. A sample with cells in several conditions is paired. Genes are compared among
    cells at the same pseudotime, so a change in the number of cells at some stage does not pass
    for a change in expression.

    Parameters
    ----------
    {adata}
    groupby
        Column of ``obs`` with two or more conditions. Cells without one are left out.
    sample_key
        Column of ``obs`` with the samples: animals, donors or cultures.
    reference
        The condition that the others are compared with. By default the first category.
    covariates
        Columns of ``obs`` to adjust for, such as sex, age or batch: categories or numbers. One that
        varies within a sample counts by its mean there. Make integer codes categorical.
    layer
        Layer of counts, or of normalised counts with or without a logarithm to any base. By default
        ``X``. Scaled and smoothed layers, such as ``"Ms"``, are refused.
    use_raw
        Test the genes of ``.raw``.
    {n_jobs}
    {write}

    Returns
    -------
    Writes ``uns["velotree"]["comparison"]``, which :func:`velotree.get.comparison` reads, and
    ``obs["velotree_log2_fold_change"]``, the change in the number of cells on each cell's segment.

    Examples
    --------
    >>> adata = vt.datasets.simulate("bifurcating", n_cells=800)
    >>> adata.obs["mouse"] = [i % 8 for i in range(800)]
    >>> adata.obs["genotype"] = ["control" if i < 4 else "mutant" for i in adata.obs["mouse"]]
    >>> vt.tl.tree(adata)
    >>> vt.tl.compare(adata, groupby="genotype", sample_key="mouse")
    >>> bool((vt.get.comparison(adata)["pval_adj"] < 0.05).any())
    False
    """
    from .._stats import abundance, choice_odds, expression

    names = [] if covariates is None else list(np.atleast_1d(np.asarray(covariates, object)))
    with deriving(adata, key_added, copy=copy, n_jobs=n_jobs) as (result, tree):
        source = Genes(adata, layer, use_raw)
        live, unit = tree.of_cell != tree.idle, np.full(len(result.kept), -1)
        study = Experiment.of(adata, result.kept[live], groupby, sample_key, reference, names)
        unit[live], tested = study.unit, bool(study.n_samples.min() > 1)
        position = result.weighted_position
        warned = _warnings.of_design(study, sample_key)
        warned |= _warnings.of_mixing(study, tree, position, unit, placed=tree.is_placed)

        segments = abundance.occupancy(tree, study.design, unit, tested=tested)
        segments |= choice_odds.choices(tree, study.design, unit)
        genes = {}
        if len(source.ids):
            read = Molecules.of(source, result.kept[unit >= 0], position[unit >= 0])
            sums = read.add_up(partial(_block_sums, expression.Pools.of(tree, unit), result.kept))
            genes = expression.differences(tree, study.design, sums, tested=tested)
            warned |= _warnings.of_scale(read)
        if not tested:
            for table in (segments, genes):
                table |= {name: np.nan * table[name] for name in table if "pval" in name}

        result.begin("compare")
        stored = {
            "segments": segments,
            "genes": genes and genes | {"gene": source.ids},
            "conditions": np.array(study.conditions, object),
            "groupby": groupby,
            "paired": bool(np.ptp(study.design.block)),
        }
        if sample_key is not None:
            stored["sample_key"] = sample_key
        if names:
            stored["covariates"] = np.array(names, object)
        result.put_findings("compare", stored)
        change = segments["change"]
        most = change[np.arange(len(tree)), np.nan_to_num(np.abs(change)).argmax(axis=1)]
        result["change"] = most[tree.of_cell]
        result.note("diagnostics", **warned)
        result.warn_of("compare")
    return result.adata if copy else None


def _block_sums(pools: Any, kept: Array, rows: Array, counts: Array, exposure: Array) -> Any:
    return pools.sums(np.searchsorted(kept, rows), counts, exposure)

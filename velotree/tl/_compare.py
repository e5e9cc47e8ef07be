"""Conditions on one tree."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _check
from .._core.vectors import Array
from .._docs import shared
from .._io import columns
from .._io.blocks import over_blocks
from .._io.genes import Genes
from .._io.result import Result
from .._io.scales import Scale
from .._steps import diagnose
from .._steps.run import editing, warn_of


@shared
def compare(
    adata: AnnData,
    *,
    groupby: str,
    sample_key: str | None = None,
    reference: Any = None,
    layer: str | None = None,
    use_raw: bool | None = None,
    n_jobs: int | None = None,
    key_added: str = "velotree",
    copy: bool = False,
) -> AnnData | None:
    """Test which segments gain or lose cells between conditions, and which genes run differently.

    Samples are the replicates, not cells. Without two samples in each condition there are effects
    and no p-values. Genes are compared among cells at the same pseudotime, so a change in the
    number of cells at some stage does not pass for a change in expression.

    Parameters
    ----------
    {adata}
    groupby
        Column of ``obs`` with two or more conditions. Cells without one are left out.
    sample_key
        Column of ``obs`` with the samples: animals, donors or cultures.
    reference
        The condition that the others are compared with. By default the first category.
    {tested}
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
    from scipy.stats import false_discovery_control

    from .._stats import abundance, expression

    with editing(adata, key_added, copy=copy, n_jobs=n_jobs) as result:
        result.require("lineages", "pseudotime")
        tree, source = result.segments(), Genes(adata, layer, use_raw)
        names, condition, sample = _design(result, groupby, sample_key, reference)
        sample[tree.of_cell == tree.idle] = -1
        doubts = diagnose.replicate_doubts(names, np.bincount(condition), sample_key)
        tested, used = not doubts, sample >= 0
        counts = np.zeros((len(condition), len(tree)))
        np.add.at(counts, (sample[used], tree.of_cell[used]), 1)
        change, p = abundance.abundance(counts, condition, tested=tested)

        pools = expression.Pools.of(tree, sample)
        rows = np.isin(np.arange(adata.n_obs), result.kept[used])
        genes = {"change": change[:0], "segment": np.empty(0, int), "score": p[:0], "pval": p[:0]}
        if len(source.ids):
            scale = Scale.of(source.matrix, result.kept[used], f"Expression ({layer or 'X'})")
            if scale.centred:
                raise ValueError(
                    f"Expression ({layer or 'X'}) is scaled, so it has no fold changes. Name the "
                    "layer of normalised counts with layer=, or pass use_raw=True."
                )
            work = partial(_block_sums, pools, result.kept, scale)
            sums = over_blocks(work, np.add, [source.matrix], rows)[0]
            if not np.isfinite(sums).all():
                raise ValueError(f"Expression ({layer or 'X'}) holds NaN. Use another layer.")
            genes = expression.differences(tree, pools, sums, condition, tested=tested)

        tables = {"segments": {"change": change, "pval": p}, "genes": genes | {"gene": source.ids}}
        for table in tables.values():
            table["pval_adj"] = false_discovery_control(table["pval"]) if tested else table["pval"]
        result.begin("compare", {})
        result.uns["comparison"] = tables | {
            "conditions": np.array(names, object),
            "groupby": groupby,
        }
        if sample_key is not None:
            result.uns["comparison"]["sample_key"] = sample_key
        most = change[np.arange(len(tree)), np.nan_to_num(np.abs(change)).argmax(axis=1)]
        result["change"] = most[tree.of_cell]
        result.note("diagnostics", **doubts)
        warn_of(result, "compare")
    return result.adata if copy else None


def _design(
    result: Result, groupby: str, sample_key: str | None, reference: Any
) -> tuple[list[str], Array, Array]:
    """The conditions, reference first; that of each sample; and each cell's sample, or -1."""
    groups = pd.Categorical(columns.column(result.adata, "obs", groupby))[result.kept]
    groups = groups.remove_unused_categories()
    names = [str(name) for name in groups.categories]
    if not 2 <= len(names) <= len(groups) / 10:
        raise ValueError(
            f"obs[{groupby!r}] has {len(names)} values. Name a column of two or more conditions."
        )
    if reference is not None and str(reference) not in names:
        raise _check.unknown("reference", reference, names)
    first = 0 if reference is None else names.index(str(reference))
    order = [first, *(i for i in range(len(names)) if i != first)]
    known, codes = groups.codes >= 0, np.zeros(len(groups), int)
    if sample_key is not None:
        codes = pd.factorize(columns.column(result.adata, "obs", sample_key).iloc[result.kept])[0]
        if (codes[known] < 0).any() or codes.max() > len(codes) / 10:
            raise ValueError(
                f"obs[{sample_key!r}] does not put every cell in a sample of many cells. Give "
                "sample_key= the column of animals, donors or cultures."
            )
    pairs = np.column_stack([np.argsort(order)[groups.codes], codes])[known]
    units, sample = np.unique(pairs, axis=0, return_inverse=True)
    out = np.full(len(groups), -1)
    out[known] = sample.ravel()
    return [names[i] for i in order], units[:, 0], out


def _block_sums(pools: Any, kept: Array, scale: Scale, rows: Array, y: Array) -> Array:
    return np.asarray(pools.sums(np.searchsorted(kept, rows), scale.linear(y)))

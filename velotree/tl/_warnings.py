"""The warnings about a comparison or a placement."""

import numpy as np

from .._core.tree import Tree
from .._core.vectors import Array
from .._data.experiment import Experiment
from .._data.molecules import Molecules
from .._stats import mixing
from .._stats.novelty import NOVEL

MANY = 0.1  # share of novel cells at which to warn


def of_design(study: Experiment, sample_key: str | None) -> dict[str, str]:
    """Warnings that can be had before any cell is counted."""
    found = {}
    if study.n_samples.min() < 2:
        cause = "No sample_key= was given"
        if sample_key is not None:
            cause = f"The condition {study.conditions[study.n_samples.argmin()]!r} has one sample"
        found["no_replicates"] = (
            f"{cause}, so there are effects and no p-values. Cells of one sample are not "
            "replicates: a test needs two or more samples in each condition."
        )
    if study.absorbed:
        found["covariates"] = (
            f"The covariate {study.absorbed[0]!r} changes nothing: the pairing of the samples, or "
            "the covariates before it, already adjust for it. Leave it out."
        )
    return found


def of_scale(read: Molecules) -> dict[str, str]:
    """Whether the fold changes of genes rest on a guess."""
    text = (
        f"{read.what} was taken for a logarithm to base {np.exp(read.scale.log_base):.3g}, but "
        "nothing in it shows that, and the fold changes of genes depend on it. Name the layer of "
        "counts with layer=, or state the base as scanpy does: adata.uns['log1p'] = {'base': 2}."
    )
    return {"log_base": text} if read.scale.guessed else {}


def of_mixing(
    study: Experiment, tree: Tree, position: Array, unit: Array, *, placed: bool
) -> dict[str, str]:
    """Whether the tree has taken a change in expression for a change of place."""
    condition = np.r_[study.design.condition, -1][unit]
    first, *others = (np.flatnonzero(condition == c) for c in range(len(study.conditions)))
    for name, cells in zip(study.conditions[1:], others, strict=True):
        if len(found := mixing.unmixed_segments(position, tree.of_cell, first, cells)):
            where = ", ".join(repr(tree.names[s]) for s in found)
            cure = (
                "Trust the genes there before the abundance and the shift."
                if placed
                else "Fit the tree to the reference condition alone, place all cells on it with "
                "vt.tl.ingest(adata, controls), and compare again. If the samples differ by batch, "
                "first try batch_key= in the recipe and the tree."
            )
            return {
                "conditions_apart": (
                    f"The cells of {name!r} and of {study.conditions[0]!r} lie apart on {where}. A "
                    "change in many genes can split a branch or move cells along it, and then "
                    f"shows as a change in abundance or a shift, with few genes. {cure}"
                )
            }
    return {}


def of_novelty(novelty: Array, key: str) -> dict[str, str]:
    """Warnings about cells that were placed on a reference."""
    share = (novelty > NOVEL).mean()
    text = (
        f"{share:.0%} of the cells are unlike any in the reference, so their places mean little. "
        f"See obs[{key!r}]. They are of a type that it lacks, or from a batch that differs by more "
        "than could be removed. Place each batch alone, or fit one tree to all with batch_key=."
    )
    # A few cells in a hundred pass the mark by chance, and so may one in five.
    return {"novel": text} if share > MANY and (share > 0.5 or share * len(novelty) > 5) else {}

"""Inferring a tree without sight of the answer."""

from typing import Any

import numpy as np
from anndata import AnnData

import velotree as vt


def blind(adata: AnnData) -> AnnData:
    """A copy with only those columns of `obs` that the set's own arguments name."""
    named = [value[0] if isinstance(value, tuple) else value for value in call(adata).values()]
    copy = adata.copy()
    copy.obs = copy.obs[[name for name in named if isinstance(name, str) and name in copy.obs]]
    copy.uns = {}
    return copy


def prepared(adata: AnnData, **recipe: Any) -> AnnData:
    """A blind copy with a velocity. Counts that have none go through the recipe."""
    copy = blind(adata)
    if "unspliced" in copy.layers and "velocity" not in copy.layers:
        vt.pp.recipe_velocity(copy, **recipe)
    return copy


def after_the_tutorial(
    adata: AnnData, n_pcs: int = 30, n_neighbors: int = 30, min_shared_counts: int = 20
) -> AnnData:
    """A blind copy with a velocity from the three lines of scVelo's tutorial."""
    import scvelo as scv

    copy = blind(adata)
    scv.pp.filter_and_normalize(copy, min_shared_counts=min_shared_counts)
    scv.pp.moments(copy, n_pcs=n_pcs, n_neighbors=n_neighbors)
    scv.tl.velocity(copy, mode="deterministic")
    return copy


def fit(adata: AnnData, **arguments: Any) -> AnnData:
    """A prepared copy with its tree."""
    result = prepared(adata)
    vt.tl.tree(result, **call(adata) | arguments)
    return result


def call(adata: AnnData) -> dict[str, Any]:
    """The arguments that a user would have to give. A file stores a pair as an array."""
    stored = adata.uns.get("call", {})
    return {key: tuple(v) if isinstance(v, np.ndarray) else v for key, v in stored.items()}

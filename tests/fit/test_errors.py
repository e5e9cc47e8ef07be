"""Bad input gets an error that names the cause and the cure, and changes nothing."""

import numpy as np
import pytest
from helpers import snapshot

import velotree as vt


def refuse(call, adata, message, **arguments):
    before = snapshot(adata)
    with pytest.raises((ValueError, KeyError), match=message):
        call(adata, **arguments)
    assert snapshot(adata) == before


def test_no_velocity(adata):
    del adata.layers["velocity"]
    refuse(vt.tl.tree, adata, r"\n    vt\.pp\.recipe_velocity\(adata\)\n")


@pytest.mark.parametrize("value", [0, np.nan])
def test_empty_velocity(adata, value):
    adata.layers["velocity"][:] = value
    refuse(vt.tl.tree, adata, "zero or NaN.*Recompute")


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_expression_that_is_not_finite(adata, value):
    adata.X[7, 3] = value
    refuse(vt.tl.tree, adata, "NaN or infinity.*gene3.*mask_obs")


@pytest.mark.parametrize("rows", [slice(0), slice(5), np.arange(100) % 3])
def test_too_few_cells(adata, rows):
    refuse(vt.tl.tree, adata[rows].copy(), "Too few cells.*at least 20")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"root": "cel12"}, "Did you mean 'cell12'"),
        ({"root": ("true_segmnt", "A")}, "Did you mean 'true_segment'"),
        ({"root": ("true_segment", "a")}, "Did you mean 'A'"),
        ({"root": 3}, "a cell name or"),
        ({"root": "cell0", "mask_obs": np.arange(400) > 0}, "left out by mask_obs"),
        ({"root": ("true_segment", ["A", "Z"])}, "Unknown group"),
        ({"root": np.zeros(400, bool)}, "some of them True"),
        ({"root": []}, "a cell name or"),
        ({"time_key": "true_segment"}, "ordered categorical"),
        ({"time_key": "day"}, "Unknown obs column"),
        ({"batch_key": "true_time"}, "does not name batches"),
        ({"vkey": "velocty"}, "Did you mean 'velocity'"),
        ({"xkey": "Ms"}, "Unknown layer"),
        ({"use_rep": "X_scVI"}, "Unknown obsm key"),
        ({"velocity_rep": "v"}, "needs `use_rep`"),
        ({"groupby": "leiden"}, "Unknown obs column"),
        ({"mask_obs": [True]}, "400 booleans"),
        ({"mask_obs": "true_time"}, "400 booleans"),
        ({"mask_var": np.zeros(100, bool)}, "no genes"),
        ({"flavor": "fast"}, "'robust' or 'paper'"),
        ({"n_comps": 0}, "at least 1"),
        ({"n_comps": 2.5}, "whole number"),
        ({"n_comps": 101}, "at most 100"),
        ({"n_neighbors": 400}, "under the 400 cells"),
        ({"t_diff": -1}, "positive"),
        ({"radius": np.inf}, "finite"),
        ({"sigma_x": np.nan}, "positive"),
        ({"tol": 2}, "under 1"),
        ({"threshold": -1}, "zero or a positive"),
        ({"step": 0.1}, "flavor='paper'"),
        ({"n_tips": 399}, "Lower it"),
        ({"n_tips": 2, "tips": ["cell1"]}, "not both"),
        ({"tips": []}, "one or more"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"rng": "seed"}, "rng"),
        ({"key_added": "a/b"}, "slashes"),
        ({"key_added": "milestone_network"}, "not written by velotree"),
    ],
    ids=str,
)
def test_bad_arguments(fitted, arguments, message):
    refuse(vt.tl.tree, fitted, message, **arguments)


def test_calls_that_need_an_earlier_one(adata, fitted):
    refuse(vt.pl.tree, adata, r"Run vt\.tl\.tree\(adata\) first")
    refuse(vt.get.ranked_genes, fitted, r"Run vt\.tl\.rank_genes")
    refuse(vt.pl.tree, fitted, "Did you mean 'gene1", color="gen1")
    refuse(vt.pl.trends, fitted, "Unknown lineage", genes="gene1", lineages="Z")


def test_the_recipe_needs_counts(adata):
    refuse(vt.pp.recipe_velocity, adata, "Lower min_shared_counts", min_shared_counts=10**7)
    del adata.layers["unspliced"]
    refuse(vt.pp.recipe_velocity, adata, "unspliced.*velocyto")

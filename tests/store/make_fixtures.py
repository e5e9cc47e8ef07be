"""Save results with the velotree that is imported, and note what it reads from them.

README.md says how to run this. It uses the public API alone, and leaves out the calls that a
release does not have, so that every release can run it.
"""

import json
import lzma
import sys
import tempfile
import warnings
from itertools import pairwise
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd

import velotree as vt

FOLDER = Path(__file__).with_name("fixtures")
N_CELLS = 120
SPACING = 10  # of the rows that are noted of a long table
MERGE = [[(0, 0), (3, 0), (7, 4), (11, 0), (15, 0)], [(3, 0), (7, -4), (11, 0)]]
CYCLE = [
    [(3 * np.cos(angle) - 3, 3 * np.sin(angle)) for angle in np.linspace(0, 2 * np.pi, 25)],
    [(0, 0), (6, 1)],
]


def keys(adata):
    """The key of each tree in `adata`."""
    return [key for key in ("velotree", "paper", "placed", "tips") if key in adata.uns]


def lineages(adata, key="velotree"):
    return list(adata.obsm[f"{key}_lineages"])


def experiment(rng):
    """Cells of three fates, from eight mice of two genotypes."""
    adata = vt.datasets.simulate(
        "double_bifurcating", n_cells=N_CELLS, n_genes=24, depth=5, rng=rng
    )
    adata.layers["velocity"] = adata.layers["velocity"].round(1)
    mouse = np.arange(N_CELLS) % 8
    adata.obs["mouse"] = pd.Categorical([f"m{number}" for number in mouse])
    adata.obs["genotype"] = pd.Categorical(np.where(mouse < 4, "control", "mutant"))
    return adata


def derive(adata, key):
    """Run every tool that stores something about a tree."""
    vt.tl.support(adata, n_replicates=3, key_added=key)
    vt.tl.rank_genes(adata, key_added=key)
    if hasattr(vt.tl, "compare"):
        vt.tl.compare(adata, groupby="genotype", sample_key="mouse", key_added=key)
    if hasattr(vt.tl, "fates"):
        vt.tl.fates(adata, key_added=key)
        vt.tl.modules(adata, n_modules=2, key_added=key)


def trees():
    """A tree with all that derives from it, one in the paper flavor, and placed cells."""
    adata, options = experiment(rng=0), {"groupby": "true_segment", "n_comps": 5}
    vt.tl.tree(adata, n_tips=3, **options)
    derive(adata, "velotree")
    if hasattr(vt.tl, "edit"):
        vt.tl.edit(adata, rename={lineages(adata)[1]: "Glia"})
    vt.tl.to_paga(adata)
    vt.tl.to_cellrank(adata)
    vt.tl.to_scfates(adata)

    few = np.arange(N_CELLS) % 3 == 0
    vt.tl.tree(adata, flavor="paper", n_tips=2, mask_obs=few, key_added="paper", **options)
    if hasattr(vt.tl, "ingest"):
        reference = experiment(rng=0)[~few].copy()
        vt.tl.tree(reference, n_tips=3, **options)
        vt.tl.ingest(adata, reference, key_added="placed")

    # A renaming with pandas, which no tool has seen when the file is saved.
    segment = adata.obs["velotree_segment"]
    adata.obs["velotree_segment"] = segment.cat.rename_categories({lineages(adata)[0]: "Neuron"})
    return adata


def edits():
    """A tree after each kind of edit, and one to which `tips` has added a fate."""
    adata, options = experiment(rng=0), {"groupby": "true_segment", "n_comps": 5}
    late = adata.obs.groupby("true_segment", observed=True)["true_time"].idxmax()
    vt.tl.tree(adata, n_tips=3, **options)
    vt.tl.edit(adata, merge={"E": "D"})
    vt.tl.edit(adata, add=late["E"])
    vt.tl.edit(adata, drop="B", rename={"D": "Glia"})
    derive(adata, "velotree")

    vt.tl.tree(adata, n_landmarks=60, key_added="tips", **options)
    tips = [late[name] for name in "ABDE"]
    vt.tl.lineages(adata, tips=tips, groupby="true_segment", key_added="tips")
    return adata


def along(paths, n_cells, rng):
    """Positions and velocities on polygons in a plane, with noise in four dimensions."""
    legs = np.array([leg for path in paths for leg in pairwise(path)], float)
    start, way = legs[:, 0], legs[:, 1] - legs[:, 0]
    length = np.linalg.norm(way, axis=1)
    leg = rng.choice(len(legs), n_cells, p=length / length.sum())
    position, velocity = rng.normal(0, 0.1, (2, n_cells, 4))
    position[:, :2] += start[leg] + rng.random((n_cells, 1)) * way[leg]
    velocity[:, :2] += way[leg] / length[leg, None]
    return position, velocity


def links():
    """A forest of two trees, one with a merge and one with a cycle, on fewer landmarks."""
    rng = np.random.default_rng(0)
    merge, cycle = along(MERGE, 300, rng), along(CYCLE, 400, rng)
    cycle[0][:, 2] += 20
    position, velocity = (
        np.concatenate(parts).round(2).astype("float32") for parts in zip(merge, cycle, strict=True)
    )
    adata = ad.AnnData(position, layers={"velocity": velocity})
    vt.tl.tree(adata, n_landmarks=500)
    vt.tl.support(adata, n_replicates=3)
    del adata.obsp["velotree_dissimilarity"]  # which large data lack too, and would fill the file
    return adata


def tables(adata, key):
    """Everything that a user reads of one tree, by name."""
    obs, steps = adata.obs, adata.uns[key]["steps"]
    segments = vt.get.segments(adata, key=key)
    found = {"segments": segments, "cells": obs[[f"{key}_pseudotime", f"{key}_segment"]]}
    columns = "outlier agreement phase pseudotime_sd entropy log2_fold_change novelty confidence"
    found["obs"] = obs.filter([f"{key}_{name}" for name in columns.split()])[::SPACING]
    found["var"] = adata.var.filter([f"{key}_module"])
    found["weights"] = vt.get.tradeseq(adata, key=key)[1][::SPACING]
    if f"{key}_fates" in adata.obsm:
        # By place, since the columns take a new name only at the next tool.
        fates = adata.obsm[f"{key}_fates"]
        found["fates"] = pd.DataFrame(fates.to_numpy(), fates.index)[::SPACING]
    if hasattr(vt.get, "links"):
        found["links"] = vt.get.links(adata, key=key)
    if "edits" in adata.uns[key]:
        found["edits"] = adata.uns[key]["edits"]
    if "rank_genes" in steps:
        for name in segments.index[segments["is_tip"]]:
            ranked = vt.get.ranked_genes(adata, lineage=name, key=key)
            found[f"genes of lineage {name}"] = ranked[::SPACING]
        for name in segments.index[segments["parent"].isin(segments.index)]:
            ranked = vt.get.ranked_genes(adata, branch=name, key=key)
            found[f"genes of branch {name}"] = ranked[::SPACING]
    if "compare" in steps:
        found["comparison"] = vt.get.comparison(adata, key=key)
        found["compared genes"] = vt.get.comparison(adata, genes=True, key=key)[::SPACING]
    if key != "placed":
        edges = sorted(vt.get.networkx(adata, key=key).edges)
        found["edges"] = pd.DataFrame(edges, columns=["parent", "child"])[::SPACING]
        if hasattr(vt.get, "candidates"):
            # The wording of a reason is free to change.
            found["candidates"] = vt.get.candidates(adata, key=key).drop(columns="reason")
    # Only the landmarks' curves are stored. Those of other cells are made when they are read.
    if key != "placed" and adata.uns[key]["params"]["n_landmarks"] >= segments["n_cells"].sum():
        curves = vt.get.curves(adata, key=key)
        curves = list(curves.values() if hasattr(curves, "values") else curves)
        sizes = [(len(curve), np.abs(curve).sum()) for curve in curves]
        found["curves"] = pd.DataFrame(sizes, columns=["points", "sum"])[::SPACING]
    return found


def plain(value):
    """A table's entry as JSON holds it, with six digits."""
    if isinstance(value, tuple | list):
        return [plain(each) for each in value]
    if pd.isna(value):
        return None
    return float(f"{value:.6g}") if isinstance(value, float) else value


def readings(adata):
    """Each column of those tables as a list, under "key/table/column"."""
    found = {}
    for key in keys(adata):
        for name, table in tables(adata, key).items():
            if table.shape[1]:
                found[f"{key}/{name}/index"] = plain(table.index.tolist())
            for column in table:
                found[f"{key}/{name}/{column}"] = plain(table[column].tolist())
    return found


def load(name):
    """A fixture, as `read_h5ad` gives it."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "saved.h5ad")
        path.write_bytes(lzma.decompress((FOLDER / f"{name}.h5ad.xz").read_bytes()))
        return ad.read_h5ad(path)


def save(adata, name):
    """Write a fixture, and beside it what is read from that file."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "saved.h5ad")
        adata.write_h5ad(path)
        (FOLDER / f"{name}.h5ad.xz").write_bytes(lzma.compress(path.read_bytes()))
    lines = [f'"{place}": {json.dumps(values)}' for place, values in readings(load(name)).items()]
    (FOLDER / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main(release):
    warnings.simplefilter("ignore")
    save(trees(), f"{release}_trees")
    if hasattr(vt.get, "links"):
        save(links(), f"{release}_links")
    if hasattr(vt.tl, "edit"):
        save(edits(), f"{release}_edits")


if __name__ == "__main__":
    main(sys.argv[1])

"""Cells along paths with given corners, for shapes that the simulator cannot make."""

from itertools import pairwise

import anndata as ad
import numpy as np
import pandas as pd

from velotree._core.curves.landmark_graph import LandmarkGraph
from velotree._core.field.neighbourhood import neighbourhood
from velotree._core.graph.graph import Graph
from velotree._core.graph.populations import connected

TRUNK = [(0, 0, 0), (5, 0, 0)]
MERGE = [[(0, 0), (3, 0), (7, 4), (11, 0), (15, 0)], [(3, 0), (7, -4), (11, 0)]]
CIRCLE = [(3 * np.cos(a) - 3, 3 * np.sin(a), 0) for a in np.linspace(0, 2 * np.pi, 25)]


def along_paths(paths, n, *, noise=0.15, velocity_noise=0.3, weights=None, width=40, rng=0):
    """Cells on polygonal paths in a few dimensions, rotated into `width`, with Gaussian noise."""
    rng = np.random.default_rng(rng)
    legs = [
        (p, np.array(a, float), np.array(b, float))
        for p, path in enumerate(paths)
        for a, b in pairwise(path)
    ]
    length = np.array([np.linalg.norm(b - a) for _, a, b in legs])
    chance = length * np.array([1 if weights is None else weights[p] for p, _, _ in legs])
    leg, part = rng.choice(len(legs), n, p=chance / chance.sum()), rng.random((n, 1))
    path, start, end = (np.array(column)[leg] for column in zip(*legs, strict=True))
    rotation = np.linalg.qr(rng.normal(size=(width, width)))[0][: start.shape[1]]
    place = start + part * (end - start)
    x = place @ rotation + noise * rng.normal(size=(n, width))
    v = (end - start) / length[leg, None] @ rotation
    v += velocity_noise * rng.normal(size=v.shape) / np.sqrt(8)
    obs = pd.DataFrame(
        {"path": path, "x": place[:, 0], "y": place[:, 1]}, index=[f"c{i}" for i in range(n)]
    )
    return ad.AnnData(x.astype("float32"), obs=obs, layers={"velocity": v.astype("float32")})


def as_graph(adata):
    """The neighbour graph of such cells, with its root at the least x."""
    near = neighbourhood(adata.X.astype(float), adata.layers["velocity"].astype(float))
    graph = Graph.of(connected(near), near.denoised, near.flow)
    return LandmarkGraph(near, graph, int(adata.obs["x"].to_numpy().argmin()))


def crossing(gap, rng=0, noise=1):
    """Two branches that part, come within `gap` of each other, and cross.

    `noise` is a factor on that of the velocity.
    """
    sides = [[(5, 0, 0), (8, 3 * s, s * gap / 2), (14, -3 * s, s * gap / 2)] for s in (1, -1)]
    return along_paths([TRUNK, *sides], 1500, velocity_noise=0.3 * noise, rng=rng)


def kept_apart(adata):
    """The share of cells after the crossing that are on the lineage of their own past."""
    obs = adata.obs.assign(lineage=adata.obsm["velotree_lineages"].idxmax(axis=1))
    before = obs.query("7 < x < 9").groupby("path")["lineage"].agg(lambda s: s.mode()[0])
    after = obs.query("x > 12")
    return (after["lineage"] == after["path"].map(before)).mean() * (before.nunique() == 2)

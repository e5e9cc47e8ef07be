"""Where the cells and the segments go in a picture of the tree."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from .._core import forests
from .._core.tree import Tree
from .._core.vectors import Array, nearest, norm, spaced, squared_distances

BEND = 0.1  # pseudotime over which a branch moves to its own lane
SPREAD = 0.09  # standard deviation of the cells around a lane
SPRING_NODES = 250
ADRIFT = 0.02  # of the diagonal: this far from its cells, a line crosses a tear in the embedding


@dataclass(frozen=True)
class Layout:
    """Coordinates of the cells, and a line for each segment that starts on its parent's."""

    cells: Array
    lines: list[Array]
    times: list[Array]  # at the points of each line
    adrift: list[Array] | None = None  # points of each line that are far from its cells


def tidy(tree: Tree) -> Layout:
    """Time runs to the right. Each lineage has a lane, and a fork lies between its branches."""
    lane = np.zeros(len(tree))
    lane[np.sort(tree.last)] = -np.arange(len(tree.last))
    for s in range(len(tree) - 1, -1, -1):
        if s not in tree.last:
            lane[s] = lane[tree.parent == s].mean()
    start, end = tree.spans
    end = np.maximum(end, start + 1e-8)  # a segment of no length must still reach its lane
    before = np.where(tree.parent < 0, lane, lane[tree.parent])

    def height(s: Array, time: Array) -> Array:
        part = np.clip((time - start[s]) / np.clip(0.7 * (end - start), 1e-9, BEND)[s], 0, 1)
        return np.asarray(before[s] + (lane - before)[s] * part**2 * (3 - 2 * part))

    noise = np.random.default_rng(0).normal(0, SPREAD, len(tree.time)).clip(-0.3, 0.3)
    times = np.linspace(start, end, 100).T
    lines = [np.column_stack([t, height(np.array(s), t)]) for s, t in enumerate(times)]
    return Layout(
        np.column_stack([tree.time, height(tree.of_cell, tree.time) + noise]), lines, list(times)
    )


def over(tree: Tree, xy: Array) -> Layout:
    """Lines through the middle of their own cells in an embedding."""
    timed: list[Array] = []  # with the time as a third column
    for s, above in enumerate(tree.parent):
        start, stages = (
            timed[above][-1:] if above >= 0 else np.empty((0, 3)),
            tree.stretches(s, 0.05),
        )
        times = [np.median(tree.time[cells]) for cells in stages]
        line = np.vstack([start, np.column_stack([_course(xy, stages, start[:, :2]), times])])
        for _ in range(3 if len(line) else 0):  # Chaikin's corner cutting, with the ends held
            cut = np.stack([3 * line[:-1] + line[1:], line[:-1] + 3 * line[1:]], axis=1) / 4
            line = np.vstack([line[0], cut.reshape(-1, 3), line[-1]])
        timed.append(line)
    lines = [line[:, :2] for line in timed]
    reach, adrift = ADRIFT * norm(np.ptp(xy, axis=0)), []
    for s, line in enumerate(lines):
        own = xy[(tree.of_cell == s) | (tree.of_cell == tree.parent[s])]
        own = own[spaced(len(own), 5000)]
        closest = own[nearest(line, own, 1)[:, 0]] if len(own) else line
        adrift.append(norm(line - closest) > reach)
    return Layout(xy, lines, [line[:, 2] for line in timed], adrift)


def _course(xy: Array, stages: list[Array], start: Array) -> Array:
    """A dense place at each stage, chosen together so that the line keeps to one cluster."""
    if not stages:
        return xy[:0]
    clouds = [xy[cells] for cells in stages]
    width = np.median([np.median(norm(c - np.median(c, axis=0))) for c in clouds]) + 1e-100
    options, costs = [], []
    for cloud in clouds:
        points = cloud[spaced(len(cloud), 40)]
        for _ in range(2):  # toward the mode nearby
            weight = np.exp(-squared_distances(points, cloud) / (2 * width**2)) + 1e-100
            points = weight @ cloud / weight.sum(axis=1, keepdims=True)
        options.append(points)
        costs.append(-np.log(weight.mean(axis=1)))
    total, back = costs[0], []
    if len(start):
        total = total + norm(options[0] - start) / width
    for before, points, cost in zip(options, options[1:], costs[1:], strict=False):
        ways = total + np.sqrt(squared_distances(points, before)) / width
        back.append(ways.argmin(axis=1))
        total = ways.min(axis=1) + cost
    chosen = [int(total.argmin())]
    for step in back[::-1]:
        chosen.append(step[chosen[-1]])
    line = np.array([points[i] for points, i in zip(options, chosen[::-1], strict=True)])
    line[1:-1] = (line[:-2] + 2 * line[1:-1] + line[2:]) / 4
    return line


def springs(parent: Array, features: Array, landmarks: Array, anchor: Array) -> tuple[Array, Array]:
    """Kamada-Kawai coordinates of the cell tree, and the edges to draw, as pairs of points.

    The layout is quadratic, so a large tree is contracted to `SPRING_NODES` cells, and each other
    cell goes among the three of those whose curves are most like its own.
    """
    import networkx as nx

    chosen = np.zeros(len(parent), bool)
    chosen[landmarks[spaced(len(landmarks), SPRING_NODES)]] = chosen[parent < 0] = True
    nodes, depth = np.flatnonzero(chosen), forests.depth(parent)
    up = forests.climb(parent, chosen)[parent[nodes]]
    child = np.flatnonzero(parent[nodes] >= 0)
    above, n = np.searchsorted(nodes, up[child]), len(nodes)
    hops = (depth[nodes] - depth[up])[child].astype(float)
    edges = csr_array(
        (np.sqrt(hops), (child.astype(np.int32), above.astype(np.int32))), shape=(n, n)
    )
    distance = dijkstra(edges, directed=False)
    distance[np.isinf(distance)] = distance[np.isfinite(distance)].max()
    start = classical_scaling(features[nodes].astype(float)) + 1e-9 * np.arange(n)[:, None]
    start *= distance.max() / np.ptp(start)
    table = {i: dict(enumerate(row)) for i, row in enumerate(distance.tolist())}
    placed = nx.kamada_kawai_layout(nx.empty_graph(n), dist=table, pos=dict(enumerate(start)))
    points = np.array([placed[i] for i in range(n)])
    like = nearest(features[landmarks].astype(float), features[nodes].astype(float), 3)[anchor]
    mix = np.random.default_rng(0).dirichlet([6, 1, 0.5], len(parent))
    xy = np.einsum("ij,ijd->id", mix, points[like])
    xy[nodes] = points
    return xy, np.stack([points[above], points[child]], axis=1)


def classical_scaling(features: Array) -> Array:
    """Classical MDS of the distances between rows, which is their PCA."""
    sample = features[spaced(len(features), 3000)].astype(float)
    centre = sample.mean(axis=0)
    axes = np.linalg.eigh((sample - centre).T @ (sample - centre))[1][:, :-3:-1]
    xy = features @ axes.astype(features.dtype) - centre @ axes
    return np.pad(xy, ((0, 0), (0, 2 - xy.shape[1])))

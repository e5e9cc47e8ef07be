"""The chance that a cell ends in each fate, as the absorption of a walk that only goes forward.

Each step leads to one of the nearest later cells, and leans along the velocity. Time rises at
every step, so one pass from the tips back to the roots solves the walk exactly.
"""

from dataclasses import dataclass

import numpy as np

from .._core import forests
from .._core.field.neighbourhood import mean_over
from .._core.parallel import chunks, kernel
from .._core.tree import Tree
from .._core.vectors import Array, dot, smallest, squared_distances, unit

STEPS = 30  # later cells to which a cell may step
LEAN = 3.0  # a step along the velocity is exp(LEAN) times as likely as one across it
AROUND = 10  # cells in a neighbourhood, whose mean velocity is a cell's course
REACH = 1.3  # neighbourhoods, within which a cell may step over to another branch
LEAK = 1e-4  # of each step, spread over the tips ahead, so that none is out of reach
TILT = 1e3  # the most by which balancing may favour one tip over another


@dataclass(frozen=True)
class ForwardWalk:
    """A walk among the landmarks of a tree."""

    tree: Tree
    position: Array  # of each landmark
    velocity: Array

    @property
    def cells(self) -> Array:
        return self.tree.landmarks.cells

    def fates(self) -> Array:
        """Landmarks x the lineages that are fates. NaN for the cells without counts."""
        tree, tips = self.tree, self.balanced(self.absorbed())
        # What reaches a tip that merges goes on as the cell at which it flows in.
        onward = np.eye(len(tree.last))
        for tip, number in enumerate(tree.onward[tree.last]):
            if number >= 0:
                onward[tip] = self._inflow(tips, tip, number)
        ends = tips @ np.linalg.matrix_power(onward, 64)[:, tree.is_fate[tree.last]]
        total = ends.sum(axis=1, keepdims=True)
        return ends / np.where(total > 0, total, np.nan)

    def absorbed(self) -> Array:
        """Landmarks x tips. The later half of a lineage's last segment holds a cell for good."""
        tree, (index, chance) = self.tree, self.steps()
        segment, time = tree.of_cell[self.cells], tree.time[self.cells]
        ahead = tree.above[:, tree.last][segment]
        out, moving = ahead / ahead.sum(axis=1, keepdims=True), chance.any(axis=1)
        for s in tree.last:
            if (own := tree.of_cell == s).any():
                moving &= (segment != s) | (time < np.median(tree.time[own]))
        return _backward(out, np.flatnonzero(moving)[np.argsort(-time[moving])], index, chance)

    def steps(self) -> tuple[Array, Array]:
        """The landmarks to which each may step, and the chance of each step."""
        tree, order = self.tree, np.argsort(self.tree.time[self.cells], kind="stable")
        x, heading = self.position[order], unit(self.velocity[order])
        segment, time = tree.of_cell[self.cells[order]], tree.time[self.cells[order]]
        root, in_line = forests.root_of(tree.parent), tree.above | tree.above.T
        later, k = np.searchsorted(time, time, "right"), min(AROUND, len(x))

        def work(rows: slice) -> tuple[Array, Array]:
            squared, first = squared_distances(x[rows], x), rows.start
            around = smallest(squared, k)
            course = unit(mean_over(heading, around))
            reach = REACH**2 * np.take_along_axis(squared, around[:, -1:], axis=1)
            # How far off a cell of each segment may be: any way in line, and not on another tree.
            limit = np.where(root[segment[rows], None] == root, reach, -1)
            limit[in_line[segment[rows]]] = np.inf
            # In the order of time, no earlier landmark need be looked at.
            allowed = _allowed(squared, first, later[rows], limit, segment)
            index = (found := smallest(allowed, STEPS)) + first
            along = dot(unit(x[index] - x[rows, None]), course[:, None])
            # Where two branches cross, their cells are near and their velocities are not.
            alike = dot(heading[index], heading[rows, None])
            weight = (found >= 0) * np.exp(LEAN * (along + alike).astype(float))
            return order[index], weight / np.maximum(weight.sum(axis=1, keepdims=True), 1e-100)

        index, chance = map(
            np.concatenate, zip(*chunks(work, len(x), len(x), "fates"), strict=True)
        )
        return index[back := np.argsort(order)], chance[back]

    def balanced(self, tips: Array) -> Array:
        """Tilt the walk so that a root sends each tip the share of all cells that are bound for it.

        A walk on neighbours funnels into whichever branch lies straight ahead. But in a steady
        flow, the mean chance of a fate is the same at the root as over the whole tree. A factor on
        each tip is the least change that makes it so: Doob's transform of the walk.
        """
        tree, size = self.tree, np.bincount(self.tree.landmarks.anchor, minlength=len(tips))
        root, time = forests.root_of(tree.parent), tree.time[self.cells]
        for top in np.unique(root[tree.of_cell[self.cells]]):
            rows, columns = root[tree.of_cell[self.cells]] == top, root[tree.last] == top
            own, first = tips[np.ix_(rows, columns)], time[rows] <= np.quantile(time[rows], 0.05)
            both = np.array([size[rows], size[rows] * first], float)
            both, factor = both / both.sum(axis=1, keepdims=True), np.ones(own.shape[1])
            for _ in range(50):
                whole, start = both / (own @ factor) @ own + 1e-100
                factor = np.maximum((factor := factor * whole / start) / factor.max(), 1 / TILT)
            tips[np.ix_(rows, columns)] = own * factor / (own @ factor)[:, None]
        return tips

    def _inflow(self, tips: Array, tip: int, link: int) -> Array:
        """Where the flow goes from the head of a link: only to the tips beyond that."""
        tree = self.tree
        beyond = tree.above[tree.link_ends[link, 1], tree.last] & (np.arange(len(tree.last)) != tip)
        share = (tips[tree.landmarks.anchor[tree.link_cells[link, 1]]] + 1e-12) * beyond
        return share / (share.sum() or 1)


@kernel
def _allowed(squared: Array, first: int, later: Array, limit: Array, segment: Array) -> Array:
    """The columns from `first`: infinite before each row's `later`, and beyond its `limit`."""
    out = np.full((len(squared), squared.shape[1] - first), np.inf, squared.dtype)
    for i in range(len(squared)):
        for j in range(later[i], squared.shape[1]):
            if squared[i, j] <= limit[i, segment[j]]:
                out[i, j - first] = squared[i, j]
    return out


@kernel
def _backward(out: Array, cells: Array, index: Array, chance: Array) -> Array:
    """Give each of the `cells` in turn the mean of the rows to which it steps."""
    for i in cells:
        for tip in range(out.shape[1]):
            out[i, tip] *= LEAK
            for step in range(index.shape[1]):
                out[i, tip] += (1 - LEAK) * chance[i, step] * out[index[i, step], tip]
    return out

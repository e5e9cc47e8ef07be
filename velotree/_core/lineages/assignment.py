"""The segments of a forest, with every cell and the ends of every link on them."""

from dataclasses import replace

import numpy as np

from .. import forests
from ..cell_tree import among_landmarks, cheapest_segments
from ..curves.landmark_graph import TracedGraph
from ..fates.candidates import Candidate
from ..fates.model import ACCEPTED
from ..field.landmarks import Landmarks
from ..field.neighbourhood import Neighbourhood
from ..links.link import Link
from ..links.tributaries import ARM_LENGTH
from ..parallel import chunks
from ..tree import Tree
from ..vectors import TINY, Array, norm
from .forks import LEAD, Forks, nest_segments


def assign(
    trees: list[tuple[TracedGraph, Forks]], marks: Landmarks, above: Array, time: Array
) -> Tree:
    """The segments between the forks of each tree, with all cells on them and a candidate for
    each lineage. `above` is each cell's parent."""
    of_cell = np.empty(len(time), np.int64)
    weights = np.zeros((len(time), sum(len(forks.tips) for _, forks in trees)))
    joined = among_landmarks(above, marks)
    parent, tips = list[int](), list[Candidate]()
    for graph, forks in trees:
        place = np.full(len(marks.cells) + 1, -1)
        place[graph.landmarks] = np.arange(len(graph.landmarks))
        forks = _along_cell_tree(forks, place[joined[graph.landmarks]], graph.time)
        cells, order = np.flatnonzero(place[marks.anchor] >= 0), np.argsort(forks.last)
        segment, share = _place_cells(forks, place[marks.anchor[cells]], time[cells])

        # The segments and lineages of this tree are numbered after those of the trees before it.
        of_cell[cells] = len(parent) + segment
        weights[cells, len(tips) : len(tips) + len(order)] = share[:, order]
        for lineage in order:
            tip = forks.tips[lineage].renumbered(graph.landmarks)
            tips.append(replace(tip, segment=len(parent) + forks.last[lineage]))
        parent += np.where(forks.parent < 0, -1, len(parent) + forks.parent).tolist()

    last = np.array([tip.segment for tip in tips])
    kept_parent, number = _without_empty(np.array(parent), np.r_[of_cell, last])
    probability = np.array([tip.probability for tip in tips])
    return Tree(
        names=[f"S{s}" for s in range(len(kept_parent))],
        parent=kept_parent,
        last=number[last],
        tips=marks.cells[[tip.tip for tip in tips]],
        tip_probability=probability,
        tip_evidence=probability / ACCEPTED,
        of_cell=number[of_cell],
        time=time,
        weights=weights,
        landmarks=marks,
        candidates=[replace(tip, segment=int(number[tip.segment])) for tip in tips],
    )


def _without_empty(parent: Array, used: Array) -> tuple[Array, Array]:
    """Keep only the first segments and those that are `used`, so that the two forks around any
    other become one. Return their parent array, and the new number of each old segment."""
    kept = (np.bincount(used, minlength=len(parent)) > 0) | (parent < 0)
    number, kept_ancestor = np.cumsum(kept) - 1, forests.climb(parent, kept)
    above = parent[kept]
    return np.where(above < 0, -1, number[kept_ancestor[above]]), number


def _along_cell_tree(forks: Forks, parent: Array, time: Array) -> Forks:
    """The nearest forks and lineages with which no edge leads from one branch into another.

    The default's cell tree is joined along its own forks, so this changes them only for tips that
    the user chose, and in the paper flavor.
    """
    # One cell is held on each lineage, so that none is empty. Childless ones cannot conflict.
    cells, lineage, held = np.arange(n := len(time)), forks.likelihood.argmax(axis=1), list[int]()
    for own, tip in enumerate(each.tip for each in forks.tips):
        below = forests.climb(parent, cells == tip) == tip
        is_free, is_childless = ~np.isin(cells, held), ~np.isin(cells, parent)
        # The last of these keys counts most.
        held.append(int(np.lexsort([time, lineage == own, below, is_childless, is_free])[-1]))
    # Two lineages part after the last common ancestor of those cells, and before the cells.
    ancestors = np.array([np.isin(cells, forests.path(parent, cell)) for cell in held])
    times = np.maximum(forks.times, [(ancestors * row * time).max(axis=1) for row in ancestors])
    times = np.minimum(times, np.nextafter(np.minimum.outer(time[held], time[held]), 0))
    np.fill_diagonal(times, np.inf)
    for row in times:
        times[:] = np.maximum(times, np.minimum.outer(row, row))
    forks = Forks(forks.tips, forks.likelihood, times, *nest_segments(times))
    wrong = forks.segments(lineage, time)[:, None] != np.arange(len(forks.parent))
    cost = wrong + float(n) * (time[:, None] > forks.end)
    cost[held, forks.last] = -(float(n) ** 2)
    label = cheapest_segments(parent, np.argsort(forests.depth(parent)), cost, forks.parent)
    end = forks.end.copy()  # which must move only where the paper's tree has equal times
    np.maximum.at(end, label, time)
    end = np.maximum(forests.accumulate(forks.parent, end, np.maximum), end[0])
    return replace(forks, end=end, likelihood=(forks.likelihood + TINY) * forks.serves[label])


def _place_cells(forks: Forks, anchor: Array, time: Array) -> tuple[Array, Array]:
    """The segment and the weights of each cell: on the lineage of its landmark, at its own time."""
    lineage, lead = forks.likelihood.argmax(axis=1), LEAD * time.max() + TINY

    def work(rows: slice) -> tuple[Array, Array]:
        found = forks.segments(lineage[anchor[rows]], time[rows])
        share = forks.weights(forks.likelihood[anchor[rows]], time[rows], lead)
        share = (share + TINY) * forks.serves[found]
        return found, share / share.sum(axis=1, keepdims=True)

    segment, weights = zip(*chunks(work, len(time), len(forks.parent), "lineages"), strict=True)
    return np.concatenate(segment), np.concatenate(weights)


def with_links(tree: Tree, links: list[Link], near: Neighbourhood) -> Tree:
    """The tree with these links, and the two ends of each merge on different segments."""
    ends = np.array([_ends(tree, link, near) for link in links], int).reshape(-1, 2)
    cells = tree.landmarks.cells[ends]
    return replace(tree, links=links, link_cells=cells, link_ends=tree.of_cell[cells])


def _ends(tree: Tree, link: Link, near: Neighbourhood) -> tuple[int, int]:
    """The landmarks at the tail and at the head of a link.

    Where two routes meet only at their ends, with no arm beyond, the one with fewer cells merges.
    """
    tips, y = tree.landmarks.anchor[tree.tips], near.denoised
    if link.kind != "merge" or link.tail not in tips:
        return link.tail, link.head
    segment = tree.of_cell[tree.landmarks.cells]
    source = tree.last[tips == link.tail][0]
    tail = _nearest(y, segment == source, link.tail)
    head = _nearest(y, ~tree.above[segment, source], link.head)
    target = segment[head]
    if tree.is_tip[target] and tree.sizes[target] < tree.sizes[source]:
        tip = tips[tree.lineage_of(target)]
        if norm(y[tip] - y[head]) < ARM_LENGTH * np.median(near.radius):
            return _nearest(y, segment == target, tip), tail
    return tail, head


def _nearest(y: Array, among: Array, cell: int) -> int:
    """The cell of a mask that is nearest to `cell`, or `cell` if there is none."""
    return int(np.where(among, norm(y - y[cell]), np.inf).argmin()) if among.any() else cell

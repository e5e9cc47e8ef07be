"""Dropping, merging, splitting and sprouting segments."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..fates.candidates import Candidate
from ..tree import Tree
from ..vectors import Array

GONE = -1  # the segment of a cell that has left the tree


def open_tree(tree: Tree) -> Tree:
    """The tree with its forks fixed in time, so that they stay where they are when cells move."""
    return _with_lineages(replace(tree, fixed_spans=np.column_stack(tree.spans)), tree.is_tip)


def drop(tree: Tree, segments: Sequence[int] | Array) -> Tree:
    """Take segments out with their cells. A segment that loses its parent becomes a root."""
    return _dissolve(tree, segments, GONE)


def merge(tree: Tree, pairs: Mapping[str, str]) -> Tree:
    """Count the cells of each named segment, which has no children, as those of its partner."""
    flowing_on = tree.onward[[tree.names.index(name) for name in pairs]]
    tree = with_some_links(tree, ~np.isin(np.arange(len(tree.links)), flowing_on))
    for name, partner in pairs.items():
        segment, into = tree.names.index(name), tree.names.index(partner)
        weights = tree.weights.copy()
        if tree.is_tip[segment] and tree.is_tip[into]:
            weights[:, tree.lineage_of(into)] += weights[:, tree.lineage_of(segment)]
        candidates = [
            replace(candidate, segment=-1, merged=True)
            if candidate.segment == segment
            else candidate
            for candidate in tree.candidates
        ]
        tree = _dissolve(replace(tree, weights=weights, candidates=candidates), [segment], into)
    return tree


def split(tree: Tree, segment: int, time: float, names: tuple[str, str]) -> Tree:
    """Cut a segment in two at a time. The earlier part takes its number, and the first name."""
    start, end = (times[segment] for times in tree.spans)
    tree = _insert(tree, segment, names[0], tree.parent[segment], (start, time))
    early, late = segment, segment + 1
    new_names, parent, spans = list(tree.names), tree.parent.copy(), np.column_stack(tree.spans)
    new_names[late], parent[late], spans[late] = names[1], early, (time, end)
    of_cell = np.where((tree.of_cell == late) & (tree.time <= time), early, tree.of_cell)
    return replace(tree, names=new_names, parent=parent, fixed_spans=spans, of_cell=of_cell)


def sprout(tree: Tree, parent: int, cells: Array, candidate: Candidate) -> Tree:
    """Make a candidate a lineage from the end of a segment. It takes the `cells` of a mask, and
    an even share of the cells before the fork."""
    siblings = np.flatnonzero(tree.above[parent, tree.last])
    shared = np.isin(tree.of_cell, tree.path(parent)) & ~cells
    weights, own = tree.weights.copy(), cells.astype(float)
    for sibling in siblings:
        share = shared * weights[:, sibling] / (len(siblings) + 1)
        weights[:, sibling] -= share
        own += share

    segment = int(np.flatnonzero(tree.above[parent])[-1]) + 1
    span = tree.spans[1][parent], tree.time[cells].max()
    tree = _insert(tree, segment, candidate.name, parent, span)
    added = replace(candidate, segment=segment, merged=False)
    candidates = [added if known.name == added.name else known for known in tree.candidates]
    if added not in candidates:
        candidates.append(added)
    of_cell = np.where(cells, segment, tree.of_cell)
    tree = replace(tree, of_cell=of_cell, weights=weights, candidates=candidates)
    tip = tree.landmarks.cells[added.tip]
    return _add_lineage(tree, segment, tip, own, added.probability, added.evidence)


def bare_segments(tree: Tree) -> Array:
    """The segments that led to others, and lead to none any more."""
    return np.setdiff1d(np.flatnonzero(~tree.is_tip), tree.parent)


def tidy(tree: Tree, before: Tree) -> Tree:
    """Make each bare segment a lineage, join the two segments at each fork that has vanished, and
    end each lineage at its last cell. `before` is the tree that was opened."""
    for segment in bare_segments(tree):
        own = tree.cells_on(segment)
        tip = own[tree.time[own].argmax()] if len(own) else 0
        weight = np.isin(tree.of_cell, tree.path(segment)) / max(len(tree.last), 1)
        tree = _add_lineage(tree, segment, tip, weight, np.nan, np.nan)
    for name in tree.names:
        segment = tree.names.index(name)
        if len(children := np.flatnonzero(tree.parent == segment)) == 1:
            tree = _join(tree, segment, children[0])
    spans = np.column_stack(tree.spans)
    for segment, name in zip(tree.last, tree.lineages, strict=True):
        own, (start, end) = tree.of_cell == segment, spans[segment]
        has_shrunk = (
            name in before.names and not own[before.cells_on(before.names.index(name))].all()
        )
        spans[segment, 1] = tree.time[own].max(initial=start if has_shrunk else end)
    return replace(tree, fixed_spans=spans)


def with_earliest_first(tree: Tree) -> Tree:
    """Put each tree's earliest cell on its first segment, since that cell will be its root. A
    later segment can hold it, if an early fate was merged into that."""
    of_cell = tree.of_cell.copy()
    for top in np.flatnonzero(tree.parent < 0):
        cells = np.flatnonzero(np.isin(of_cell, np.flatnonzero(tree.above[top])))
        if tree.time[cells].min() < tree.time[of_cell == top].min(initial=np.inf):
            of_cell[cells[tree.time[cells].argmin()]] = top
    return replace(tree, of_cell=of_cell)


def with_some_links(tree: Tree, kept: Array) -> Tree:
    """The tree with only the links that a mask keeps."""
    return replace(
        tree,
        links=[link for link, stays in zip(tree.links, kept, strict=True) if stays],
        link_cells=tree.link_cells[kept],
        link_ends=tree.link_ends[kept],
    )


def _join(tree: Tree, segment: int, child: int) -> Tree:
    """Make a segment the start of its only child."""
    parent, spans = tree.parent.copy(), np.column_stack(tree.spans)
    parent[child], spans[child, 0] = parent[segment], spans[segment, 0]
    return _dissolve(replace(tree, parent=parent, fixed_spans=spans), [segment], child)


def _dissolve(tree: Tree, segments: Sequence[int] | Array, heir: int) -> Tree:
    """Remove segments. Their cells, and the ends of their links, go to an `heir` or are `GONE`."""
    kept = ~np.isin(np.arange(len(tree)), segments)
    tree = _with_lineages(tree, kept)
    number = np.r_[np.where(kept, np.cumsum(kept) - 1, GONE), GONE]
    tree = replace(
        tree,
        names=[name for name, stays in zip(tree.names, kept, strict=True) if stays],
        parent=number[tree.parent[kept]],
        fixed_spans=np.column_stack(tree.spans)[kept],
        candidates=[c for c in tree.candidates if c.segment < 0 or kept[c.segment]],
    )
    number[np.flatnonzero(~kept)] = number[heir]
    return _renumber(tree, number)


def _insert(tree: Tree, place: int, name: str, parent: int, span: tuple[float, float]) -> Tree:
    """Add a segment without cells, which gets the number `place`. Its parent comes before it."""
    old = np.arange(len(tree))
    number = np.r_[np.where(old < place, old, old + 1), GONE]
    tree = replace(
        tree,
        names=[*tree.names[:place], name, *tree.names[place:]],
        parent=np.insert(number[tree.parent], place, parent),
        fixed_spans=np.insert(np.column_stack(tree.spans), place, span, axis=0),
    )
    return _renumber(tree, number)


def _renumber(tree: Tree, number: Array) -> Tree:
    """Point all that refers to a segment to its new `number`. The last entry is that of -1."""
    return replace(
        tree,
        idle=int(number[tree.idle]),
        last=number[tree.last],
        of_cell=number[tree.of_cell],
        link_ends=number[tree.link_ends],
        candidates=[replace(c, segment=int(number[c.segment])) for c in tree.candidates],
    )


def _add_lineage(
    tree: Tree, segment: int, tip: int, weight: Array, probability: float, evidence: float
) -> Tree:
    place = int(np.searchsorted(tree.last, segment))
    return replace(
        tree,
        last=np.insert(tree.last, place, segment),
        tips=np.insert(tree.tips, place, tip),
        tip_probability=np.insert(tree.tip_probability, place, probability),
        tip_evidence=np.insert(tree.tip_evidence, place, evidence),
        weights=np.insert(tree.weights, place, weight, axis=1),
    )


def _with_lineages(tree: Tree, segments: Array) -> Tree:
    """The tree with only the lineages that end in a mask of `segments`, in the order of those."""
    order = np.argsort(tree.last)
    kept = order[segments[tree.last[order]]]
    return replace(
        tree,
        last=tree.last[kept],
        tips=tree.tips[kept],
        tip_probability=tree.tip_probability[kept],
        tip_evidence=tree.tip_evidence[kept],
        weights=tree.weights[:, kept],
    )

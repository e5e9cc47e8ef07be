"""The tips that a user asks for, by their number or by their cells."""

import numpy as np

from ..lineages.landmark_graph import TracedGraph
from ..vectors import Array
from .candidates import Candidate, topped_up

Trees = list[tuple[TracedGraph, list[Candidate]]]


def in_order(trees: Trees, count: int) -> list[tuple[int, Candidate]]:
    """The candidates of all trees, each with its tree's number: the strongest of each, then the
    rest. The largest tree fills the list up to `count`, where its cells allow."""
    first = [(t, found[0]) for t, (_, found) in enumerate(trees)]
    rest = [(t, each) for t, (_, found) in enumerate(trees) for each in found[1:]]
    order = [pair for part in (first, rest) for pair in sorted(part, key=lambda p: p[1].weakness)]
    tree, found = trees[0]
    more = topped_up(tree, found, len(found) + count - len(order)) if count > len(order) else found
    return order + [(0, each) for each in more[len(found) :]]


def at(tree: TracedGraph, found: list[Candidate], groups: dict[int, Array]) -> dict[int, Candidate]:
    """A tip for each of the `groups` of landmarks whose key, a late one, lies in the tree. It is a
    fate around that landmark, or a candidate mostly in the group, unless another group overlaps it
    more. A single cell takes any candidate around it."""
    member = {key: np.isin(tree.landmarks, groups[key]) for key in groups if key in tree.landmarks}
    chosen: dict[int, Candidate] = {}
    for key, inside in member.items():
        cell, others = int(np.searchsorted(tree.landmarks, key)), member.keys() - {key}
        around = [c for c in found if cell in c.cells and (c.accepted or inside.sum() == 1)]
        fits = [c for c in found if c in around or inside[c.cells].mean() > 0.5]
        fits = [c for c in fits if c not in chosen.values() and tree.landmarks[c.tip] not in others]
        fits = [c for c in fits if all(c.overlap(inside) >= c.overlap(member[k]) for k in others)]
        own = np.union1d(cell, np.flatnonzero(inside & (tree.time > 0)))
        alone = Candidate(cell, own[np.argsort(-tree.time[own])], "cell")
        chosen[key] = max(fits, key=lambda c: (c.accepted, c.overlap(inside)), default=alone)
    return chosen

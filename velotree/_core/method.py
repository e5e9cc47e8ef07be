"""The default method on arrays, one function a step. `_fit.driver.fit_tree` sets their order.

1. `smooth` and `project` denoise the velocity.
2. `follow` finds the roots, and follows each cell backward to its own.
3. `compare` turns the curves into features, whose squared distances are the varifold distance.
4. `judge_groups` and `find_fates` choose among the candidates for the tips of each tree.
5. `join_cells` gives each cell a parent, along the forks between those fates.
6. `build_tree` puts each cell on a segment, and returns the `Tree`.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from . import cell_tree, forests, varifold
from .cell_tree import Edges
from .curves.landmark_graph import TracedGraph
from .curves.traced import Traced
from .curves.tracing import Trace, trace
from .family_joining import Distances, join_in_time
from .fates import model
from .fates.candidates import Candidate, JudgedGroups
from .fates.subclusters import with_subclusters
from .field import diffusion, neighbourhood, tangent
from .field.neighbourhood import Neighbourhood
from .field.unsmoothed import UnsmoothedCounts
from .graph.root import Hints
from .lineages.assignment import assign, with_links
from .lineages.choice import ChosenTips, TipCandidates
from .links.breaking import LoopBreaking
from .polylines import Curves
from .tree import Tree
from .vectors import Array, norm

# The kernel must be narrow beside the tree to measure paths, and wider than the noise in a curve.
WIDTH_IN_TIME, WIDTH_IN_RADII = 0.05, 2.2
SIGMA_T = 1.2  # pieces at right angles then count for a quarter of parallel ones
TOLERANCE = 0.05  # of the distances, unless the noise of single cells leaves more


def smooth(x: Array, v: Array, t_diff: float, coherence: float) -> tuple[Array, float]:
    """Velocity under the heat kernel, less any drift off the data; and that drift's share of it."""
    drift = tangent.drift(x, v, min(neighbourhood.POOL * neighbourhood.size(len(x)), len(x) - 1))
    return diffusion.smooth(x, v - drift, t_diff, coherence), float(norm(drift) / norm(v).mean())


project = tangent.project


def follow(
    x: Array,
    near: Neighbourhood,
    hints: Hints,
    unsmoothed: UnsmoothedCounts | None,
    mass: Array,
    coherence: float,
) -> tuple[Trace, LoopBreaking]:
    """Cut the neighbour graph at cycles and merges, root it, and walk back from each cell."""
    cut = LoopBreaking(near, hints, unsmoothed, mass)
    found = trace(cut.trees, cut.near, x, coherence)
    # The kernel sees a piece by its middle alone, so none may be much longer than it is wide.
    longest = 2 * kernel_width(found.time, cut.near.radius)
    found = replace(found, curves=found.curves.subdivided(longest), neighbours=cut.edges)
    return replace(found, bridges=cut.bridges, links=cut.links, shift=cut.shift), cut


def kernel_width(time: Array, radius: Array) -> float:
    """The default `sigma_x`, from the landmarks' times and the radii of their neighbourhoods."""
    return float(max(WIDTH_IN_TIME * time.max(), WIDTH_IN_RADII * np.median(radius))) or 1.0


def compare(
    curves: Curves, sigma_x: float, sigma_t: float, tol: float | None, rng: np.random.Generator
) -> tuple[Array, float]:
    """The features of the curves, and their error."""
    return varifold.features(curves, sigma_x, sigma_t, tol or TOLERANCE, rng, quick=tol is None)


def judge_groups(traced: Traced, time: Array) -> list[JudgedGroups]:
    """The groups of cells that may be tips in each tree, largest tree first."""
    return [JudgedGroups.of(graph, model.fitted()) for graph in traced.graphs(time)]


def find_fates(trees: list[JudgedGroups]) -> list[TipCandidates]:
    """The candidates for the tips of each tree, with those that only its counts show."""
    found, fitted = [], model.fitted()
    for judged in trees:
        graph = judged.tree
        coarse = fates_of(graph, judged.candidates(fitted))
        segment = coarse.forks.segments_of_landmarks(graph.time)
        tips = dict(zip(coarse.forks.last, coarse.forks.tips, strict=True))
        candidates = with_subclusters(graph, coarse.candidates, segment, tips, fitted)
        found.append(coarse if candidates == coarse.candidates else fates_of(graph, candidates))
    return found


def fates_of(graph: TracedGraph, candidates: list[Candidate]) -> TipCandidates:
    """Some candidates in a graph, whose forks are read at the default width of the kernel."""
    return TipCandidates(graph, candidates, kernel_width(graph.time, graph.near.radius))


def join_cells(
    traced: Traced,
    trees: list[TipCandidates],
    distances_among: Callable[[Array], Distances],
    threshold: float | None,
) -> tuple[Edges, float]:
    """The tree of cells, by family-joining along the forks; and the threshold, by default that of
    the first tree. `distances_among` gives the dissimilarity among some landmarks."""
    parent = np.full(len(traced.landmarks.cells), -1)
    for fates in trees:
        graph, forks = fates.graph, fates.forks
        distances = distances_among(graph.landmarks)
        segment = forks.segments_of_landmarks(graph.time)
        leads = forests.ancestry(forks.parent)
        found, threshold = join_in_time(distances, graph.time, segment, leads, threshold)
        parent[graph.landmarks] = np.where(found < 0, -1, graph.landmarks[found])
    time = traced.pasts.time
    parent = cell_tree.attach(parent, traced.landmarks, traced.pasts.roots, time)
    return Edges(parent, time - time[parent]), threshold or 0.0


def build_tree(
    traced: Traced, trees: list[TipCandidates], tips: ChosenTips, edges: Edges, *, move_edges: bool
) -> Tree:
    """The segments between the chosen tips, numbered, with each cell in the time of the curves.

    The segments give way to the `edges`, so that none leads from one branch into another. With
    `move_edges`, it is the edges that give way to the forks of a tip that was not accepted.
    """
    marks, time = traced.landmarks, edges.rising(traced.pasts.time)
    chosen = list(zip(trees, tips.of_tree, strict=True))
    forks = [(fates.graph, fates.forks_between(own)) for fates, own in chosen]
    if move_edges and any(not tip.accepted for own in tips.of_tree for tip in own):
        # Edges that all start at a root restrict no fork.
        from_roots = np.where(edges.parent < 0, -1, forests.root_of(edges.parent))
        tree = replace(assign(forks, marks, from_roots, time), edges=edges)
        x = traced.position * traced.weights
        moved = cell_tree.along_segments(edges, tree.of_cell, tree.parent, time, x, marks)
        if (moved.parent != edges.parent).any():
            tree = replace(tree, edges=moved, fitted_edges=edges)
    else:
        tree = replace(assign(forks, marks, edges.parent, time), edges=edges)
    return replace(
        with_links(tree, traced.links, traced.near),
        idle=int(tree.of_cell[marks.cells[-1]]) if traced.has_empty else -1,
        candidates=_all_candidates(tips.listed, tree.candidates),
        bridges=traced.bridges,
    )


def _all_candidates(listed: list[Candidate], lineages: list[Candidate]) -> list[Candidate]:
    """The `listed` candidates in their order, and then any tip that the user gave."""
    by_tip = {candidate.tip: candidate for candidate in (*listed, *lineages)}
    return [replace(c, evidence=c.probability / model.ACCEPTED) for c in by_tip.values()]

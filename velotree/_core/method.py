"""The default method, from top to bottom. Each function is one step, on the landmarks.

1. `smooth` and `project` denoise the velocity.
2. `follow` finds the roots, and follows each cell backward to its own.
3. `compare` turns the curves into features, whose squared distances are the varifold distance.
4. `find_tips` finds the fates, and `find_forks` reads from the distance when they part.
5. `join` gives each cell a parent, and `lineages.assignment.assign` a segment.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from . import forests, varifold
from .curves.tracing import Trace, trace
from .fates import model
from .fates.candidates import Candidate, find_candidates
from .fates.subclusters import with_subclusters
from .field import diffusion, neighbourhood, tangent
from .field.neighbourhood import Neighbourhood
from .field.unsmoothed import UnsmoothedCounts
from .graph.origin import Hints
from .lineages.forks import Forks
from .lineages.landmark_graph import TracedGraph
from .links.breaking import LoopBreaking
from .polylines import Curves
from .tree.joining import join_in_time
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
    return replace(found, curves=found.curves.subdivided(longest), bridges=cut.bridges), cut


def kernel_width(time: Array, radius: Array) -> float:
    """The default `sigma_x`, from the landmarks' times and the radii of their neighbourhoods."""
    return float(max(WIDTH_IN_TIME * time.max(), WIDTH_IN_RADII * np.median(radius))) or 1.0


def compare(
    curves: Curves, sigma_x: float, sigma_t: float, tol: float | None, rng: np.random.Generator
) -> tuple[Array, float]:
    """The features of the curves, and their error."""
    return varifold.features(curves, sigma_x, sigma_t, tol or TOLERANCE, rng, quick=tol is None)


def find_tips(tree: TracedGraph) -> list[Candidate]:
    """The candidates for the tips of one tree, strongest first."""
    found = find_candidates(tree, fitted := model.fitted())
    return with_subclusters(tree, found, find_forks(tree, found), fitted)


def find_forks(
    tree: TracedGraph, found: list[Candidate], tips: list[Candidate] | None = None
) -> Forks:
    """The forks between the accepted candidates, or between `tips` of the user's choice."""
    accepted = [each for each in found if each.accepted]
    return Forks.of(tree, tips or accepted, accepted, kernel_width(tree.time, tree.near.radius))


def join(
    trees: list[tuple[TracedGraph, Forks]],
    distances: Callable[[Array], tuple[Array, Array]],
    threshold: float | None,
) -> tuple[Array, float]:
    """Each landmark's parent, by family-joining along the forks; and the threshold, by default
    that of the first tree. `distances` gives a matrix, and the rows of some landmarks in it."""
    parent = np.full(sum(len(tree.time) for tree, _ in trees), -1)
    for tree, forks in trees:
        segment = forks.segments(forks.likelihood.argmax(axis=1), tree.time)
        known = tree.time, segment, forests.ancestry(forks.parent)
        found, threshold = join_in_time(*distances(tree.landmarks), *known, threshold)
        parent[tree.landmarks] = np.where(found < 0, -1, tree.landmarks[found])
    return parent, threshold or 0.0

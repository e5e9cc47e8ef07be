"""How well the velocity agrees with the roots and the curves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..field.neighbourhood import Neighbourhood, mean_over
from ..graph.populations import Bridge
from ..graph.root import Hints, Origin
from ..vectors import Array, dot, unit

MINOR_TREE = 0.25  # a tree with less than this share of the largest one's cell-time is not judged
UPSTREAM_COSINE = -0.52  # cosine with its curve under which a cell flows toward the root


def agreement(near: Neighbourhood, measured: Array, heading: Array) -> Array:
    """The cosine between the `measured` velocity around each cell and its curve."""
    return np.clip(dot(unit(mean_over(unit(measured), near.index)), heading), -1, 1)


class RootEvidence(NamedTuple):
    """What one tree says of its root."""

    origin: Origin
    loop_share: float  # of its cells, around a loop that could not be cut
    total_time: float
    agreement: Array  # of each of its cells


def of_roots(trees: list[RootEvidence], hints: Hints) -> dict[str, float]:
    """The worst of each measure over the trees whose root rests on it."""
    # A resting cell type has no root to be sure of, and its cells are all near any root.
    longest = max(tree.total_time for tree in trees)
    major = [tree for tree in trees if tree.total_time >= MINOR_TREE * longest]
    given = [tree for tree in major if tree.origin.allowed is not None]
    timed = [tree for tree in major if tree.origin.by_time]
    unaided = [tree for tree in major if tree.origin.allowed is None and not tree.origin.by_time]
    judged = unaided or major
    out = {
        "root_agreement": min(tree.origin.agreement for tree in judged),
        "root_firmness": min(tree.origin.firmness for tree in judged),
        "root_conflict": max((tree.origin.conflict for tree in given), default=0.0),
        "loop_share": max(tree.loop_share for tree in major),
        "reversal": max((t.origin.backward - t.origin.agreement for t in unaided), default=0.0),
        "unaided_roots": float(len(unaided)),
        "upstream": max(float(np.mean(tree.agreement < UPSTREAM_COSINE)) for tree in judged),
    }
    if hints.time is not None:
        out["time_conflict"] = max((tree.origin.conflict for tree in timed), default=0.0)
    return out


def separate_share(root: Array, anchor: Array, rooted: Array, explained: Array) -> float:
    """The share of cells in the largest tree that is one too many.

    One tree is expected, or one for each that holds a `rooted` landmark, at which the user knows of
    a root. So are those of the `explained` landmarks.
    """
    share = np.bincount(root[anchor], minlength=len(root)) / len(anchor)
    share[root[rooted] if len(rooted) else share.argmax()] = 0
    share[root[explained]] = 0
    return float(share.max())


def bridged_share(bridges: Sequence[Bridge], time: Array) -> float:
    """The largest share of the landmarks in a piece that a guessed bridge leads to."""
    beyond = [b.sizes[int(time[list(b.ends)].argmax())] for b in bridges if b.is_guess]
    return max(beyond, default=0) / len(time)

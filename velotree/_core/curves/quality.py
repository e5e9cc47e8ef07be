"""How well the velocity agrees with the roots and the curves."""

from collections.abc import Sequence

import numpy as np

from ..field.neighbourhood import Neighbourhood, mean_over
from ..graph.origin import Hints, Origin
from ..graph.populations import Bridge
from ..vectors import Array, dot, unit

MINOR_TREE = 0.25  # a tree with less than this share of the largest one's cell-time is not judged
UPSTREAM_COSINE = -0.52  # cosine with its curve under which a cell flows toward the root


def agreement(near: Neighbourhood, measured: Array, heading: Array) -> Array:
    """The cosine between the `measured` velocity around each cell and its curve."""
    return np.clip(dot(unit(mean_over(unit(measured), near.index)), heading), -1, 1)


def of_roots(trees: list[tuple[Origin, float, float, Array]], hints: Hints) -> dict[str, float]:
    """The worst of each measure over the trees whose root rests on it. A tree is given as its
    origin, its share of cells around a loop, its summed time, and the `agreement` of its cells."""
    # A resting cell type has no root to be sure of, and its cells are all near any root.
    major = [tree for tree in trees if tree[2] >= MINOR_TREE * max(each[2] for each in trees)]
    unaided = [tree for tree in major if tree[0].allowed is None and not tree[0].by_time]
    judged = unaided or major
    out = {
        "root_agreement": min(origin.agreement for origin, *_ in judged),
        "root_firmness": min(origin.firmness for origin, *_ in judged),
        "root_conflict": max(o.conflict * (o.allowed is not None) for o, *_ in major),
        "loop_share": max(share for _, share, *_ in major),
        "reversal": max((o.backward - o.agreement for o, *_ in unaided), default=0.0),
        "unaided_roots": float(len(unaided)),
        "upstream": max(float(np.mean(cosine < UPSTREAM_COSINE)) for *_, cosine in judged),
    }
    if hints.time is not None:
        out["time_conflict"] = max(origin.conflict * origin.by_time for origin, *_ in major)
    return out


def separate(root: Array, anchor: Array, rooted: Array, explained: Array) -> float:
    """The share of cells in the largest tree that is one too many.

    One tree is expected, or one for each that holds a `rooted` landmark, at which the user knows of
    a root. So are those of the `explained` landmarks.
    """
    share = np.bincount(root[anchor], minlength=len(root)) / len(anchor)
    share[root[rooted] if len(rooted) else share.argmax()] = 0
    share[root[explained]] = 0
    return float(share.max())


def bridged(bridges: Sequence[Bridge], time: Array) -> float:
    """The largest share of the landmarks in a piece that a guessed bridge leads to."""
    beyond = [b.sizes[int(time[list(b.ends)].argmax())] for b in bridges if b.is_guess]
    return max(beyond, default=0) / len(time)

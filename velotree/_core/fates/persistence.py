"""The merge tree of a function on a graph, as in persistence-based clustering (Chazal, Guibas,
Oudot and Skraba 2013), but with merges that a few stray edges do not cause."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from .. import forests
from ..parallel import kernel
from ..vectors import Array

CONTACT = 0.025  # two groups are one when this share of the smaller one's edges leads to the other
CONTACT_CELLS = 60  # beyond which a group needs no more contact, so that large ones merge too


@dataclass(frozen=True)
class Peaks:
    """Groups of cells, each born at a peak of the function."""

    order: Array  # the cells, highest first
    joined: Array  # for each cell in that order, the group that it joined
    into: Array  # the larger group that each merged into, or -1
    died: Array  # the place in `order` at which it did
    persistence: Array  # the most cells that it ever had, less those that its contacts account for

    def basins(self, kept: Array) -> Array:
        """Each cell's group, when those that are not `kept` count toward what they merged into."""
        out = np.empty(len(self.order), np.int64)
        out[self.order] = forests.climb(self.into, kept)[self.joined]
        return out

    def summit(self, group: int, kept: Array) -> Array:
        """The cells of a group, highest first, from before a `kept` group merged into it."""
        owner = forests.climb(self.into, kept | (np.arange(len(kept)) == group))
        merged = kept & (self.into >= 0) & (owner[self.into] == group)
        stop = self.died[merged].min(initial=len(self.order) - 1) + 1
        cells = self.order[:stop][owner[self.joined[:stop]] == group]
        return cells if len(cells) else self.order[self.joined == group][:1]


def merge_tree(ties: csr_array, value: Array) -> Peaks:
    """Take the cells from high to low. Each joins the group to which it has the strongest ties.

    `ties` is symmetric, and scaled so that its mean row sums to 1.
    """
    order = np.argsort(-value, kind="stable")
    rank = np.argsort(order)
    tail = np.repeat(np.arange(len(order)), np.diff(ties.indptr))
    n_peaks = len(order) - len(np.unique(tail[rank[ties.indices] < rank[tail]]))
    index = ties.indptr.astype(np.int64), ties.indices.astype(np.int64)
    group, *rest = _merge_tree(order, *index, ties.data, n_peaks, CONTACT, CONTACT_CELLS)
    return Peaks(order, group[order], *rest)


@kernel
def _merge_tree(
    order: Array, pointer: Array, head: Array, tie: Array, m: int, share: float, enough: int
) -> tuple[Array, Array, Array, Array]:
    group, into, died = np.full(len(order), -1), np.full(m, -1), np.full(m, len(order))
    size, persistence, votes = np.zeros(m), np.zeros(m), np.zeros(m)
    contact, touched = np.zeros((m, m)), np.zeros(m)
    met, born = np.zeros(m, np.int64), 0
    for step in range(len(order)):
        cell, n_met, own = order[step], 0, born
        for edge in range(pointer[cell], pointer[cell + 1]):
            g = group[head[edge]]
            if g >= 0:
                while into[g] >= 0:
                    g = into[g]
                if votes[g] == 0:
                    met[n_met] = g
                    n_met += 1
                votes[g] += tie[edge]
                if own == born or votes[g] > votes[own]:
                    own = g
        born += own == born
        group[cell] = own
        size[own] += 1
        for g in met[:n_met]:
            if g != own:
                contact[own, g] = contact[g, own] = contact[own, g] + votes[g]
                touched[own] += votes[g]
                touched[g] += votes[g]
            votes[g] = 0
        for g in met[:n_met]:
            if (
                g != own
                and into[g] < 0
                and contact[own, g] >= share * min(size[own], size[g], enough)
            ):
                own, lost = (g, own) if size[g] > size[own] else (own, g)
                into[lost], died[lost] = own, step
                size[own] += size[lost]
                touched[own] += touched[lost] - 2 * contact[own, lost]
                for other in range(born):
                    contact[other, own] = contact[own, other] + contact[lost, other]
                    contact[own, other] = contact[other, own]
        persistence[own] = max(persistence[own], size[own] - touched[own] / share)
    return group, into, died, persistence

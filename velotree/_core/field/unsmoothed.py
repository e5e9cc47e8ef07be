"""Unsmoothed counts. The noise of each cell is its own, while that of moments is shared, so they
can tell the clusters and gaps of the tissue from those that averaging makes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Self

import numpy as np

from ..vectors import Array, dot, nearest, norm, spaced
from .neighbourhood import size

LOCAL_COMPONENTS = 6  # local components, at most
COMPONENTS, NEIGHBOURS = 30, 30  # of all the landmarks, as in the usual neighbour graph
FACING = 300  # cells nearest to a gap, whose neighbours are sought


@dataclass(frozen=True)
class UnsmoothedCounts:
    """The landmarks, and then as many other cells as there is room for."""

    x: Array  # logarithms of normalised counts
    v: Array  # velocity on that scale
    anchor: Array  # the landmark of each
    batch: Array
    row: Array  # of each of the landmarks in hand
    scores: Callable[[], Array]  # of all the landmarks on their leading components, found once

    @classmethod
    def of(cls, x: Array, v: Array, anchor: Array, batch: Array, position: Array) -> Self:
        """`position` is the landmarks' own, which is smoothed and free of batch effects."""
        n = len(position)
        return cls(
            x, v, anchor, batch, np.arange(n), cache(partial(_scores, x[:n], batch[:n], position))
        )

    def among(self, landmarks: Array) -> Self:
        return replace(self, row=self.row[landmarks])

    def sample(self, landmarks: Array) -> Self:
        """A copy that has only these landmarks, in this order, and the cells of theirs."""
        place = np.full(len(self.row), -1)
        place[landmarks] = np.arange(len(landmarks))
        rows = np.r_[landmarks, len(place) + np.flatnonzero(place[self.anchor[len(place) :]] >= 0)]
        own = place[self.anchor[rows]], self.batch[rows], np.arange(len(landmarks))
        return type(self)(self.x[rows], self.v[rows], *own, lambda: self.scores()[landmarks])

    def touch(self, ours: Array, theirs: Array) -> bool:
        """Whether several of each of two sets of landmarks have neighbours in the other."""
        x = self.components(self.row[np.r_[ours, theirs]], pooled=True)[0]
        side, k = np.arange(len(x)) < len(ours), min(size(len(self.row)), len(ours), len(theirs))
        crosses = (side[nearest(x, x, k)] != side[:, None]).any(axis=1)
        return not x.size or bool(min(crosses[side].sum(), crosses[~side].sum()) > 1)

    def crossing(self, ours: Array, theirs: Array) -> int:
        """How many of the larger of two sets of landmarks have a neighbour in the smaller. The
        other way round says nothing, since a small set must look beyond itself for neighbours."""
        scores = self.scores()
        smaller, larger = sorted([self.row[ours], self.row[theirs]], key=len)
        to_smaller = scores[smaller[nearest(scores[larger], scores[smaller], 1)[:, 0]]]
        facing = larger[np.argsort(norm(scores[larger] - to_smaller), kind="stable")[:FACING]]
        neighbours = nearest(scores[facing], scores, NEIGHBOURS + 1)
        return int(np.isin(neighbours, smaller).any(axis=1).sum())

    def components(self, rows: Array, *, pooled: bool = False) -> tuple[Array, Array]:
        """Position and velocity in those principal components of some rows that stand above the
        noise (Marchenko and Pastur 1967). A shallow cell has less say in them."""
        z, spread = self._standardised(rows, pooled=pooled)
        length = norm(z)
        even = z / np.maximum(length, np.median(length) / 2 + 1e-30)[:, None]
        (n, genes), axes = z.shape, even[spaced(len(z), 3 * LOCAL_COMPONENTS)].T
        for _ in range(6):  # subspace iteration
            axes = np.linalg.qr(even.T @ (even @ axes))[0]
        _, value, turn = np.linalg.svd(even @ axes, full_matrices=False)
        edge = np.square(even).sum() / genes * (1 + np.sqrt(genes / n)) ** 2
        axes = axes @ turn[:LOCAL_COMPONENTS][value[:LOCAL_COMPONENTS] ** 2 > edge].T
        return (z @ axes).astype(float), (self.v[rows] @ (axes / spread[:, None])).astype(float)

    def _standardised(self, rows: Array, *, pooled: bool) -> tuple[Array, Array]:
        """The rows, centred in each batch unless `pooled`, over their spread; and that spread."""
        z, batch = self.x[rows], self.batch[rows] * (not pooled)
        for number in np.unique(batch):
            own = batch == number
            z -= np.outer(own, own @ z / np.float32(own.sum()))
        variance = dot(z.T, z.T) / len(z)
        spread = np.sqrt(np.maximum(variance, np.median(variance) / 3) + 1e-30)
        return z / spread, spread


def _scores(x: Array, batch: Array, position: Array) -> Array:
    """Principal components by subspace iteration, less the shift of each batch at one position."""
    centred = x - x.mean(axis=0)
    count = min(max(COMPONENTS, position.shape[1]), *x.shape)
    start = np.vstack([position.T.astype(x.dtype) @ centred, centred[spaced(len(x), count)]])
    axes = np.linalg.qr(start[:count].T)[0]
    axes = np.linalg.qr(centred.T @ (centred @ axes))[0]
    scores = (centred @ axes).astype(float)
    scores = scores @ np.linalg.eigh(scores.T @ scores)[1][:, ::-1]
    if batch.any():
        member = batch[:, None] == np.unique(batch)
        effects = np.linalg.lstsq(np.hstack([member, position]), scores, rcond=None)[0]
        scores -= member @ effects[: member.shape[1]]
    return scores

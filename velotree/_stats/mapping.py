"""New cells among the cells of a reference."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from .._core.field.neighbourhood import mean_over
from .._core.tree import Tree
from .._core.vectors import Array, nearest
from . import batch
from .depth import ordinary_genes
from .novelty import NOVEL, SHALLOW, Familiar

NEIGHBOURS = 10
EMPTY = 0.02  # of the reference's depth, under which a cell counts as novel
PSEUDOCOUNT = 2.5  # under the logarithm: with less, single stray counts drown a state


class Placed(NamedTuple):
    """The place of each new cell among those of the reference."""

    position: Array
    like: Array  # the nearest reference cells
    novelty: Array


@dataclass(frozen=True)
class Scaling:
    """From counts to logarithms at the reference's depth. Scaled values stay as they are."""

    ordinary: Array  # the genes that tell a cell's depth
    total: float  # of those, or 0 for scaled values
    fold: Array | float = 1.0  # by which the batch has changed each gene

    def depth(self, counts: Array) -> Array:
        """Over that of a typical reference cell."""
        if not self.total:
            return np.ones(len(counts), counts.dtype)
        return np.maximum((counts / self.fold) @ self.ordinary / self.total, 1e-9)

    def linear(self, counts: Array) -> Array:
        return counts / self.fold / self.depth(counts)[:, None]

    def __call__(self, counts: Array) -> Array:
        return np.log1p(self.linear(counts) / PSEUDOCOUNT) if self.total else counts

    def rates(self, counts: Array, v: Array) -> Array:
        """The rate of change of the logarithms."""
        return (
            v / (PSEUDOCOUNT * self.fold * self.depth(counts)[:, None] + counts)
            if self.total
            else v
        )


@dataclass(frozen=True)
class Atlas:
    """A reference, ready for new cells. Only `for_batch` makes it depend on those."""

    scaling: Scaling
    counts: Array
    centre: Array
    coefficients: Array  # from centred logarithms to the tree's space
    weights: Array  # of the components of that space
    cells: Array  # the reference's own, as the coefficients and weights put them
    familiar: Familiar

    @classmethod
    def of(cls, counts: Array, position: Array, weights: Array, *, smoothed: bool) -> Self:
        ordinary = ordinary_genes(counts)
        total = 0 if counts.min() < 0 else float(np.median(counts @ ordinary)) or 1
        scaling = Scaling(ordinary, total)
        centre = (x := scaling(counts)).mean(axis=0)
        x = x - centre
        coefficients = ridge(x.astype(float), position.astype(float)).astype(x.dtype)
        cells = x @ coefficients * weights
        familiar = Familiar.of(x, cells, scaling.depth(counts), smoothed=smoothed)
        return cls(scaling, counts, centre, coefficients, weights, cells, familiar)

    def place(self, counts: Array) -> Placed:
        x = self.scaling(counts) - self.centre
        position = x @ self.coefficients
        index = nearest(position * self.weights, self.cells, NEIGHBOURS)
        depth, noise = self.scaling.depth(counts), float(np.mean(1 / self.scaling.fold)) ** SHALLOW
        novelty = self.familiar.novelty(x, depth, noise)
        # So few counts fit anywhere, and say nothing.
        return Placed(
            position, index, np.maximum(novelty, NOVEL * EMPTY / np.maximum(depth, EMPTY / 5))
        )

    def for_batch(self, counts: Array, stage: Array) -> Self:
        """The atlas for cells from the batch of `counts`. `stage` groups the reference's cells."""
        atlas, ours = self, self.scaling.linear(self.counts)
        for _ in range(batch.ROUNDS if self.scaling.total else 0):
            _, index, novelty = atlas.place(counts)
            used = batch.witnesses(stage, index[:, 0], novelty > NOVEL)
            seen, depth = counts[used], atlas.scaling.depth(counts[used])
            if len(seen) < batch.FEWEST:
                break
            like, at = index[used], stage[index[used, 0]]
            fold = batch.folds(seen, mean_over(ours, like) * depth[:, None], at)
            scaling = self.scaling if fold is None else replace(self.scaling, fold=fold)
            familiar = self.familiar.without_ambient(scaling(seen) - self.centre, like, at)
            atlas = replace(self, scaling=scaling, familiar=familiar)
            if fold is None and np.isfinite(familiar.width).all():
                break
        return atlas


def ridge(x: Array, y: Array) -> Array:
    """Coefficients from centred `x` to `y`, with the penalty that cross-validates best."""
    value, axes = np.linalg.eigh(x.T @ x)
    value, inner = np.maximum(value, 0), axes.T @ (x.T @ y)
    explained, total = np.square(inner).sum(axis=1), np.square(y - y.mean(axis=0)).sum()

    def generalised_error(penalty: float) -> float:
        left = total - (explained * (value + 2 * penalty) / (value + penalty) ** 2).sum()
        return float(max(left, 0) / (len(x) - 1 - (value / (value + penalty)).sum()) ** 2)

    best = min((value.mean() or 1) * np.geomspace(1e-2, 1e2, 17), key=generalised_error)
    return np.asarray(axes @ (inner / (value + best)[:, None]))


def rank_weights(index: Array) -> Array:
    """The weight of the nearest cell, of the next, and so on."""
    weight = 1 / np.sqrt(np.arange(1, index.shape[1] + 1))
    return weight / weight.sum()


def elect(labels: Array) -> tuple[Array, Array]:
    """From the labels of each cell's nearest: the commonest, and its share. -1 does not stand."""
    shares = np.column_stack([(labels == own[:, None]) @ rank_weights(labels) for own in labels.T])
    shares *= labels >= 0
    return labels[np.arange(len(labels)), shares.argmax(axis=1)], shares.max(axis=1).clip(max=1)


def vote(tree: Tree, index: Array) -> tuple[Array, Array, Array]:
    """From each cell's nearest reference cells: its segment, its time, and their weights."""
    theirs = tree.of_cell[index]
    segment = elect(theirs)[0]
    weight = rank_weights(index) * (tree.above | tree.above.T)[segment[:, None], theirs]
    weight /= weight.sum(axis=1, keepdims=True)
    time = (weight * tree.time[index]).sum(axis=1)
    return segment, np.clip(time, tree.spans[0][segment], tree.spans[1][segment]), weight

"""A bounded set of cells that stands in for all of them."""

from typing import NamedTuple

import numpy as np

from ..vectors import (
    PARTS,
    Array,
    between,
    by_position,
    differs_from_last,
    dot,
    gaussian,
    nearest,
    nearest_nearby,
    spaced,
)
from .neighbourhood import velocity_weight

# Each branch turns on genes of its own, so the components with signal count the branches.
PER_COMPONENT, FEWEST_LANDMARKS, MOST_LANDMARKS = 300, 4000, 12_000
SEARCHED_LANDMARKS = 2000  # landmarks among which a cell's own is sought
DENSITY_WIDTH = 0.9  # of the density kernel, in distances of a cell from its centre
BOOST = 8.0  # how much likelier a cell of a rare state is to be drawn, at most


class Landmarks(NamedTuple):
    """The landmark cells, and for each cell the number of the landmark most like it."""

    cells: Array
    anchor: Array

    def mass(self, x: Array) -> Array:
        """The number of cells that each stands for, without its own copies."""
        return 1 + np.bincount(self.anchor[self.differs(x)], minlength=len(self.cells))

    def differs(self, x: Array) -> Array:
        """Which cells are neither a landmark nor a copy of one."""
        return between(x, np.arange(len(x)), x, self.cells[self.anchor]) > 0


def select(
    x: Array, v: Array, weights: Array, count: int | None, rng: np.random.Generator
) -> Landmarks:
    """Distinct cells, sorted by position.

    So nothing downstream depends on the order of the cells, and evenly spaced landmarks are a
    stratified sample.
    """
    order = by_position(x)
    fresh = differs_from_last(x[order])
    distinct = order[fresh]
    if count is None:
        wanted = int(np.clip(PER_COMPONENT * weights.sum(), FEWEST_LANDMARKS, MOST_LANDMARKS))
        # Leaving out under a third of the cells saves little, and lets the seed matter.
        count = len(distinct) if len(distinct) <= min(1.5 * wanted, MOST_LANDMARKS) else wanted
    anchor = np.empty(len(x), np.int64)
    if count >= len(distinct):
        anchor[order] = np.cumsum(fresh) - 1
        return Landmarks(distinct, anchor)
    x, v = (a * weights.astype(a.dtype) for a in (x, v))
    chance = _rarity(x[distinct], rng).astype(float)
    chosen = distinct[np.sort(rng.choice(len(distinct), count, False, chance / chance.sum()))]
    weight = velocity_weight(x[chosen].astype(float), v[chosen].astype(float))
    state = np.hstack([x, v * weight], dtype=np.float32)
    anchor = nearest_nearby(state, state[chosen], 1, SEARCHED_LANDMARKS)[:, 0]
    anchor[chosen] = np.arange(count)
    return Landmarks(chosen, anchor)


def with_empty(
    x: Array, v: Array, marks: Landmarks, empty: Array
) -> tuple[Array, Array, Landmarks]:
    """Put back the `empty` cells: at rest in one corner, with a last landmark of their own."""
    if not empty.any():
        return x, v, marks
    live, anchor = np.flatnonzero(~empty), np.full(len(empty), len(marks.cells))
    position, velocity = np.zeros((2, len(empty), x.shape[1]), x.dtype)
    position[empty] = x.min(axis=0)
    position[live] = x
    velocity[live] = v
    anchor[live] = marks.anchor
    return position, velocity, Landmarks(np.r_[live[marks.cells], empty.argmax()], anchor)


def with_guests(
    x: Array, v: Array, marks: Landmarks, guests: Array, like: Array
) -> tuple[Array, Array, Landmarks]:
    """Put back the cells of the mask `guests`, each as a copy of the landmark in the middle of the
    cells that are `like` it. Copies have no say in the tree."""
    if not guests.any():
        return x, v, marks
    number = np.cumsum(~guests) - 1  # of each cell among those in hand
    middle = np.median(x[number[like]], axis=1)
    number[guests] = marks.cells[nearest(middle, x[marks.cells], 1)[:, 0]]
    cells = np.flatnonzero(~guests)[marks.cells]
    return x[number], v[number], Landmarks(cells, marks.anchor[number])


def _rarity(x: Array, rng: np.random.Generator) -> Array:
    """From 1 to `BOOST`: how thinly each cell's part of the trajectory is sampled.

    Density is read at k-means centres. Read at the cells, it would favour the noisiest ones.
    """
    sample = x[spaced(len(x), 40_000)]
    centres = _spread_seeds(sample, min(PARTS, len(sample) // 5), rng)
    for _ in range(3):
        label = nearest(sample, centres, 1)[:, 0]
        size = np.bincount(label, minlength=len(centres))
        sums = np.zeros(centres.shape)
        np.add.at(sums, label, sample)
        centres = (sums[size > 0] / size[size > 0, None]).astype(x.dtype)
    label = nearest(x, centres, 1)[:, 0]
    offset = sample - centres[label[spaced(len(x), 40_000)]]
    scaled = centres / (DENSITY_WIDTH * np.sqrt(dot(offset, offset).mean()))
    density = (gaussian(scaled, scaled) @ np.bincount(label, minlength=len(centres)))[label]
    return np.asarray(np.clip(np.median(density) / density, 1, BOOST))


def _spread_seeds(x: Array, count: int, rng: np.random.Generator) -> Array:
    """k-means++ (Arthur and Vassilvitskii 2007). scikit-learn's is twice as slow."""
    seeds, gap = [x[rng.integers(len(x))]], np.full(len(x), np.inf)
    while len(seeds) < count:
        offset = x - seeds[-1]
        gap = np.minimum(gap, dot(offset, offset))
        seeds.append(x[np.searchsorted(np.cumsum(gap), rng.random() * gap.sum()) % len(x)])
    return np.array(seeds)

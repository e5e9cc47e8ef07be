"""Cycles: sets of cells that the flow goes all the way round.

In a plane that turns, position and velocity have a covariance that is not symmetric, as in jPCA
(Churchland et al. 2012). It is a cycle if every sector of the plane flows on to the next.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..field.neighbourhood import Neighbourhood, adjacency, mean_over
from ..field.unsmoothed import UnsmoothedCounts
from ..vectors import Array, dot, far_apart, nearest, norm, unit

SECTORS = 10
CENTRES = 12  # of the balls that are tried
SHARES = (0.7, 0.5, 0.35, 0.25, 0.15, 0.08, 0.04)  # of the cells, in those balls
BALL_CELLS, LEADING = 300, 12  # cells and components by which a ball is judged
TRIED = 3  # of the balls that turn best
SECTOR_CELLS = 5  # cells in each sector, so that the cycle has no gap
TURNING = 0.2  # cosine with the flow in the worst sector; a bent tree can have up to twice that
OFF = 2.5  # a cell is off a cycle at this many times the usual distance from its centre line
WHOLE = 0.85  # share of the cells from which a cycle is all that there is


@dataclass(frozen=True)
class Cycle:
    """A cycle among some cells."""

    strength: float
    closed: bool
    plane: Array  # (x - centre) @ plane is a complex number whose angle rises with the phase
    centre: Array
    angles: Array  # at evenly spaced phases from 0 to 2 pi
    near: Array  # which cells are not off it
    turning: Array  # which of those go round
    span: Array  # orthonormal rows that hold its centre line

    @property
    def whole(self) -> bool:
        return bool(self.near.mean() >= WHOLE)

    def phase(self, x: Array) -> Array:
        angle = np.angle((x - self.centre) @ self.plane)
        even = np.linspace(0, 2 * np.pi, len(self.angles))
        return np.interp(angle, self.angles, even) % (2 * np.pi)


def find_cycle(near: Neighbourhood, unsmoothed: UnsmoothedCounts | None) -> Cycle | None:
    """The strongest cycle in a ball of the cells. One that is not closed is the last choice."""
    y, flow = near.denoised, near.flow
    if y.shape[1] < 2 or not (balls := _balls(y[:, :LEADING])):
        return None
    samples = np.array(
        [ball[np.linspace(0, len(ball) - 1, BALL_CELLS).astype(int)] for ball in balls]
    )
    repeats = np.maximum(BALL_CELLS / np.array([len(ball) for ball in balls]), 1)
    rough = _turn(y[samples, :LEADING], flow[samples, :LEADING], SECTOR_CELLS * repeats)[0]
    tried = (balls[ball] for ball in np.argsort(-rough)[:TRIED] if rough[ball] >= TURNING / 2)
    found = filter(None, (_grown(near, unsmoothed, ball) for ball in tried))
    return max(found, key=lambda cycle: cycle.closed, default=None)


def _grown(near: Neighbourhood, unsmoothed: UnsmoothedCounts | None, cells: Array) -> Cycle | None:
    """The cycle that these cells are part of, if it closes, or turns too well for a tree."""
    y, flow = near.denoised, near.flow
    for _ in range(3):
        worst, line, along = (a[0] for a in _turn(y[None, cells], flow[None, cells], SECTOR_CELLS))
        if worst < TURNING / 2:
            return None
        stations = np.concatenate(np.linspace(line, np.roll(line, -1, 0), 4, endpoint=False))
        closest = nearest(y, stations, 1)[:, 0]
        away, sector = norm(y - stations[closest]), closest % SECTORS
        close = away <= OFF * np.median(away[cells])
        cosine = mean_over(dot(flow, along[sector]), near.index)
        turning = close & (cosine > np.median(cosine[cells]) / 2)
        cells = np.flatnonzero(close if close.mean() >= WHOLE else turning)
    closed = worst >= TURNING and _closes(near, unsmoothed, np.where(close, sector, -1))
    if not len(cells) or not (closed or worst >= 2 * TURNING):
        return None
    # What is off it but smaller than a sector is a bend that the centre line cuts.
    tail, head = np.nonzero(~close[:, None] & ~close[near.index])
    piece = connected_components(adjacency(tail, near.index[tail, head], len(y)))[1]
    close |= np.bincount(piece)[piece] < len(cells) / SECTORS
    _, size, axes = np.linalg.svd(line - line.mean(axis=0), full_matrices=False)
    angle = _angle(near.position[cells], sector[cells])
    return Cycle(float(worst), bool(closed), *angle, close, turning, axes[size > size[0] / 10])


def _closes(near: Neighbourhood, unsmoothed: UnsmoothedCounts | None, sector: Array) -> bool:
    """Whether each sector has neighbours in the next, if only in the counts. A bent tree has a
    gap. -1 is no sector."""
    onward = (sector[near.index] == (sector[:, None] + 1) % SECTORS).any(axis=1)
    gaps = np.setdiff1d(np.arange(SECTORS), sector[onward])
    sides = ([np.flatnonzero(sector == s % SECTORS) for s in (gap, gap + 1)] for gap in gaps)
    return all(
        unsmoothed and min(map(len, pair)) >= SECTOR_CELLS and unsmoothed.touch(*pair)
        for pair in sides
    )


def phases(cycles: list[tuple[Cycle, Array]], x: Array, anchor: Array) -> Array:
    """The phase of each cell whose landmark is on one of the cycles, and otherwise NaN."""
    out = np.full(len(x), np.nan)
    for cycle, landmarks in cycles:
        on = np.isin(anchor, landmarks)
        out[on] = cycle.phase(x[on])
    return out


def _balls(y: Array) -> list[Array]:
    """All the cells, and the nearest shares of them to points that are spread over them."""
    found = [np.arange(len(y))]
    for centre in far_apart(y, CENTRES):
        order = np.argsort(norm(y - y[centre]))
        found += [order[: int(share * len(y))] for share in SHARES]
    return [ball for ball in found if len(ball) >= 2 * SECTORS * SECTOR_CELLS]


def _turn(y: Array, flow: Array, fewest: Array | int) -> tuple[Array, Array, Array]:
    """For each set of cells: the cosine of flow in its worst sector, and each sector's place and
    direction. The arguments are sets x cells x dimensions."""
    y0 = y - y.mean(axis=1, keepdims=True)
    spin = y0.swapaxes(1, 2) @ flow
    spin = spin - spin.swapaxes(1, 2)
    first = np.linalg.eigh(-spin @ spin)[1][:, :, -1:]
    z = y0 @ np.concatenate([first, -spin @ first], axis=2)
    left, _, right = np.linalg.svd(z, full_matrices=False)
    z = left @ right  # round, and turning the same way
    for _ in range(4):  # the centre of the sectors, since cells crowd in some
        angle = np.arctan2(z[..., 1], z[..., 0])
        sector = np.floor(angle * SECTORS / (2 * np.pi)).astype(int) % SECTORS
        member = sector[:, None] == np.arange(SECTORS)[:, None]
        count = member.sum(axis=2)
        mean = member / np.maximum(count, 1)[..., None]
        z = z - (mean @ z).mean(axis=1, keepdims=True)
    line = mean @ y
    along = unit(np.roll(line, -1, axis=1) - np.roll(line, 1, axis=1))
    worst = dot(mean @ flow, along).min(axis=1)
    return np.where(count.min(axis=1) >= fewest, worst, -1), line, along


def _angle(x: Array, sector: Array) -> tuple[Array, Array, Array]:
    """A linear map to the unit circle, by regression; and the angles of evenly spaced phases.

    Cells crowd where they are slow, so phase is halfway between their angle and their rank.
    """
    angle = sector * 2 * np.pi / SECTORS
    for _ in range(3):
        sector = (angle * SECTORS / (2 * np.pi) // 1 % SECTORS).astype(int)
        weight = 1 / np.bincount(sector)[sector]
        centre = weight @ x / weight.sum()
        gram = (x - centre).T * weight @ (x - centre)
        gram += 1e-3 * np.trace(gram) / len(gram) * np.eye(len(gram))
        plane = np.linalg.solve(gram, (x - centre).T * weight @ np.exp(1j * angle))
        angle = np.angle((x - centre) @ plane)
    grid = np.linspace(-np.pi, np.pi, 61)
    mixed = grid + 2 * np.pi * np.searchsorted(np.sort(angle), grid) / len(angle)
    return plane, centre, np.interp(np.linspace(mixed[0], mixed[-1], 61), mixed, grid)

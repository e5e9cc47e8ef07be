"""Where the curves end, and the parameters that the paper chooses by that."""

import numpy as np
from scipy.spatial.distance import pdist

from ..parallel import threaded_map
from ..polylines import Curves
from ..vectors import SAMPLE, Array, diameter, gaussian, nearest, norm, spaced
from . import denoising
from .integration import POINTS, SUBSTEPS, Field, integrate

NEIGHBOURS = (10, 20, 40, 60, 90, 130)  # that are tried; the paper's studies use 40 and 90
USUAL_NEIGHBOURS = 40  # with which the radius is chosen before them
MARGINS = np.array([0.5, 0.75, 1, 1.25, 1.5, 2])  # that are tried, in radii
CONVERGED = 1.05  # ends within this factor of their least distance get no closer, but for noise
OUTLYING = 2  # radii: neighbourhoods this far apart no longer overlap
PILOTS = 100  # curves with which a value is tried
PILOT_STEPS = 150  # of such a curve in one diameter of the data


def most_neighbours(n_cells: int) -> int:
    """The largest neighbourhood that is still local."""
    return int(denoising.LOCAL * n_cells)


def spread_by_neighbours(x: Array, v: Array, radius: float) -> tuple[Array, Array]:
    """Section 3.3.2: sizes of neighbourhood, and the mean distance between the curves' ends with
    each, which `n_neighbors` minimises. The curves stop one radius from the data."""
    sizes = np.unique(np.minimum(NEIGHBOURS, most_neighbours(len(x))))
    cells = spaced(len(x), SAMPLE)

    def spread(k: int) -> float:
        field = Field.of(x[cells], denoising.project(x, v, radius, k, cells)[0], radius)
        return pdist(_pilots(field, radius).ends).mean()

    return sizes, np.array(list(threaded_map(spread, list(sizes), "n_neighbors")))


def spread_by_margin(field: Field) -> tuple[Array, Array]:
    """Section 3.4: margins, and with each the mean distance of the curves' ends from where most
    end, in radii. Only most curves need to converge, so all outliers count as equally far."""
    margins = field.radius * MARGINS
    misses = [_misses(_pilots(field, margin), field.radius) for margin in margins]
    return margins, np.minimum(misses, OUTLYING).mean(axis=1)


def large_enough(margins: Array, spread: Array) -> float:
    """Section 3.4: the least margin at which the curves have converged as far as they will."""
    return float(margins[np.argmax(spread <= CONVERGED * spread.min())])


def step_size(field: Field, margin: float) -> float:
    """Section 3.4: the integration step that puts about `POINTS` points on the longest curve."""
    longest = max(_pilots(field, margin).lengths().max(), diameter(field.x) / 2)
    return float(longest / (POINTS * SUBSTEPS))


def _pilots(field: Field, margin: float) -> Curves:
    """The curves of a few cells, in coarse steps."""
    starts = field.x[spaced(len(field.x), PILOTS)]
    return integrate(field, starts, diameter(field.x) / PILOT_STEPS, margin)


def outliers(curves: Curves, radius: float) -> Array:
    """Section 5.1: which curves fail to converge."""
    return _misses(curves, radius) > OUTLYING


def _misses(curves: Curves, radius: float) -> Array:
    """The distance of each curve's end from the densest of the ends, in radii."""
    ends = curves.ends / radius
    voters = ends[spaced(len(ends), SAMPLE)]
    return norm(ends - voters[gaussian(voters, voters).sum(axis=1).argmax()])


def hosts(x: Array, outlier: Array) -> Array:
    """For an outlier, the nearest cell whose curve converges. Other cells are their own hosts."""
    found = np.flatnonzero(~outlier)
    return np.where(outlier, found[nearest(x, x[found], 1)[:, 0]], np.arange(len(x)))

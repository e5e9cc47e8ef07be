"""The deterministic and the stochastic model, which fit a ratio of unspliced to spliced counts.

As in scVelo, `s` and `u` are a cell's mean spliced and unspliced counts, and `gamma` is that ratio.
"""

import math
from collections.abc import Callable
from copy import deepcopy

import numpy as np
import pandas as pd
from scipy import sparse

from .. import _report
from .._core.parallel import threaded_map
from .._core.vectors import Array
from .fitted_counts import FittedCounts, spaced_cells
from .moments import MomentsByName, moments_of_cells
from .scvelo_calls import VelocityFit, scvelo_input

LAZY_CELLS = 2**14  # of lazy counts, the most on which the steady state is fitted
LAZY_VALUES = 10**8  # of each of their moments, the most that are in memory for that
PIECE_VALUES = 2**22  # a fit holds about a dozen dense arrays of this size
FEWEST_GENES = 16  # in a piece, since narrower ones are slow to cut out
LEAST_R2 = LEAST_RATIO = 0.01  # scVelo's bars for a velocity gene
TOP_PERCENTILE = 95  # of expression, above which a cell is taken to be in the steady state
SETTINGS = {"fit_offset": False, "perc": [5, TOP_PERCENTILE]}  # scVelo's own, which it records


def fit_steady_state(counts: FittedCounts, mean: sparse.csr_matrix, mode: str) -> VelocityFit:
    """Fit the deterministic model, and in the stochastic `mode` refit the velocity genes.

    scVelo lowers its bar whenever under two of the genes that it is given pass, so the velocity
    genes are chosen here, among all of them.
    """
    var = _fit_in_pieces(_fit_deterministic, counts, mean, np.arange(len(counts.genes)))
    r2, has_slope = var["velocity_r2"], var["velocity_gamma"] > LEAST_RATIO
    used = (r2 > LEAST_R2) & has_slope
    if used.sum() < 2:
        used = r2 > np.percentile(r2, 80)
        _report.warn(
            "Under two genes have unspliced counts that follow their spliced ones. The best fifth "
            "were taken, as scVelo does, but their velocity may be noise. Check the two layers."
        )
    refitted = np.flatnonzero(used & has_slope)
    if mode == "stochastic" and len(refitted):
        stochastic = _fit_in_pieces(_fit_stochastic, counts, mean, refitted)
        var.loc[refitted, "velocity_gamma"] = stochastic["velocity_gamma"]
    params = {"mode": mode, **deepcopy(SETTINGS)}
    return VelocityFit(var.assign(velocity_genes=used), {"velocity_params": params})


def steady_layers(var: pd.DataFrame, moments: MomentsByName) -> dict[str, Array]:
    """The moments of any cells, and their distance from the steady state."""
    s, u, gamma = moments["Ms"], moments["Mu"], var["velocity_gamma"].to_numpy()
    out = {"Ms": s, "Mu": u, "velocity": u - gamma * s}
    if "Mss" in moments:
        spread = 2 * moments["Mss"] - s - 2 * s**2
        residual = 2 * moments["Mus"] + u - 2 * s * u - gamma * spread
        out["variance_velocity"] = residual * var["velocity_genes"].to_numpy()
    return out


def _fit_in_pieces(
    fit: Callable[[MomentsByName, Array], pd.DataFrame],
    counts: FittedCounts,
    mean: sparse.csr_matrix,
    genes: Array,
) -> pd.DataFrame:
    """A row for each of `genes`, from `fit(moments, columns)` on a few of them at a time."""
    cells, n_groups = counts.live, 1
    if counts.lazy:
        cells = spaced_cells(counts.live, LAZY_CELLS)
        n_groups = math.ceil(cells.sum() * len(genes) / LAZY_VALUES)

    def fit_group(group: Array) -> pd.DataFrame:
        moments = moments_of_cells(counts, mean, cells, group)
        n_pieces = min(math.ceil(moments["Ms"].size / PIECE_VALUES), len(group) // FEWEST_GENES)
        pieces = np.array_split(np.arange(len(group)), max(n_pieces, 1))
        return pd.concat(
            threaded_map(lambda piece: fit(moments, piece), pieces, "velocity", at_once=2)
        )

    return pd.concat(map(fit_group, np.array_split(genes, n_groups))).set_axis(genes)


def _fit_deterministic(moments: MomentsByName, columns: Array) -> pd.DataFrame:
    """scVelo's slope and fit for some columns of the moments."""
    import scvelo as scv  # `import_scvelo` takes a lock, which the thread that waits for this holds

    # A last gene of zeros is added, since scVelo leaves out a column of equal results.
    layers = {
        name: np.pad(moments[name].take(columns, axis=1), ((0, 0), (0, 1))) for name in ("Ms", "Mu")
    }
    work = scvelo_input(layers, sparse.identity(len(layers["Ms"]), np.float32, "csr"))
    scv.tl.velocity(work, mode="deterministic", min_r2=-np.inf, **SETTINGS)
    slopes = ["velocity_gamma", "velocity_qreg_ratio"]
    table = work.var.reindex(columns=[*slopes, "velocity_r2"], fill_value=0).iloc[:-1]
    return table.astype(dict.fromkeys(slopes, np.float32))


def _fit_stochastic(moments: MomentsByName, columns: Array) -> pd.DataFrame:
    """The slope of the stochastic model (Bergen et al. 2020), for some columns of the moments.

    In the steady state, the first moments and the second lie on lines of one slope. It is found by
    least squares, with each line weighted by the inverse variance of its own residuals. scVelo
    0.3.4 does the same, but fails on NumPy 2.4.
    """
    s, u, ss, us = (moments[name].take(columns, axis=1) for name in ("Ms", "Mu", "Mss", "Mus"))
    expression = s / np.maximum(s.max(axis=0), 1e-3) + u / np.maximum(u.max(axis=0), 1e-3)
    is_steady = _is_at_top(expression) | _is_at_top(s)
    first_slope = _fit_deterministic(moments, columns)["velocity_gamma"].to_numpy()
    first_variance = np.var(u - first_slope * s, axis=0, dtype=float)
    first_xx, first_xy = _sums_of_products(s * is_steady, u)

    x, y = 2 * ss - s, 2 * us + u
    second_xx, second_xy = _sums_of_products(x, y)
    second_variance = np.var(y - second_xy / second_xx * x, axis=0)

    xy = first_xy / first_variance + second_xy / second_variance
    xx = first_xx / first_variance + second_xx / second_variance
    gamma = np.where(np.isfinite(xy / xx), xy / xx, first_slope)  # a line may have no residuals
    return pd.DataFrame({"velocity_gamma": gamma.astype(np.float32)})


def _is_at_top(values: Array) -> Array:
    return values >= np.percentile(values, TOP_PERCENTILE, axis=0)


def _sums_of_products(x: Array, y: Array) -> tuple[Array, Array]:
    """For each column, the sums of x times x and of x times y."""
    return np.sum(x * x, axis=0, dtype=float), np.sum(x * y, axis=0, dtype=float)

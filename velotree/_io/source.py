"""Finding expression and velocity, and putting them in one small space."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._check import unknown
from .._core import pca, transfer
from . import columns
from .blocks import over_blocks
from .fingerprint import digest, gene_sums

if TYPE_CHECKING:
    from collections.abc import Mapping

    from anndata import AnnData

    from .._core._types import Array

FEWEST_CELLS = 20
MOST_GENES = 2500  # the covariance matrix is genes x genes
WIDEST_REP = 30
PAIRS = {"velocity": ("Ms", "M_s"), "velocity_S": ("M_s", "Ms")}  # scVelo or veloVI; dynamo
NO_VELOCITY = """\
adata has no RNA velocity: there is no layers["velocity"]. From spliced and unspliced counts, run
    vt.pp.recipe_velocity(adata)
or scVelo's
    scv.pp.moments(adata)
    scv.tl.velocity(adata, mode="deterministic")
If velocity is in another layer, name it with vkey=."""


@dataclass
class Reduction:
    """Position and velocity of the kept cells, and how they were made."""

    position: Array
    velocity: Array
    spectrum: Array
    used: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Source:
    """Where expression and velocity are."""

    adata: AnnData
    xkey: str | None
    vkey: str | None
    use_rep: str | None
    velocity_rep: str | None

    @classmethod
    def find(cls, adata: AnnData, given: Mapping[str, Any]) -> Source:
        xkey, vkey, use_rep = given.get("xkey"), given.get("vkey"), given.get("use_rep")
        if "velocity_rep" in given:
            if use_rep is None:
                raise ValueError("`velocity_rep` needs `use_rep`, the positions that it belongs to.")
            return cls(adata, None, None, use_rep, given["velocity_rep"])
        if vkey is None:
            vkey = next((name for name in PAIRS if name in adata.layers), None)
            if vkey is None:
                raise KeyError(_Lines(NO_VELOCITY))
        elif vkey not in adata.layers:
            raise unknown("velocity layer", vkey, adata.layers)
        if xkey is None:
            partners = PAIRS.get(vkey, PAIRS["velocity"])
            xkey = next((name for name in partners if name in adata.layers), "X")
        return cls(adata, xkey, vkey, use_rep, None)

    def velocity_sums(self, kept: Array) -> Array:
        """A checksum of each column of the velocity."""
        if self.velocity_rep is not None:
            return gene_sums(columns.embedding(self.adata, self.velocity_rep), kept)
        return gene_sums(self.adata.layers[self.vkey], kept)

    def digest(self, kept: Array, velocity_sums: Array) -> str:
        """A checksum of all that `reduce` reads, which the order of genes does not change."""
        parts = [] if self.use_rep is None else [columns.embedding(self.adata, self.use_rep)[kept]]
        if self.vkey is not None:
            expression = gene_sums(columns.layer(self.adata, self.xkey), kept)
            velocity_sums = 3 * velocity_sums * self._trusted() + expression
        return digest(np.sort(velocity_sums), *parts)

    def reduce(
        self, cells: Array, genes: Array, n_comps: int | None, transform: str | None
    ) -> Reduction:
        """Reduce the cells and genes that the two masks keep."""
        if cells.sum() < FEWEST_CELLS:
            raise too_few(int(cells.sum()))
        if self.use_rep is None:
            return self._from_layers(cells, genes, n_comps, transform)
        rep = self._representation(self.use_rep, cells)
        if not np.isfinite(rep).all():
            raise ValueError(
                f"obsm[{self.use_rep!r}] holds NaN or infinity. Leave those cells out with mask_obs=."
            )
        if self.velocity_rep is None:
            found = self._from_layers(cells, genes, None, transform)
            velocity, used = transfer.carry_over(found.position, found.velocity, rep), found.used
        else:
            velocity = _finite(self._representation(self.velocity_rep, cells))
            used = {"velocity_rep": self.velocity_rep}
            if velocity.shape != rep.shape:
                raise ValueError(
                    f"obsm[{self.velocity_rep!r}] has {velocity.shape[1]} columns and "
                    f"obsm[{self.use_rep!r}] has {rep.shape[1]}. Both must be in one space."
                )
        rep -= rep.mean(axis=0)
        _check_components(n_comps, rep.shape[1], len(rep))
        wanted = n_comps or min(rep.shape[1], WIDEST_REP)
        loadings, spectrum = pca.components(rep.T @ rep / len(rep), len(rep), wanted)
        if wanted == rep.shape[1]:
            loadings = np.eye(wanted)
        used["use_rep"] = self.use_rep
        return Reduction(rep @ loadings, velocity @ loadings, spectrum, used)

    def _representation(self, key: str, cells: Array) -> Array:
        return columns.embedding(self.adata, key).reshape(len(cells), -1)[cells].astype(float)

    def _trusted(self) -> Array:
        """The genes whose velocity the velocity tool vouches for."""
        name = f"{self.vkey}_genes"
        if name not in list(self.adata.var.columns):
            return np.ones(self.adata.n_vars, bool)
        return columns.flags(columns.column(self.adata, "var", name))

    def _from_layers(
        self, cells: Array, genes: Array, n_comps: int | None, transform: str | None
    ) -> Reduction:
        expression, velocity = columns.layer(self.adata, self.xkey), self.adata.layers[self.vkey]
        if not genes.any():
            raise ValueError("`mask_var` leaves no genes. True keeps a gene.")
        kept = np.flatnonzero(genes)
        survey = over_blocks(_survey, np.maximum, [expression, velocity], cells, kept)[0]
        high, low, fractional, moving = survey[0], -survey[1], survey[2], survey[3] > 0
        if not (np.isfinite(high) & np.isfinite(low)).all():
            name = self.adata.var_names[kept[np.argmin(np.isfinite(high) & np.isfinite(low))]]
            raise ValueError(
                f"Expression ({self.xkey}) holds NaN or infinity, first in gene {name!r}. "
                "Mend it, or leave those cells or genes out with mask_obs= or mask_var=."
            )
        varies = high > low
        if not varies.any():
            raise ValueError(f"Expression ({self.xkey}) is the same in every cell. Check the layer.")
        driving = moving & varies & self._trusted()[kept]
        if not driving.any():
            raise ValueError(
                f"Velocity (layers[{self.vkey!r}]) is zero or NaN in every usable gene. Recompute "
                f"it, for example with vt.pp.recipe_velocity, and check var['{self.vkey}_genes']."
            )
        transform = transform or _guess_transform(
            str(self.xkey), low[varies], high[varies], bool(fractional[varies].any())
        )
        log = transform == "log1p"
        if log and low.min() < 0:
            raise ValueError(f"{self.xkey} has negative values, so it cannot be logged. Use 'none'.")
        kept, driving = kept[varies], driving[varies]
        if len(kept) > MOST_GENES:
            work = partial(_moments, log=log, cross=False)
            sums = over_blocks(work, np.add, [expression], cells, kept)[0] / cells.sum()
            best = np.sort(np.lexsort([sums[0] ** 2 - sums[1], ~driving])[:MOST_GENES])
            kept, driving = kept[best], driving[best]
        _check_components(n_comps, len(kept), int(cells.sum()))
        work = partial(_moments, log=log, cross=True)
        sums = over_blocks(work, np.add, [expression], cells, kept)[0] / cells.sum()
        mean = sums[0]
        loadings, spectrum = pca.components(sums[1:] - np.outer(mean, mean), cells.sum(), n_comps)
        work = partial(_project, log=log, mean=mean, loadings=loadings, driving=driving)
        both = np.concatenate(over_blocks(work, None, [expression, velocity], cells, kept), axis=1)
        used = {"xkey": self.xkey, "vkey": self.vkey, "transform": transform}
        return Reduction(both[0], both[1], spectrum, used | {"n_velocity_genes": int(driving.sum())})


class _Lines(str):
    """Text that KeyError shows as it is, line breaks included."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def too_few(count: int) -> ValueError:
    """The error for too few cells."""
    return ValueError(
        f"Too few cells: a tree needs at least {FEWEST_CELLS} distinct cells, and there are "
        f"{count}. Pass more cells, or leave fewer out with mask_obs=."
    )


def _check_components(n_comps: int | None, n_features: int, n_cells: int) -> None:
    if n_comps is not None and n_comps > min(n_features, n_cells - 1):
        raise ValueError(
            f"`n_comps` is {n_comps}, but {n_cells} cells with {n_features} varying features "
            f"allow at most {min(n_features, n_cells - 1)}. Lower it, or leave it out."
        )


def _guess_transform(xkey: str, low: Array, high: Array, fractional: bool) -> str:
    """Whether expression is on a linear scale, as velocity is, and so needs its logarithm."""
    scaled = low.min() < 0 or (high.max() <= 1 + 1e-6 and np.median(high) > 0.9)
    linear = xkey in PAIRS["velocity"] or not fractional or high.max() > 30
    return "log1p" if linear and not scaled else "none"


def _finite(velocity: Array) -> Array:
    return np.where(np.isfinite(velocity), velocity, 0)


def _survey(_: Array, x: Array, v: Array) -> Array:
    """For each gene: its maximum, minus its minimum, whether it has fractions, whether it moves."""
    moving = (np.isfinite(v) & (v != 0)).any(axis=0)
    fractional = (x != np.rint(x)).any(axis=0)
    return np.array([x.max(axis=0), -x.min(axis=0).astype(float), fractional, moving], dtype=float)


def _scale(x: Array, log: bool) -> Array:
    # In single precision NumPy vectorises log, but not log1p.
    return (np.log(np.add(x, 1, dtype=np.float32)) if log else x).astype(float)


def _moments(_: Array, x: Array, *, log: bool, cross: bool) -> Array:
    """Sums in the first row; then sums of squares, or of all products."""
    x = _scale(x, log)
    return np.vstack([x.sum(axis=0), x.T @ x if cross else (x * x).sum(axis=0)])


def _project(
    _: Array, x: Array, v: Array, *, log: bool, mean: Array, loadings: Array, driving: Array
) -> Array:
    """Positions are centred, velocities never. The logarithm's chain rule divides by 1 + x."""
    v = _finite(v[:, driving]).astype(float)
    if log:
        v /= 1.0 + x[:, driving]
    return np.stack([_scale(x, log) @ loadings - mean @ loadings, v @ loadings[driving]])

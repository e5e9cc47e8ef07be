"""Which expression each tool's velocity belongs to."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._check import unknown
from .._core.vectors import Array
from . import columns

MOMENTS = ("Ms", "M_s", "M_t", "M_total")  # smoothed counts
SMOOTHED = (*MOMENTS, "Mu", "M_u", "M_n")
DYNAMO_GENES = ("use_for_transition", "use_for_dynamics")
# The columns of `obs` by which samples that our own recipe ran on one by one can be joined: a
# checksum of the genes that it kept and of their depth, and the total to which it scaled each cell.
RUN, DEPTH = "velotree_recipe_run", "velotree_recipe_depth"
# The column of `obs` and the mode that show a velocity to be made from pseudotime
ROOT_DISTANCE, MADE = "velocity_root_distance", "pseudotime"


@dataclass(frozen=True)
class Producer:
    """A layer of velocity, and the layers of expression that it may belong to, best first."""

    tool: str
    vkey: str
    xkeys: tuple[str, ...]
    flags: tuple[str, ...] = ()  # var columns of the genes that it vouches for, beside {vkey}_genes
    sign: str | None = None  # a layer or uns key without which this row does not apply
    divisor: str | None = None  # a var column by which it is to be divided


# The first row that applies is taken.
PRODUCERS = (
    Producer("TFvelo", "velocity", ("M_total",), sign="velo_hat"),
    Producer("scVelo", "velocity", ("Ms", "M_s", "spliced"), sign="velocity_params"),
    Producer("scVelo", "velocity", ("Ms", "M_s", "M_total", "X")),  # or veloVI, or a simulator
    Producer("dynamo", "velocity_S", ("M_s", "Ms", "X_spliced"), DYNAMO_GENES),
    Producer("dynamo", "velocity_T", ("M_t", "X_total"), DYNAMO_GENES),
    Producer("Pyro-Velocity", "velocity_pyro", ("spliced_pyro",), ("velocity_genes",)),
    Producer("LatentVelo", "velo_s", ("spliced",), ("velocity_genes",), sign="velo"),
    Producer("LatentVelo", "velo_s", ("spliced",), ("velocity_genes",), sign="scale_spliced"),
    Producer("MultiVelo", "velo_s", ("Ms",)),
    Producer("TFvelo", "velo_hat", ("M_total",), ("velocity_genes",), divisor="fit_scaling_y"),
    Producer("VeloVAE", "vae_velocity", ("Ms",)),
    Producer("VeloVAE, full variational Bayes", "fullvb_velocity", ("Ms",)),
    Producer("GraphVelo", "velocity_gv", ("Ms", "M_s")),
)
# Velocities of another kind of molecule, and copies, which are taken only when they are named.
ON_REQUEST = (
    Producer("scVelo", "velocity_u", ("Mu",), ("velocity_genes",)),
    Producer("dynamo", "velocity_U", ("M_u", "X_unspliced"), DYNAMO_GENES),
    Producer("dynamo", "velocity_N", ("M_n", "X_new"), DYNAMO_GENES),
    Producer("LatentVelo", "velo", ("spliced",), ("velocity_genes",), sign="velo_s"),  # a copy
    Producer("LatentVelo", "velo_u", ("unspliced",), ("velocity_genes",), sign="velo"),
    Producer("MultiVelo", "velo_u", ("Mu",)),
    Producer("MultiVelo", "velo_s_norm", ("Ms",)),
)
LINEAR = {xkey for row in PRODUCERS + ON_REQUEST for xkey in row.xkeys} - {"X"}
# Names of layers that may hold velocity, and of what tools write beside one.
VELOCITY_LIKE = re.compile(
    r"(?<!de)velo(?!cyto|tree)|(^|[\W_])(vel|d[sx][_/]?dt)($|[\W_])", re.IGNORECASE
)
BESIDE = re.compile(
    r"variance|time|unspliced|chrom|_(u|c|std|norm|normed)$|^velo_t$", re.IGNORECASE
)
NO_VELOCITY = """\
adata has no RNA velocity: there is no layers["velocity"]. From spliced and unspliced counts, run
    vt.pp.recipe_velocity(adata)
or scVelo's
    scv.pp.moments(adata)
    scv.tl.velocity(adata, mode="deterministic")
If velocity is in another layer, name it with vkey=. If it is in an embedding, name the two
with use_rep= and velocity_rep=. If no unspliced counts can be had, say where the cells start:
    vt.pp.pseudotime_velocity(adata, root=...)"""


@dataclass(frozen=True)
class Pair:
    """Expression, and the velocity that belongs to it."""

    producer: Producer
    xkey: str
    guess: str  # what to tell the user, if another pair was possible

    def factors(self, adata: AnnData) -> Array:
        """What each gene's velocity is multiplied by: 0 where the tool does not vouch for it."""
        row, held, out = self.producer, list(adata.var.columns), np.ones(adata.n_vars)
        for name in (f"{row.vkey}_genes", *row.flags):
            if name in held:
                out *= columns.flags(columns.column(adata, "var", name))
                break
        if row.divisor and row.divisor in held:
            divisor = pd.to_numeric(columns.column(adata, "var", row.divisor)).to_numpy(float)
            out = np.divide(out, divisor, out=0 * out, where=np.nan_to_num(divisor) != 0)
        return out


def pair(adata: AnnData, xkey: str | None, vkey: str | None) -> Pair:
    """Fill in the layers that are not named."""
    layers = [name for name in adata.layers if name is not None]
    if vkey is not None and vkey not in layers:
        raise unknown("velocity layer", vkey, layers)
    rows = known(adata) if vkey is None else _rows(adata, PRODUCERS + ON_REQUEST, [vkey])
    strange = strangers(adata) if vkey is None else []
    if not rows and strange:
        raise KeyError(
            f"No tool that velotree knows wrote {' or '.join(map(repr, strange))}. If such a layer "
            "is RNA velocity, name it with vkey=, and the expression that it belongs to with xkey=."
        )
    if not rows and vkey is None:
        raise KeyError(_MultilineMessage(NO_VELOCITY))
    sure = bool(rows) or f"{vkey}_params" in adata.uns  # scVelo, under the user's own key
    xkeys = ("Ms", "M_s", "spliced") if sure else ("Ms", "M_s")
    row = rows[0] if rows else Producer("", str(vkey), xkeys)
    fitting = next(filter(None, (_spelled(name, [*layers, "X"]) for name in row.xkeys)), None)
    partner = xkey or fitting or "X"
    others = [
        r.vkey for r in rows if r.vkey != row.vkey and (r.tool, r.xkeys) != (row.tool, row.xkeys)
    ]
    others += strange
    taken = f"Took layers[{row.vkey!r}] as velocity and {partner!r} as its expression."
    if others:
        named = " and ".join(map(repr, dict.fromkeys(others)))
        guess = f"{taken} There is also {named}. Choose with vkey=."
    elif xkey is None and not (sure and fitting):
        guess = f"{taken} That partner is a guess. Confirm or change it with xkey=."
    else:
        guess = ""
    return Pair(row, partner, guess)


def made_from_pseudotime(adata: AnnData, vkey: str) -> dict[str, Any] | None:
    """The record of `pp.pseudotime_velocity`, if that wrote this layer. The record is empty after a
    concatenation, which keeps only the column."""
    record = dict(adata.uns.get("velocity_params", {}))
    is_made = vkey == "velocity" and ROOT_DISTANCE in adata.obs.columns
    return record if is_made and record.get("mode", MADE) == MADE else None


def known(adata: AnnData) -> list[Producer]:
    """The rows of the table that apply, best first."""
    return _rows(adata, PRODUCERS, [name for name in adata.layers if name is not None])


def strangers(adata: AnnData) -> list[str]:
    """Layers that are named like a velocity, and are in no row of the table."""
    layers = [name for name in adata.layers if name is not None]
    placed = {row.vkey for row in _rows(adata, PRODUCERS + ON_REQUEST, layers)}
    return [
        n for n in layers if n not in placed and VELOCITY_LIKE.search(n) and not BESIDE.search(n)
    ]


def _rows(adata: AnnData, table: tuple[Producer, ...], layers: list[str]) -> list[Producer]:
    return [
        replace(row, vkey=found, flags=(f"{row.vkey}_genes", *row.flags))
        for row in table
        if (found := _spelled(row.vkey, layers)) and row.sign in (None, *adata.layers, *adata.uns)
    ]


def _spelled(name: str, layers: list[str]) -> str | None:
    """The layer of this name, or of the same in another letter case if that is no tool's."""
    taken = LINEAR | {row.vkey for row in PRODUCERS + ON_REQUEST}
    alike = (each for each in layers if each.lower() == name.lower() and each not in taken)
    return name if name in layers else next(alike, None)


class _MultilineMessage(str):
    """Text that KeyError shows as it is, line breaks included."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)

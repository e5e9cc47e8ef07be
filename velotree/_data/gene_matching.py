"""The same genes of a reference and of a query, on the same scale."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from anndata import AnnData

from .._check import unknown
from .._core.vectors import Array, spaced
from . import columns
from .genes import Genes
from .producers import LINEAR, SMOOTHED
from .scales import Scale, sample, stated_base

FEWEST_GENES, LEAST_SHARE, MOST_GENES = 10, 0.2, 2500  # of the genes that vary in the reference
SAMPLE = 3000  # cells of the query by which its genes are judged
PADDED = 0.02  # share of the genes that every cell type has, which a query must lack to be padded


@dataclass(frozen=True)
class Match:
    """The shared genes, and their expression in some cells of each side."""

    xkey: str
    matrix: Any  # the query's
    genes: Array  # its columns, rising
    order: Array  # that puts those in the order of the reference's
    scale: Scale
    ours: Array  # cells x genes, as `counts` gives them
    theirs: Array

    @classmethod
    def of(
        cls,
        adata: AnnData,
        ref: AnnData,
        *,
        xkey: str,
        left_out: Array,
        rows: Array,
        kind: Array,
        symbols: str | None,
    ) -> Self:
        """From the layer `xkey`, or the next that will do, without the genes that were `left_out`.
        `rows` are cells of the reference, each of some `kind`."""
        errors = []
        partner = partners(*_names(ref, adata, symbols))
        partner[ref.var_names.isin(left_out)] = -1
        if not ref.n_vars or not adata.n_vars:
            raise _too_few_genes(adata, ref, 0, ref.n_vars)
        for name in dict.fromkeys((xkey, "X", "spliced", "counts")):
            if all(a.X is not None if name == "X" else name in a.layers for a in (ref, adata)):
                try:
                    return cls._in_layer(adata, ref, str(name), rows, kind, partner)
                except _ScaledError as error:
                    errors.append(str(error))
        errors.append("The query and the reference share no layer. Put expression in X of both.")
        raise ValueError(errors[0])

    @classmethod
    def _in_layer(
        cls, adata: AnnData, ref: AnnData, xkey: str, rows: Array, kind: Array, partner: Array
    ) -> Self:
        matrices = [columns.layer(each, xkey) for each in (ref, adata)]
        x = sample(matrices[0], rows[spaced(len(rows), 1000)]).astype(np.float32)
        ours = Scale.of(x, f"The reference's {xkey}", stated_base(ref), linear=xkey in LINEAR)
        spread = (x if ours.logged or ours.centred else np.log1p(x)).var(axis=0)
        wanted = np.sort(np.argsort(-spread, kind="stable")[: min(MOST_GENES, (spread > 0).sum())])

        def enough(genes: Array) -> Array:
            if len(genes) < max(min(FEWEST_GENES, len(wanted)), LEAST_SHARE * len(wanted), 1):
                raise _too_few_genes(adata, ref, len(genes), len(wanted))
            return genes

        shared = enough(wanted[partner[wanted] >= 0])
        x = sample(matrices[0], rows, shared)
        y = sample(matrices[1], spaced(adata.n_obs, SAMPLE), np.sort(partner[shared]))
        y = y[:, _rank(partner[shared])]
        kept = _measured(x, kind, y, smoothed=xkey in SMOOTHED)
        found, x, y = partner[enough(shared[kept])], x[:, kept], y[:, kept]
        theirs = Scale.of(y, f"The query's {xkey}", stated_base(adata), linear=xkey in LINEAR)
        _check_scaling(xkey, x, y)
        x, y = _counts(xkey, ours, x), _counts(xkey, theirs, y)
        return cls(xkey, matrices[1], np.sort(found), _rank(found), theirs, x, y)

    def counts(self, x: Array) -> Array:
        """The counts behind the values of some of the query's cells."""
        return _counts(self.xkey, self.scale, x)

    def rates(self, x: Array, v: Array) -> Array:
        """The rate of change of `counts`."""
        linear = self.scale.linear(x)
        factor = self.counts(x).sum(axis=1) / (linear.sum(axis=1) + 1e-100)
        slope = self.scale.log_base * (1 + linear) if self.scale.logged else 1
        return np.where(np.isfinite(v), v, 0) * slope * factor[:, None]


def _counts(xkey: str, scale: Scale, x: Array) -> Array:
    """Counts where there are any to be had, and otherwise the values without a logarithm."""
    plain = scale.centred or xkey in SMOOTHED
    return (scale.linear(x) if plain else scale.counts(x)).astype(np.float32)


def partners(ours: Array, theirs: Array) -> Array:
    """For each of our names its place in theirs, or -1. A name that occurs twice means nothing.

    Letter case is ignored among the names that have no partner with it.
    """
    found = np.full(len(ours), -1)
    if np.array_equal(ours, theirs):
        return np.arange(len(ours))
    for spelling in (str, str.casefold):
        a, b = (
            pd.Series([spelling(str(n)) for n in names], dtype=object) for names in (ours, theirs)
        )
        a, b = a[found < 0], b.drop(found[found >= 0])
        a, b = a.drop_duplicates(keep=False), b.drop_duplicates(keep=False)
        found[a.index] = np.r_[b.index, -1][pd.Index(b).get_indexer(a)]
    return found


def _names(ref: AnnData, adata: AnnData, symbols: str | None) -> list[Array]:
    """By the column of symbols on each side that has it."""
    has = [symbols in list(each.var.columns) for each in (ref, adata)]
    if symbols is not None and not any(has):
        raise unknown("var column", symbols, [*adata.var.columns, *ref.var.columns])
    sides = zip((ref, adata), has, strict=True)
    return [Genes(each, symbols=symbols if own else None).names for each, own in sides]


def _measured(x: Array, kind: Array, y: Array, *, smoothed: bool) -> Array:
    """The genes of a query that are not padding, as an outer join or the recipe leaves it.

    A query may well lack some type's markers. It is padded if it lacks genes that all types have.
    """
    seen, known = (np.nan_to_num(y) != 0).mean(axis=0), ~np.isnan(y).all(axis=0)
    sizable = np.flatnonzero(np.bincount(kind) >= min(20, np.bincount(kind).max()))
    least = np.min([(x[kind == k] != 0).mean(axis=0) for k in sizable], axis=0)
    depth = min(seen.sum() / ((x != 0).mean(axis=0) @ (seen > 0) + 1e-100), 1)
    due = known & ((1 - depth * least) ** len(y) < 1e-3)
    padded = smoothed or not seen.any() or (due & (seen == 0)).sum() > PADDED * due.sum() + 1
    return np.asarray(seen > 0 if padded else known)


class _ScaledError(ValueError):
    """A layer in which the two sides cannot be compared."""


def _check_scaling(xkey: str, x: Array, y: Array) -> None:
    """Scaled genes will do only if both sides were scaled together."""
    if (x.min() < 0) != (y.min() < 0):
        cause = "is scaled in one of the two, and not in the other"
    elif x.min() < 0:
        # A gene's least value is that of no counts, wherever many cells have it.
        floor = ((x == x.min(axis=0)).mean(axis=0) > 0.5) & (len(x) > 2)
        offset = np.abs(y.mean(axis=0)) / (y.std(axis=0) + 1e-30)
        sampling_error = 0.02 if len(y) == SAMPLE else 0
        together = np.median(offset) > min(0.03, 0.2 / np.sqrt(len(y))) + sampling_error
        if floor.sum() >= FEWEST_GENES:
            together = np.isclose(x.min(axis=0), y.min(axis=0), 1e-3)[floor].mean() > 0.5
        cause = "" if together else "was scaled in the query on its own"
    else:
        even = max(map(_share_even, (x, y)))
        cause = "is scaled gene by gene" if even > 0.5 else ""
    if cause:
        raise _ScaledError(
            f"{xkey} {cause}, so a value means one thing in the query and another in the "
            "reference. Put counts, normalised counts or their logarithm in X of both."
        )


def _share_even(x: Array) -> float:
    """The share of the genes whose deviation, or whose largest value, has been made 1."""
    if (x == np.rint(x)).all():
        return 0
    return max(np.mean(np.abs(size - 1) < 0.03) for size in (x.std(axis=0), x.max(axis=0)))


def _too_few_genes(adata: AnnData, ref: AnnData, shared: int, wanted: int) -> ValueError:
    return ValueError(
        f"Too few shared genes: the query has {shared} of the {wanted} that vary in the reference. "
        f"Its var_names begin {list(adata.var_names[:3])}, and the reference's "
        f"{list(ref.var_names[:3])}. If a column of var has the other's names, give it as "
        "gene_symbols=. Keep all genes in the query: those that are all zero count as missing."
    )


def _rank(values: Array) -> Array:
    return np.argsort(np.argsort(values))

"""The design of an experiment, from the columns of `obs`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _limits
from .._check import unknown
from .._core.vectors import Array
from .._stats.design import Design
from . import columns


@dataclass(frozen=True)
class Experiment:
    """Cells in units. A unit is the cells of one sample in one condition."""

    conditions: list[str]  # the reference first
    unit: Array  # of each cell, or -1
    design: Design
    absorbed: list[str]  # covariates that say nothing new

    @classmethod
    def of(
        cls,
        adata: AnnData,
        rows: Array,
        groupby: str,
        sample_key: str | None,
        reference: Any,
        covariates: Sequence[str],
    ) -> Self:
        """The experiment in some `rows`. A design that cannot be estimated is refused."""
        names, condition = _conditions(adata, rows, groupby, reference)
        unit, known = np.full(len(rows), -1), condition >= 0
        pairs = np.column_stack([condition[known], _samples(adata, rows[known], sample_key)])
        units, index = np.unique(pairs, axis=0, return_inverse=True)
        unit[known] = index.ravel()
        design = Design(units[:, 0], np.zeros(len(units), int), units[:, :0], len(names))
        if sample_key is not None:
            design = _paired(design, units[:, 1])
        if not design.estimable.all():
            raise ValueError(
                f"The design cannot be estimated: the samples in obs[{sample_key!r}] are paired, "
                f"but none links {names[1 + design.estimable.argmin()]!r} to {names[0]!r}. Compare "
                f"the conditions that share samples: set the others to NaN in obs[{groupby!r}]."
            )
        absorbed = []
        for name in covariates:
            added = _covariate(adata, rows[known], name, unit[known])
            before, design = design, replace(design, covariates=np.c_[design.covariates, added])
            if not design.estimable.all():
                raise ValueError(
                    f"The design cannot be estimated: the covariate {name!r} is confounded with "
                    f"{groupby!r}, so their effects cannot be told apart. Leave it out, or add "
                    "samples in which the two differ."
                )
            if design.n_left == before.n_left:
                absorbed.append(name)
            elif not design.n_left:
                raise ValueError(
                    f"The design cannot be estimated: with the covariate {name!r} it has as many "
                    f"terms as there are samples, {len(design)}. Adjust for less."
                )
        return cls(names, unit, design, absorbed)

    @property
    def n_samples(self) -> Array:
        """In each condition."""
        return np.bincount(self.design.condition)


def _conditions(
    adata: AnnData, rows: Array, groupby: str, reference: Any
) -> tuple[list[str], Array]:
    """Their names, the reference first; and the number of each cell's, or -1."""
    groups = pd.Categorical(columns.column(adata, "obs", groupby))[rows].remove_unused_categories()
    names = [str(name) for name in groups.categories]
    if not 2 <= len(names) <= len(groups) / 10:
        raise ValueError(
            f"obs[{groupby!r}] has {len(names)} values. Name a column of two or more conditions."
        )
    cure = "Compare some at a time: set the others to NaN in that column."
    _limits.check("conditions", len(names), f"obs[{groupby!r}]", cure)
    if reference is not None and str(reference) not in names:
        raise unknown("reference", reference, names)
    first = 0 if reference is None else names.index(str(reference))
    order = [first, *(i for i in range(len(names)) if i != first)]
    return [names[i] for i in order], np.r_[np.argsort(order), -1][groups.codes]


def _samples(adata: AnnData, rows: Array, sample_key: str | None) -> Array:
    if sample_key is None:
        return np.zeros(len(rows), int)
    codes = pd.factorize(columns.column(adata, "obs", sample_key).iloc[rows])[0]
    if (codes < 0).any() or codes.max() > len(codes) / 10:
        raise ValueError(
            f"obs[{sample_key!r}] does not put every cell in a sample of many cells. Give "
            "sample_key= the column of animals, donors or cultures."
        )
    _limits.check("samples", codes.max() + 1, f"obs[{sample_key!r}]", "Compare some at a time.")
    return codes


def _paired(design: Design, sample: Array) -> Design:
    """A block for each sample. Where the paired ones cannot do alone, the others share one."""
    paired, own = np.bincount(sample) > 1, replace(design, block=sample)
    if min(design.n_conditions, paired.sum()) > _limits.MOST_CROSSED:
        raise ValueError(
            f"There are {design.n_conditions:,} conditions and {paired.sum():,} samples that hold "
            f"several, and at most one of the two numbers may be over {_limits.MOST_CROSSED}. "
            "Compare fewer conditions at a time, or give sample_key= larger samples."
        )
    if paired.mean() >= 0.5 and own.estimable.all() and own.n_left >= 2:
        return own
    return replace(design, block=np.where(paired[sample], sample, -1))


def _covariate(adata: AnnData, rows: Array, name: str, unit: Array) -> Array:
    """Units x columns: the mean of a number over a unit's cells, or the share of each category."""
    values = columns.column(adata, "obs", name).iloc[rows]
    if values.dtype.kind in "mM":
        values = (values - values.min()).dt.total_seconds()
    numeric = pd.api.types.is_numeric_dtype(values)
    if values.isna().any() or (numeric and np.isinf(values.to_numpy(float)).any()):
        raise ValueError(
            f"The covariate {name!r} is missing or infinite in some cells. Fill it in."
        )
    if values.nunique() < 2:
        raise ValueError(f"The covariate {name!r} is the same in every cell. Leave it out.")
    if numeric:
        x = values.to_numpy(float)
        return (np.bincount(unit, (x - x.mean()) / x.std()) / np.bincount(unit))[:, None]
    if values.nunique() > unit.max() + 1:
        raise ValueError(
            f"The design cannot be estimated: the covariate {name!r} has {values.nunique()} "
            f"categories, for {unit.max() + 1} samples. If it holds numbers, make it numeric."
        )
    return pd.crosstab(unit, pd.factorize(values)[0], normalize="index").to_numpy()[:, 1:]

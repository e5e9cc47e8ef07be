"""Shallow and broken cells: those that stand out from all cells, and from the cells like them.

A broken cell has lost cytoplasm, and so spliced molecules, but keeps its nucleus and often its
mitochondria (Ilicic et al. 2016; Muskovic and Powell 2021).
"""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy.special import ndtri

from .._core.vectors import Array, nearest, scatter
from . import columns

SHALLOW_DEVIATIONS, SHALLOW_FOLD = 4, 4  # of the depth under the usual one: both must be reached
UNSPLICED_DEVIATIONS, UNSPLICED_FOLD = 3, 2  # of the unspliced ratio over the usual one, likewise
LEAKED = 0.5  # share of the usual spliced molecules under which a cell may have lost cytoplasm
MITOCHONDRIAL_SHARE, MITOCHONDRIAL_FOLD = 0.15, 3  # of a broken cell, and over the usual share
LIKE = 15  # cells against which one is judged, and beside which it is placed
LIKE_FOLD = 2  # by which a poor cell differs from their median
LEAST_TYPE = 2 * LIKE  # cells; fewer outliers can be each other's like by chance

MITOCHONDRIAL_FLAGS = ("mt", "mito", "mitochondrial", "is_mito")  # names of columns
# The symbols of vertebrates, also after R or with a genome's name in front, and those of the fly,
# Arabidopsis and the worm; or the name of the chromosome.
MITOCHONDRIAL = re.compile(r"(.*_)?mt[-.:]|atmg\d|mtce\.|(mt|chrm)$", re.IGNORECASE)


def mitochondrial_genes(adata: AnnData) -> Array:
    """A mask: the user's own, or else by the names of the genes and any text beside them."""
    texts = [pd.Series(adata.var_names)]
    for name in adata.var.columns:
        values = columns.column(adata, "var", name)
        if str(name).lower() in MITOCHONDRIAL_FLAGS and (marked := columns.flags(values)).any():
            return marked
        if not pd.api.types.is_numeric_dtype(values):
            texts.append(values)
    matches = [[bool(MITOCHONDRIAL.match(str(name))) for name in text.tolist()] for text in texts]
    return np.array(matches, bool).any(axis=0).reshape(-1)


class Measures(NamedTuple):
    """What the quality of each cell is judged by."""

    depth: Array  # the logarithm of its spliced molecules of nuclear genes
    ratio: Array  # and of its unspliced molecules over those; 0 if the layer is not there
    share: Array  # of its spliced molecules that are mitochondrial

    @classmethod
    def of(cls, nuclear: Array, mitochondrial: Array, unspliced: Array | None) -> Self:
        depth = np.log1p(nuclear)
        ratio = 0 * depth if unspliced is None else np.log1p(unspliced) - depth
        return cls(depth, ratio, mitochondrial / np.maximum(nuclear + mitochondrial, 1))

    def typical(self, groups: Array) -> Self:
        """The medians over each row of cells."""
        return type(self)(*(np.median(values[groups], axis=1) for values in self))


def outliers(own: Measures, usual: Measures, margin: float) -> Array:
    """Three masks of the cells that stand out from the `usual` ones: by few molecules, by many
    unspliced ones, and by many mitochondrial ones. The `margin` widens the cuts, in deviations."""
    # The deep half gives the centre and the spread, since many of the cells may be shallow.
    spread, centre = np.polyfit(ndtri([0.75, 0.95]), np.quantile(usual.depth, [0.75, 0.95]), 1)
    least_depth = centre - max((SHALLOW_DEVIATIONS - margin) * spread, np.log(SHALLOW_FOLD))
    excess = max((UNSPLICED_DEVIATIONS - margin) * scatter(usual.ratio), np.log(UNSPLICED_FOLD))
    is_small = own.depth < np.median(usual.depth) + np.log(LEAKED)
    has_leaked = is_small & (own.ratio > np.median(usual.ratio) + excess)
    most_share = max(MITOCHONDRIAL_SHARE, MITOCHONDRIAL_FOLD * np.median(usual.share))
    return np.array([own.depth < least_depth, has_leaked, own.share > most_share])


def unlike(own: Measures, like: Measures) -> Array:
    """Three masks as of `outliers`, of the cells that also differ so from their `like`."""
    return np.array(
        [
            own.depth < like.depth - np.log(LIKE_FOLD),
            own.ratio > like.ratio + np.log(LIKE_FOLD),
            own.share > like.share * LIKE_FOLD,
        ]
    )


@dataclass(frozen=True)
class Standard:
    """A sample of the cells, against which each cell is judged."""

    usual: Measures
    coordinates: Array  # in which near cells are alike

    @cached_property
    def typical_outliers(self) -> Array:
        """Three masks of the sample's outliers that are like their neighbours, if they are many.
        They are a type of small cells, say, or one that is rich in mitochondria."""
        like = self.usual.typical(nearest(self.coordinates, self.coordinates, LIKE))
        typical = outliers(self.usual, self.usual, 0) & ~unlike(self.usual, like)
        return typical & (typical.sum(axis=1, keepdims=True) >= LEAST_TYPE)

    def judge(self, own: Measures, coordinates: Array, margin: float) -> Array:
        """Two masks of some cells: the shallow ones, and the broken ones."""
        found, like = (
            outliers(own, self.usual, margin),
            nearest(coordinates, self.coordinates, LIKE),
        )
        borders_on_type = self.typical_outliers[:, like].any(axis=2)
        few, leaked, mitochondrial = (
            found & unlike(own, self.usual.typical(like)) & ~borders_on_type
        )
        # With both signs a cell is broken, even if many have burst and are each other's like.
        broken = leaked | mitochondrial | (found[1] & found[2])
        return np.array([few & ~broken, broken])

"""Cells as dots, coloured by a column or a gene."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, TwoSlopeNorm

from .._check import unknown
from .._core.vectors import Array
from .._data import columns
from .._data.genes import Genes
from .._store.colors import Palette, category_colors, segment_colors
from .._store.result import Result
from .._store.trees import load_tree
from . import _canvas
from ._canvas import FADED
from ._labels import Labels
from ._legend import BESIDE, Legend

Bound: TypeAlias = float | str | Callable[[Array], float] | None
Bounds: TypeAlias = Bound | Sequence[Bound]

MOST_DOTS = 100_000  # more only cover each other
MOST_LABELS = 40
CHANCE = "chance of "


@dataclass(frozen=True)
class Paint:
    """One way to colour the kept cells."""

    title: str
    values: Array  # numbers, or with `legend` the codes of categories
    legend: dict[str, Any] | None = None
    cmap: Any = None
    norm: Normalize | None = None
    size: float | None = None
    keyed: bool = True
    unit: str = ""  # of the numbers

    def only(self, shown: Array) -> "Paint":
        """This colouring, with all but the `shown` cells greyed out."""
        return replace(
            self, values=np.where(shown, self.values, np.nan if self.legend is None else -1)
        )

    def scatter(
        self,
        ax: Axes,
        xy: Array,
        *,
        legend: Legend | None = BESIDE,
        labels: Labels | None = None,
        **style: Any,
    ) -> None:
        """Draw the cells in random order over the grey ones, with a legend or a colour bar.

        A legend on the data goes among the `labels`, and leaves out the names that they have.
        """
        shown = np.random.default_rng(0).permutation(len(xy))[:MOST_DOTS]
        grey = np.isnan(self.values) if self.legend is None else self.values < 0
        shown = shown[np.argsort(~grey[shown], kind="stable")]
        x, y = xy[shown].T
        size = self.size or float(np.clip(25_000 / len(shown), 0.6, 22)) * _canvas.weight(ax) ** 2
        style |= {"s": size, "linewidths": 0, "rasterized": len(shown) > 1000}
        ax.set_title(_canvas.literal(self.title))
        if self.legend is None:
            scale = self._scale()
            style |= {"cmap": scale.cmap, "norm": scale.norm, "plotnonfinite": True}
            dots = ax.scatter(x, y, c=self.values[shown], **style)
            if legend:
                legend.colorbar(ax, scale if "alpha" in style else dots, self.unit)
            return
        ax.scatter(x, y, c=self.colors(shown), **style)
        if legend and legend.loc == "on data":
            labels = labels or Labels(ax)
            wanted = set(self.labels) - labels.names
            for code, name in enumerate(self.legend):
                if name in wanted and len(own := xy[shown[self.values[shown] == code]]):
                    middle = own[np.abs(own - np.median(own, axis=0)).sum(axis=1).argmin()]
                    labels.add(name, middle, np.array([0, 1]), fontsize=legend.points(ax))
        elif legend:
            legend.draw(ax, {name: self.legend[name] for name in self.labels}, marker="o", ls="")

    def colors(self, cells: Array) -> Array:
        """The colours of some cells, as rows of red, green, blue and alpha."""
        if self.legend is None:
            return np.asarray(self._scale().to_rgba(np.ma.masked_invalid(self.values[cells])))
        return mpl.colors.to_rgba_array([*self.legend.values(), FADED])[self.values[cells]]

    def _scale(self) -> ScalarMappable:
        scale = ScalarMappable(self.norm, plt.get_cmap(self.cmap).with_extremes(bad=FADED))
        scale.norm.autoscale_None(np.ma.masked_invalid(self.values))
        return scale

    @property
    def labels(self) -> list[str]:
        """The entries of the legend."""
        present = set(np.unique(self.values)) if self.legend and self.keyed else set()
        labels = [label for code, label in enumerate(self.legend or ()) if code in present]
        return labels if len(labels) <= MOST_LABELS else []


@dataclass(frozen=True)
class Style:
    """The user's choices of colour."""

    color: str | Sequence[str] | None
    palette: Palette
    cmap: Any
    size: float | None
    genes: Genes
    limits: tuple[Bounds, Bounds, Bounds]  # vmin, vcenter, vmax

    def paints(self, result: Result) -> list[Paint]:
        """One for each key. Read them first, so that an error leaves no figure."""
        if self.color is None and not result.done("lineages"):
            return [Paint("", np.full(len(result.kept), -1), {}, size=self.size)]
        color = result.key("segment") if self.color is None else self.color
        keys = [color] if isinstance(color, str) else color
        chances = result.key("fates")
        keys = [one for key in keys for one in (_fates(result, key) if key == chances else [key])]
        return [self._read(result, key, i) for i, key in enumerate(keys)]

    def _read(self, result: Result, key: str, panel: int) -> Paint:
        if key not in list(result.adata.obs.columns):
            if (self.genes.holding([key]).names == key).any():
                level, unit = self.genes.read_with_unit([key], normalise=self.genes.layer is None)
                return replace(self._numbers(result, key, level[result.kept, 0], panel), unit=unit)
            return self._chance(result, key, panel)
        values = columns.column(result.adata, "obs", key)
        named = key == result.params.get("groupby")  # clusters, even if they are held as numbers
        if values.dtype.kind in "iuf" and not named:
            return self._numbers(
                result, key, values.to_numpy(float, na_value=np.nan)[result.kept], panel
            )
        groups = pd.Categorical(values)
        names = list(map(str, groups.categories))
        if key == result.key("segment") and result.done("pseudotime"):
            colors = list(map(segment_colors(result, load_tree(result), self.palette).get, names))
        else:
            colors = category_colors(result, key, names, self.palette)
        return Paint(
            key, groups.codes[result.kept], dict(zip(names, colors, strict=True)), size=self.size
        )

    def _chance(self, result: Result, key: str, panel: int) -> Paint:
        """The chance of the fate that `key` names."""
        name, lineages = str(key).removeprefix(CHANCE), []
        if result.done("lineages") and result.done("pseudotime"):
            lineages = load_tree(result).lineages
        if name not in lineages:
            known = [*result.adata.obs.columns, *lineages, *self.genes.names]
            raise unknown("obs column or gene", key, known)
        if CHANCE + name not in (fates := _fates(result, key)):
            raise ValueError(f"{name!r} merges into another route, so it is no fate. Name one.")
        values = result["fates"][:, fates.index(CHANCE + name)]
        scale = norm(values, self.limits, panel, (0, 1))
        return Paint(CHANCE + name, values, None, self.cmap, scale, self.size)

    def _numbers(self, result: Result, key: str, values: Array, panel: int) -> Paint:
        reach = np.nan_to_num(np.abs(values)).max(initial=0) or 1
        cmap, ends = {
            result.key("agreement"): ("coolwarm_r", (-1, 1)),
            result.key("change"): ("coolwarm", (-max(reach, 1), max(reach, 1))),
            result.key("phase"): ("hsv", (0, 2 * np.pi)),
        }.get(key, (None, (None, None)))
        scale, unit = norm(values, self.limits, panel, ends), ""
        if key == result.key("change") and (compared := result.findings("compare")):
            first, *others = map(str, compared["conditions"])
            unit = f"log2 ({' or '.join(others)} / {first})"
            if len(others) > 1:
                unit += ",\nwhichever differs most"
        return Paint(key, values, None, self.cmap or cmap, scale, self.size, unit=unit)


def _fates(result: Result, key: str) -> list[str]:
    """The title of each fate's panel."""
    if not result.done("fates"):
        raise KeyError(f"To colour by {key!r}, run vt.tl.fates(adata) first.")
    return [CHANCE + name for name in load_tree(result).fates]


def norm(
    values: Array,
    limits: tuple[Bounds, Bounds, Bounds],
    panel: int = 0,
    ends: tuple[Any, Any] = (None, None),
) -> Normalize:
    """Colour limits as in scanpy: numbers, percentiles such as "p99", or functions; or lists."""
    known = values[np.isfinite(values)]

    def resolve(bound: Any, default: Any) -> Any:
        if pd.api.types.is_list_like(bound):
            bound = bound[min(panel, len(bound) - 1)]
        if bound is None or not len(known):
            return default
        try:
            if isinstance(bound, str) and bound.startswith("p"):
                return np.percentile(known, float(bound[1:]))
            return float(bound(known) if callable(bound) else bound)
        except ValueError:
            raise ValueError(
                f"A colour limit is a number or a percentile, as 'p99', not {bound!r}."
            ) from None

    low, centre, high = map(resolve, limits, (ends[0], None, ends[1]))
    return Normalize(low, high) if centre is None else TwoSlopeNorm(centre, low, high)

"""What the pictures share: panels, colours, dots, legends and showing."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .._check import unknown
from .._core.vectors import Array
from .._io import columns
from .._io.result import Result

Drawn: TypeAlias = Axes | list[Axes] | None
Palette: TypeAlias = "str | Sequence[Any] | dict[str, Any] | None"

INK, FADED = "#222222", "#d0d0d0"
MOST_DOTS = 100_000  # more only cover each other
MOST_LABELS = 40


def panels(count: int, ax: Axes | None, size: tuple[float, float], across: int = 3) -> list[Axes]:
    """The user's axes, or a new figure with `count` panels."""
    if count < 1:
        raise ValueError("There is nothing to draw. Name at least one key.")
    if ax is not None:
        if count > 1:
            raise ValueError(
                f"`ax` holds one panel, and this needs {count}. Ask for one, or drop it."
            )
        return [ax]
    across = min(across, count)
    down = -(-count // across)
    figure = plt.figure(figsize=(size[0] * across, size[1] * down), layout="constrained")
    return [figure.add_subplot(down, across, i + 1) for i in range(count)]


def finish(axes: list[Axes], given: Axes | None, show: bool | None) -> Drawn:
    """Show the figure, or return its axes, as scanpy does."""
    if show is None:
        scanpy = sys.modules.get("scanpy")
        show = given is None and (scanpy is None or scanpy.settings.autoshow)
    if show:
        plt.show()
        return None
    return axes[0] if len(axes) == 1 else axes


def tidy(ax: Axes, *keep: str) -> None:
    """Leave only the named spines, and the ticks on them."""
    ax.grid(False)
    for side, spine in ax.spines.items():
        spine.set_visible(side in keep)
    if "bottom" not in keep:
        ax.set_xticks([])
    if "left" not in keep:
        ax.set_yticks([])


def plane(result: Result, basis: str | None) -> tuple[str, Array]:
    """The name of an embedding, and its first two coordinates for the kept cells."""
    if basis is None:
        basis = "umap" if "X_umap" in result.adata.obsm else result.stem
    xy = columns.embedding(result.adata, basis)
    if xy.ndim != 2 or xy.shape[1] < 2 or not np.isfinite(xy[result.kept, :2]).all():
        raise ValueError(
            f"The basis {basis!r} needs two finite coordinates a cell. Choose another."
        )
    return basis.removeprefix("X_"), xy[result.kept, :2].astype(float)


def category_colors(
    result: Result, name: str, categories: list[Any], palette: Palette
) -> list[Any]:
    """The palette, or the user's stored colours, or a default."""
    n = len(categories)
    if isinstance(palette, dict):
        return [palette.get(category, FADED) for category in categories]
    stored = result.adata.uns.get(f"{name}_colors", [])
    if palette is None and len(stored) >= n:
        return list(stored[:n])
    if palette is None:
        cycle = mpl.rcParams["axes.prop_cycle"].by_key()["color"]
        palette = cycle if n <= len(cycle) else "tab20" if n <= 20 else "turbo"
    if isinstance(palette, str):
        if palette not in mpl.colormaps:
            raise unknown("palette", palette, mpl.colormaps)
        cmap = mpl.colormaps[palette]
        return [cmap(i % cmap.N if cmap.N <= 20 else i / max(n - 1, 1)) for i in range(n)]
    return [palette[i % len(palette)] for i in range(n)]


def segment_colors(result: Result, palette: Palette = None) -> dict[str, Any]:
    """The colour of each segment, and so of each lineage, by name."""
    names = list(result.whole("segment").categories)
    colors = category_colors(result, result.key("segment"), names, palette)
    return dict.fromkeys(result.segments().names, FADED) | dict(zip(names, colors, strict=True))


@dataclass(frozen=True)
class Paint:
    """One way to colour the kept cells."""

    title: str
    values: Array  # numbers, or with `legend` the codes of categories
    legend: dict[str, Any] | None = None
    cosine: bool = False  # from -1 to 1, so coloured around 0

    @classmethod
    def each(
        cls, result: Result, color: str | Sequence[str] | None, palette: Palette, layer: str | None
    ) -> list[Paint]:
        """One for each of the user's keys. Read them first, so that an error leaves no figure."""
        if color is None:
            if not result.done("lineages"):
                return [cls("", np.full(len(result.kept), -1), {})]
            color = result.key("segment")
        keys = [color] if isinstance(color, str) else color
        return [cls._read(result, key, palette, layer) for key in keys]

    @classmethod
    def _read(cls, result: Result, key: str, palette: Palette, layer: str | None) -> Paint:
        adata = result.adata
        if key not in list(adata.obs.columns):
            if key not in adata.var_names:
                raise unknown("obs column or gene", key, [*adata.obs.columns, *adata.var_names])
            return cls(key, columns.genes(adata, [key], layer)[result.kept, 0])
        values = columns.column(adata, "obs", key)
        if pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values):
            numbers = values.to_numpy(float, na_value=np.nan)[result.kept]
            return cls(key, numbers, cosine=key == result.key("agreement"))
        groups = pd.Categorical(values)
        colors = category_colors(result, key, list(groups.categories), palette)
        legend = dict(zip(map(str, groups.categories), colors, strict=True))
        return cls(key, groups.codes[result.kept], legend)

    def scatter(
        self,
        ax: Axes,
        xy: Array,
        size: float | None = None,
        cmap: str | None = None,
        *,
        key: bool = True,
        **style: Any,
    ) -> None:
        """Draw the cells in random order, with a legend or a colour bar if `key`."""
        shown = np.random.default_rng(0).permutation(len(xy))[:MOST_DOTS]
        values, (x, y) = self.values[shown], xy[shown].T
        size = size or float(np.clip(25_000 / len(shown), 0.6, 22))
        style |= {"s": size, "linewidths": 0, "rasterized": len(shown) > 1000}
        ax.set_title(self.title)
        if self.cosine:
            cmap, style = cmap or "coolwarm_r", style | {"vmin": -1, "vmax": 1}
        if self.legend is None:
            colors = plt.get_cmap(cmap).with_extremes(bad=FADED)
            dots = ax.scatter(x, y, c=values, cmap=colors, plotnonfinite=True, **style)
            if key:
                ax.figure.colorbar(dots, ax=ax, shrink=0.6, aspect=25, pad=0.02)
            return
        ax.scatter(
            x,
            y,
            c=mpl.colors.to_rgba_array([*self.legend.values(), FADED])[values],
            **style,
        )
        present = set(np.unique(self.values))
        labels = [label for code, label in enumerate(self.legend) if code in present]
        if key and 0 < len(labels) <= MOST_LABELS:
            side_legend(ax, {label: self.legend[label] for label in labels}, marker="o", ls="")


def side_legend(ax: Axes, colors: dict[str, Any], **style: Any) -> None:
    """A legend in the right margin."""
    handles = [Line2D([], [], color=color, **style) for color in colors.values()]
    labels = [literal(label) for label in colors]
    place: dict[str, Any] = {
        "loc": "center left",
        "bbox_to_anchor": (1, 0.5),
        "ncols": 1 + (len(colors) - 1) // 16,
    }
    ax.legend(handles, labels, frameon=False, fontsize="small", handletextpad=0.4, **place)


def literal(text: str) -> str:
    """Keep matplotlib from reading a name as mathematics."""
    return text.replace("$", r"\$")

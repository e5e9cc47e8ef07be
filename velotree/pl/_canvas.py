"""What the pictures share: figures and their axes, text, and showing or saving."""

import re
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from .. import _check
from .._core.vectors import Array
from .._data import columns
from .._store.colors import FADED as FADED
from .._store.result import Result
from . import _saving

Drawn: TypeAlias = Axes | list[Axes] | None
Size: TypeAlias = tuple[float, float]

INK = "#222222"
LEGEND_ROWS = 20


@dataclass(frozen=True)
class Sheet:
    """Where a picture goes."""

    name: str
    ax: Axes | None
    figsize: Size | None
    show: bool | None
    save: bool | str | Path | None

    def __post_init__(self) -> None:
        _saving.check(self.name, self.save)

    def panels(self, count: int, size: Size, across: int = 3) -> list[Axes]:
        """The user's axes, or a new figure with `count` panels of that `size`."""
        if count < 1:
            raise ValueError("There is nothing to draw. Name at least one key.")
        if self.ax is not None:
            if count > 1:
                raise ValueError(
                    f"`ax` holds one panel, and this needs {count}. Ask for one, or drop it."
                )
            return [self.ax]
        across = min(across, count)
        down = -(-count // across)
        if self.figsize is not None and np.shape(self.figsize) != (2,):
            raise ValueError(f"`figsize` is a width and a height in inches, not {self.figsize!r}.")
        for inches in self.figsize or ():
            _check.number("figsize", inches)
        figure = plt.figure(
            figsize=self.figsize or (size[0] * across, size[1] * down), layout="constrained"
        )
        return [figure.add_subplot(down, across, i + 1) for i in range(count)]

    def finish(self, axes: list[Axes]) -> Drawn:
        """Save and show the figure, or return its axes, as scanpy does."""
        settings = getattr(sys.modules.get("scanpy"), "settings", None)
        _saving.write(axes[0].figure, self.name, self.save)
        if self.show or (
            self.show is None and self.ax is None and getattr(settings, "autoshow", True)
        ):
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


def has_umap(result: Result) -> bool:
    return "X_umap" in result.adata.obsm or "umap" in result.adata.obsm


def plane(result: Result, basis: str | None) -> tuple[str, Array]:
    """The name of an embedding, and its first two coordinates for the kept cells."""
    if basis is None:
        basis = "umap" if has_umap(result) else result.stem
    xy = columns.embedding(result.adata, basis)
    if xy.ndim != 2 or xy.shape[1] < 2 or not np.isfinite(xy[result.kept, :2]).all():
        raise ValueError(
            f"The basis {basis!r} needs two finite coordinates a cell. Choose another."
        )
    return basis.removeprefix("X_"), xy[result.kept, :2].astype(float)


def inches(ax: Axes) -> Array:
    """The width and the height of a panel."""
    return np.asarray(ax.bbox.size) / ax.figure.dpi


def weight(ax: Axes) -> float:
    """A factor for lines and text: 1 in a panel of 3.5 inches or more, and 0.7 at the least."""
    return float(np.clip(np.sqrt(inches(ax).prod()) / 3.5, 0.7, 1))


def font_size(ax: Axes) -> float:
    """Matplotlib's, in points. In a small panel it is less, down to the 7 that journals ask for."""
    usual = float(plt.rcParams["font.size"])
    return usual if weight(ax) == 1 else min(usual, 10 * weight(ax))


def title(ax: Axes, text: str) -> None:
    """A name above a panel, in a size that suits it."""
    ax.set_title(literal(text))
    if weight(ax) < 1:
        ax.title.set_fontsize(1.15 * font_size(ax))


def literal(text: str) -> str:
    """Keep matplotlib from reading a name as mathematics, and spell out what no font can draw."""
    unprintable = r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]"
    return re.sub(unprintable, lambda found: ascii(found[0])[1:-1], text).replace("$", r"\$")

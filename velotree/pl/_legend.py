"""Legends and colour bars, in the place that the user chose."""

from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend as Box
from matplotlib.lines import Line2D

from .. import _check
from ._canvas import LEGEND_ROWS, font_size, inches, literal

PLACES = ("right margin", "bottom margin", "on data", "none", *Box.codes)
SMALL = 0.85  # the size of a legend's text, over that of other text
ROW = 1.35  # the height of an entry, in font sizes
LETTER, HANDLE = 0.6, 2.5  # the width of a letter, and of an entry without its text, likewise


@dataclass(frozen=True)
class Legend:
    """The user's `legend_loc`, `legend_fontsize` and `colorbar_loc`."""

    loc: str | None = "right margin"
    fontsize: float | str | None = None
    colorbar_loc: str | None = "right"

    def __post_init__(self) -> None:
        _check.one_of("legend_loc", self.loc, (*PLACES, None))
        _check.one_of("colorbar_loc", self.colorbar_loc, ("right", "left", "top", "bottom", None))
        if isinstance(self.fontsize, str):
            FontProperties(size=self.fontsize)  # refuses an unknown name, and lists the known
        elif self.fontsize is not None:
            _check.number("legend_fontsize", self.fontsize)

    def points(self, ax: Axes, share: float = SMALL) -> float:
        """The user's font size, or a `share` of the one that suits the panel."""
        return FontProperties(size=self.fontsize or share * font_size(ax)).get_size_in_points()

    def width(self, labels: list[str]) -> float:
        """The inches that a new figure needs for the legend, roughly."""
        if self.loc != "right margin":
            return 0
        return -(-len(labels) // LEGEND_ROWS) * (0.6 + 0.07 * max(map(len, labels), default=0))

    def draw(self, ax: Axes, colors: dict[str, Any], **style: Any) -> None:
        """A box of entries, in as many columns as it takes to fit the panel."""
        if self.loc in (None, "none", "on data") or not colors:
            return
        size, (width, height) = self.points(ax), 72 * inches(ax)
        place: dict[str, Any] = {"loc": self.loc}
        if self.loc == "bottom margin":
            entry = size * (HANDLE + LETTER * max(map(len, colors)))
            below = 4 * font_size(ax) / height if ax.get_xlabel() else 0
            place = {"loc": "upper center", "bbox_to_anchor": (0.5, -below)}
            place["ncols"] = max(1, int(1.2 * width / entry))
        else:
            rows = max(1, min(LEGEND_ROWS, int(height / (ROW * size))))
            place["ncols"] = -(-len(colors) // rows)
        if self.loc == "right margin":
            place |= {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
        box = ax.legend(
            [Line2D([], [], color=color, ms=0.7 * size, **style) for color in colors.values()],
            ["entry"] * len(colors),  # matplotlib would drop a name that starts with "_"
            frameon=False,
            fontsize=size,
            handlelength=1,
            handletextpad=0.4,
            labelspacing=ROW - 1,
            columnspacing=0.8,
            borderaxespad=0.2,
            **place,
        )
        for text, label in zip(box.get_texts(), colors, strict=True):
            text.set_text(literal(label))

    def colorbar(self, ax: Axes, scale: ScalarMappable, label: str, shrink: float = 0.6) -> None:
        if self.colorbar_loc is None:
            return
        size = self.points(ax)
        beside: dict[str, Any] = {"pad": 0.02} if self.colorbar_loc == "right" else {}
        bar = ax.figure.colorbar(
            scale, ax=ax, location=self.colorbar_loc, shrink=shrink, aspect=25, **beside
        )
        bar.set_label(literal(label), size=size)
        bar.ax.tick_params(labelsize=size, length=2)


BESIDE = Legend(fontsize="small")  # for the pictures that offer no choice

"""The colours of categories, and of the segments that are named after them.

Matplotlib is imported where it is used, so that fitting and editing a tree need not load it.
"""

from collections.abc import Mapping, Sequence
from itertools import cycle, islice
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from .._check import unknown
from .._core.tree import Tree
from .._core.vectors import Array
from .._data.blocks import dense
from .entries import storable
from .keys import COLORS
from .names import unused
from .result import Result

if TYPE_CHECKING:
    from cycler import Cycler
    from matplotlib.colors import Colormap

Palette: TypeAlias = "str | Sequence[Any] | Mapping[Any, Any] | Colormap | Cycler[str, Any] | None"
FADED = "#d0d0d0"
SPARE = ("Set2", "Dark2", "tab20b", "tab20c", "Paired")  # for segments that are no one cell type
LEAST_CHROMA = 0.3  # the range of red, green and blue under which a colour looks grey
LIGHTNESS = (0.35, 0.7)  # their mean, in colours that stand out from black lines and white paper


def category_colors(
    result: Result, name: str, categories: Sequence[Any], palette: Palette = None
) -> list[Any]:
    """The palette, or the user's stored colours, or those that scanpy would choose."""
    import matplotlib as mpl
    from cycler import Cycler
    from matplotlib.colors import Colormap, is_color_like

    n, stored = len(categories), _stored(result, name)
    if palette is None:
        palette = stored if isinstance(stored, dict) or len(stored) >= n > 0 else default_colors(n)
    if isinstance(palette, Cycler):
        palette = palette.by_key()["color"]
    if isinstance(palette, str):
        if palette not in mpl.colormaps and not is_color_like(palette):
            raise unknown("palette", palette, mpl.colormaps)
        palette = mpl.colormaps.get(palette, [palette])
    found: list[Any]
    if isinstance(palette, Colormap):
        found = [palette(i % palette.N if palette.N <= 20 else i / max(n - 1, 1)) for i in range(n)]
    elif isinstance(palette, Mapping | pd.Series):
        by_name = {str(category): color for category, color in palette.items()}
        found = [by_name.get(str(category), FADED) for category in categories]
    else:
        found = [color for color, _ in zip(cycle(palette), categories, strict=False)]
    if len(found) < n or not all(map(is_color_like, found)):
        raise ValueError(
            f"The colours for {name!r} are not all colours. Give a list of them as palette=."
        )
    return found


def segment_colors(result: Result, tree: Tree, palette: Palette = None) -> dict[str, Any]:
    """The colour of each segment, and so of each lineage. One named after a group has its colour,
    and one that was edited has the colour of its first name."""
    key, first = result.key("segment"), result.entries.get("color_names")
    names = [str(name) for name in pd.Categorical(result.whole("segment")).categories]
    if palette is not None or len(_stored(result, key)):
        found = dict(zip(names, category_colors(result, key, names, palette), strict=True))
    elif first:
        colors = _after_groups(result, list(first["names"]))
        found = {name: colors[i] for name, i in zip(tree.names, first["of_segment"], strict=True)}
    else:
        found = dict(zip(names, _after_groups(result, names), strict=True))
    return dict.fromkeys([*tree.names, *names], FADED) | found


def as_hex(result: Result, tree: Tree, names: Sequence[str]) -> Array:
    """The colours that some segments have in our own pictures, as other tools store them."""
    from matplotlib.colors import to_hex

    colors = segment_colors(result, tree)
    return np.array([to_hex(colors[name]) for name in names], object)


def carry_over(old: Result, new: Result, before: Tree, names: list[str], former: Array) -> None:
    """Let each segment of an edited tree keep the colour of its `former` self, if it had one.

    Unless colours are stored, they are chosen by the names that the segments first had.
    """
    first, place = first_names(old, before.names)
    of_segment = []
    for name, segment in zip(names, former, strict=True):
        if segment >= 0:
            of_segment.append(place[segment])
        else:
            of_segment.append(len(first))
            first.append(unused(name, first))
    key = COLORS.format(old.key("segment"))
    if key in old.adata.uns or new is not old:  # a subtree may lack some groups
        known = list(as_hex(old, before, before.names))
        spare = iter(_unlike(known, len(names)))
        found = [known[segment] if segment >= 0 else next(spare) for segment in former]
        new.stage(("uns", key), np.array(found, object))
    note_first_names(new, first, of_segment)


def first_names(result: Result, present: list[str]) -> tuple[list[str], Sequence[int]]:
    """The names that the segments had before any edit, and the place of each segment's."""
    first = result.entries.get("color_names", {"names": present, "of_segment": range(len(present))})
    return list(map(str, first["names"])), first["of_segment"]


def note_first_names(result: Result, names: list[str], of_segment: Sequence[int]) -> None:
    entry = {"names": np.array(names), "of_segment": np.array(of_segment)}
    result.put("color_names", storable(entry))


def stored_by_name(result: Result, labels: list[str]) -> dict[str, Any]:
    """The colours in `uns` of those of the segments' categories that have one."""
    stored = _stored(result, result.key("segment"))
    if isinstance(stored, dict):
        return {str(name): color for name, color in stored.items() if str(name) in labels}
    return dict(zip(labels, stored, strict=False))


def inherit(result: Result, names: list[str], known: Mapping[int, Any]) -> None:
    """Stage colours for new segments, of which some have a `known` one, by their number."""
    from matplotlib.colors import is_color_like, to_hex

    found = {
        s: c if isinstance(c, str) else to_hex(c) for s, c in known.items() if is_color_like(c)
    }
    if found:
        spare = iter(_unlike(list(found.values()), len(names)))
        every = [found[s] if s in found else next(spare) for s in range(len(names))]
        result.stage(("uns", COLORS.format(result.key("segment"))), np.array(every, object))


def borrow_names(result: Result, reference: Result) -> None:
    """Let the segments of placed cells be coloured by the names that the reference's first had."""
    result.put("color_names", reference.entries.get("color_names", {}))


def _after_groups(result: Result, names: list[str]) -> list[Any]:
    """The default colours for segments of these names."""
    if (column := result.named_column("groupby")) is not None:
        groups = pd.Categorical(column).categories
        texts = [str(group).replace("/", "_") for group in groups]
        own = dict(
            zip(texts, category_colors(result, result.params["groupby"], groups), strict=True)
        )
        if own.keys() & names:
            others = [name for name in names if name not in own]
            spare = dict(zip(others, _unlike([*own.values(), FADED], len(others)), strict=True))
            return [(own | spare)[name] for name in names]
    return category_colors(result, result.key("segment"), names)


def _unlike(used: list[Any], count: int) -> list[Any]:
    """Colours that are not grey, each as far as can be from the used ones and from the others."""
    import matplotlib as mpl
    from matplotlib.colors import to_hex, to_rgba_array

    rgb = np.vstack([mpl.colormaps[name](range(mpl.colormaps[name].N)) for name in SPARE])[:, :3]
    light = rgb.mean(axis=1)
    rgb = rgb[
        (np.ptp(rgb, axis=1) > LEAST_CHROMA) & (light > LIGHTNESS[0]) & (light < LIGHTNESS[1])
    ]
    gap = np.linalg.norm(rgb[:, None] - to_rgba_array(used)[:, :3], axis=2).min(axis=1)
    found = []
    for _ in range(min(count, len(rgb))):
        found.append(to_hex(tuple(best := rgb[gap.argmax()])))
        gap = np.minimum(gap, np.linalg.norm(rgb - best, axis=1))
    return list(islice(cycle(found), count))


def _stored(result: Result, name: str) -> Any:
    """A list or a dictionary, in memory."""
    stored = result.adata.uns.get(COLORS.format(name), [])
    if hasattr(stored, "items"):
        return {category: _plain(color) for category, color in stored.items()}
    return _plain(stored) if len(getattr(stored, "shape", [0])) else []


def _plain(value: Any) -> Any:
    if isinstance(value, str | list | tuple):
        return value
    array = dense(value.to_memory() if hasattr(value, "to_memory") else value)
    return (array.astype(str) if array.dtype.kind == "S" else array).tolist()


def default_colors(n: int) -> list[Any]:
    """At least `n` colours, up to 102, as scanpy chooses them."""
    import matplotlib as mpl

    if n <= len(colors := mpl.rcParams["axes.prop_cycle"].by_key()["color"]):
        return list(colors)
    import scanpy as sc

    palettes = sc.pl.palettes
    return list(
        palettes.default_20 if n <= 20 else palettes.default_28 if n <= 28 else palettes.default_102
    )

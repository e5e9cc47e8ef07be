"""Where `save=` puts a figure, and putting it there."""

import os
import shutil
import sys
from io import BytesIO
from pathlib import Path
from typing import Any

from matplotlib import rcParams
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from .._check import unknown
from .._files import replacing

FORMATS = (".pdf", ".png", ".svg", ".jpg", ".jpeg", ".eps", ".tif", ".tiff")


def check(name: str, save: bool | str | Path | None) -> None:
    """Refuse a format that cannot be written, before anything is drawn."""
    if path := _destination(name, save):
        check_format(path)


def write(figure: Any, name: str, save: bool | str | Path | None) -> None:
    """Save the figure, if `save` or scanpy's settings ask for that."""
    if path := _destination(name, save):
        path.parent.mkdir(parents=True, exist_ok=True)
        save_figure(figure, path)


def check_format(path: Path) -> None:
    """Refuse a format that is unknown, or that needs a missing program such as LaTeX.

    What a format needs depends on matplotlib's settings too, so a tiny figure is drawn as a trial.
    """
    name, known = _format_of(path), FigureCanvasBase.get_supported_filetypes()
    if name not in known:
        raise ValueError(unknown("format of picture", name, known).args[0])
    trial = Figure(figsize=(0.2, 0.2))
    trial.text(0, 0, "a")
    try:
        trial.savefig(BytesIO(), format=name, bbox_inches="tight")
    except Exception as error:  # each backend has its own kinds
        reason = str(error).strip().partition("\n")[0].rstrip(".")
        raise ValueError(
            f"Cannot write {path}: the format {name!r} needs a program that is missing or fails "
            f"here ({reason}). Install it, or choose another format."
        ) from error


def save_figure(figure: Any, path: Path, **options: Any) -> None:
    """Write a figure, which appears whole or not at all."""
    options |= {"format": _format_of(path), "bbox_inches": "tight"}
    with replacing(path) as draft:
        if options["format"] == "pgf":  # which keeps its raster images in files beside it
            figure.savefig(draft, **options)
            for image in draft.parent.glob("*.png"):
                shutil.move(image, path.with_name(image.name))
        else:  # in memory first, since some encoders do not report a full disk
            picture = BytesIO()
            figure.savefig(picture, **options)
            draft.write_bytes(picture.getvalue())


def _format_of(path: Path) -> str:
    """The format that the suffix names, and PNG if there is none."""
    return path.suffix[1:].lower() or "png"


def _destination(name: str, save: bool | str | Path | None) -> Path | None:
    """A path is taken as it is. Other text is a suffix of the name, in scanpy's folder."""
    settings = getattr(sys.modules.get("scanpy"), "settings", None)
    if save is None:
        save = getattr(settings, "autosave", False)
    if not save:
        return None
    if os.path.split(str(save))[0] or isinstance(save, Path):  # pathlib would drop a "./"
        path = Path(str(save))
        if path.suffix:
            return path
        return path.with_name(f"{path.name.rstrip('.')}.{rcParams['savefig.format']}")
    name = f"velotree_{name}{save if isinstance(save, str) else ''}"
    ending = Path(name).suffix
    if ending.lower() not in FORMATS:
        ending = "." + getattr(settings, "file_format_figs", "pdf")
    name = name.removesuffix(ending) + getattr(settings, "plot_suffix", "") + ending
    return Path(getattr(settings, "figdir", "figures")) / name

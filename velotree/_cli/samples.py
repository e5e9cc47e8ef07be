"""The command's inputs as one AnnData."""

from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import anndata as ad

from .. import _limits, _report
from .._data.blocks import is_dask, lazy
from . import concatenation, files, kinds, stored_matrices

STREAM_ABOVE = 50_000  # cells
SUFFIXES = (".h5ad", ".zarr", ".loom")


def load(paths: list[Path]) -> ad.AnnData:
    """Read and join the inputs. Large data get lazy layers, and so will have lazy moments."""
    _limits.check("samples", len(paths), "The command", "Join some of them first.")
    _refuse_same_path(paths)
    has_dask = _can_stream()
    stream = has_dask and sum(map(files.n_streamable, paths)) > STREAM_ABOVE
    parts = [files.read(path, stream=stream) for path in paths]
    if len(parts) == 1:
        adata = parts[0]
    else:
        adata = concatenation.join_samples(dict(zip(_sample_names(paths), parts, strict=True)))
    if adata.n_obs > STREAM_ABOVE and not has_dask:
        _report.warn(
            "All cells are held in memory. To stream them, install the extra 'dask', which "
            "brings Dask and zarr 3."
        )
    elif adata.n_obs > STREAM_ABOVE:
        for name, layer in list(adata.layers.items()):
            if name is not None and (len(parts) > 1 or not is_dask(layer)):
                adata.layers[name] = lazy(layer, stored_matrices.ROWS)
    return adata


def _can_stream() -> bool:
    return find_spec("dask") is not None and int(version("zarr").split(".")[0]) >= 3


def _sample_names(paths: list[Path]) -> list[str]:
    """The parts of each path in which it differs from the others; failing that, its number."""
    bare = [p.with_suffix("") if p.suffix.lower() in SUFFIXES else p for p in paths]
    parts = [list(path.absolute().parts) for path in bare]
    for end in (0, -1):  # strip what all paths begin with, and then what all end with
        while min(map(len, parts)) > 1 and len({each[end] for each in parts}) == 1:
            for each in parts:
                del each[end]
    names = ["_".join(each) for each in parts]
    return names if len(set(names)) == len(names) else [str(i + 1) for i in range(len(paths))]


def _refuse_same_path(paths: list[Path]) -> None:
    """Two paths can lead to one sample through a link, or as two levels of a counter's folders."""
    seen: dict[Any, Path] = {}
    for path in paths:
        _, source = kinds.identify(path)
        status = source.stat()
        identity = (status.st_dev, status.st_ino) if status.st_ino else source.resolve()
        if identity in seen:
            raise ValueError(
                f"One sample is named twice, as {seen[identity]} and as {path}. Name it once."
            )
        seen[identity] = path

"""The pancreas of scVelo's tutorial."""

import os
from pathlib import Path

from anndata import AnnData, read_h5ad

from .. import _report

VARIABLE = "VELOTREE_PANCREAS"


def pancreas(path: str | os.PathLike[str] | None = None) -> AnnData:
    """Mouse endocrinogenesis at embryonic day 15.5, as spliced and unspliced counts.

    From Bastidas-Ponce et al. (2019), GEO GSE132188. ``obs["clusters"]`` holds their cell types.

    Parameters
    ----------
    path
        An h5ad file of these data. By default the one that the environment variable
        ``VELOTREE_PANCREAS`` names; without that, scVelo downloads it.

    Returns
    -------
    3,696 cells, ready for :func:`velotree.pp.recipe_velocity`.
    """
    path = path or os.environ.get(VARIABLE)
    if path:
        if not Path(path).is_file():
            raise FileNotFoundError(
                f"There is no file {path}. Point path= or {VARIABLE} at the pancreas h5ad file, "
                "or give neither to download it."
            )
        return read_h5ad(path)
    try:
        return _report.import_scvelo().datasets.pancreas()
    except OSError as error:
        raise FileNotFoundError(
            f"The pancreas could not be downloaded ({error}). On a machine with a network, run "
            "scvelo.datasets.pancreas() and copy data/Pancreas/endocrinogenesis_day15.h5ad here; "
            f"then pass it as path=, or set {VARIABLE}."
        ) from error

"""The other tools, each with the settings of its own documentation."""

from __future__ import annotations

import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import scanpy as sc
from anndata import AnnData

HERE = Path(__file__).parent
CELLPATH_ENVIRONMENT = HERE.parent / ".venv-cellpath"


def neighbours(adata: AnnData) -> None:
    """The preparation that scanpy's and scVelo's tutorials share."""
    sc.pp.pca(adata, n_comps=30)
    sc.pp.neighbors(adata, n_neighbors=30)


def scvelo(adata: AnnData) -> tuple[Any, ...]:
    """Needs `neighbours`."""
    import scvelo as scv

    if "Ms" not in adata.layers:
        adata.layers["Ms"] = adata.X
    scv.tl.velocity_graph(adata, show_progress_bar=False)
    scv.tl.velocity_pseudotime(adata)
    return (adata.obs["velocity_pseudotime"],)


def dpt(adata: AnnData, root: int) -> tuple[Any, ...]:
    """Needs `neighbours`."""
    adata.uns["iroot"] = root
    sc.tl.diffmap(adata)
    sc.tl.dpt(adata)
    return (adata.obs["dpt_pseudotime"].replace(np.inf, np.nan),)


def _diffusion_space(adata: AnnData, n_eigs: int | None = None) -> None:
    import palantir

    palantir.utils.run_diffusion_maps(adata)
    palantir.utils.determine_multiscale_space(adata, n_eigs=n_eigs)


def palantir(adata: AnnData, root: int) -> tuple[Any, ...]:
    """Needs a PCA. It gives fates and no segments."""
    import palantir

    _diffusion_space(adata)
    found = palantir.core.run_palantir(adata, adata.obs_names[root], num_waypoints=500, n_jobs=1)
    return found.pseudotime[adata.obs_names], None, max(1, found.branch_probs.shape[1])


def scfates(adata: AnnData, root: int) -> tuple[Any, ...]:
    """Needs a PCA. The settings of its tutorial on trees."""
    import scFates as scf

    _diffusion_space(adata, n_eigs=4)
    adata.obsm["X_palantir"] = np.asarray(adata.obsm["DM_EigenVectors_multiscaled"])
    options = {"ppt_lambda": 100, "ppt_sigma": 0.025, "ppt_nsteps": 200}
    scf.tl.tree(adata, method="ppt", Nodes=200, use_rep="palantir", seed=1, **options)
    node = int(adata.obsm["X_R"][root].argmax())
    tips = adata.uns["graph"]["tips"]
    # A user picks the root among the tips, so take the tip nearest to the true root.
    points = adata.uns["graph"]["F"].T
    scf.tl.root(adata, int(tips[np.linalg.norm(points[tips] - points[node], axis=1).argmin()]))
    scf.tl.pseudotime(adata)
    return adata.obs["t"], adata.obs["seg"], len(tips) - 1


def cellpath_python() -> Path:
    """CellPath's interpreter, whose environment is built on first use."""
    python, stamp = CELLPATH_ENVIRONMENT / "bin" / "python", CELLPATH_ENVIRONMENT / "ready"
    if not stamp.exists():
        subprocess.run([sys.executable, "-m", "venv", CELLPATH_ENVIRONMENT], check=True)
        requirements = HERE / "cellpath-requirements.txt"
        subprocess.run([python, "-m", "pip", "install", "-q", "-r", requirements], check=True)
        stamp.touch()
    return python


def cellpath(adata: AnnData, n_paths: int) -> tuple[np.ndarray, float]:
    """A column of times for each path, and the seconds that CellPath itself took."""
    names = [name for name in ("spliced", "unspliced", "Ms", "velocity") if name in adata.layers]
    arrays = {name: adata.layers[name] for name in names} | {"X": adata.X}
    arrays = {name: a.toarray() if hasattr(a, "toarray") else a for name, a in arrays.items()}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.npz"
        np.savez(path, **arrays)
        command = [cellpath_python(), HERE / "cellpath_worker.py", path, str(n_paths)]
        subprocess.run(command, check=True, capture_output=True)
        with np.load(path) as found:
            return found["time"], float(found["seconds"])

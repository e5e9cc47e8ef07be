"""From counts to tree, beside scVelo's own lines. Each run is a process of its own. Needs Linux.

python benchmarks/counts.py FOLDER [CELLS ...]
"""

import re
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import anndata as ad
import numpy as np
from scipy import sparse

import velotree as vt

GENES, BLOCK = 30_000, 5000


def atlas(folder: Path, n_cells: int) -> ad.AnnData:
    """Counts drawn around the moments of the pancreas, among genes that are Poisson noise."""
    real, rng = ad.read_h5ad(folder / "unscored" / "pancreas_counts.h5ad"), np.random.default_rng(0)
    vt.pp.recipe_velocity(real)
    rows, rate = rng.integers(real.n_obs, size=n_cells), rng.lognormal(0, 1, GENES - real.n_vars)
    layers = {}
    for name, moments, per_cell in (("spliced", "Ms", 880), ("unspliced", "Mu", 350)):
        blocks = []
        for start in range(0, n_cells, BLOCK):
            own = rng.poisson(real.layers[moments][rows[start : start + BLOCK]])
            own = sparse.csr_matrix(own, dtype=np.float32)
            n = own.shape[0]
            places = (
                np.repeat(np.arange(n), per_cell),
                rng.choice(len(rate), n * per_cell, p=rate / rate.sum()),
            )
            noise = sparse.csr_matrix((np.ones(n * per_cell, np.float32), places), (n, len(rate)))
            blocks.append(sparse.hstack([own, noise], "csr"))
        layers[name] = sparse.vstack(blocks, "csr")
        del blocks
    return ad.AnnData(layers["spliced"].copy(), layers=layers)


def velotree(adata: ad.AnnData) -> None:
    vt.pp.recipe_velocity(adata)
    vt.tl.tree(adata)


def scvelo(adata: ad.AnnData) -> None:
    import scanpy as sc
    import scvelo as scv

    scv.settings.verbosity = 0
    scv.pp.filter_genes(adata, min_shared_counts=20)
    scv.pp.normalize_per_cell(adata)
    sc.pp.log1p(adata)
    sc.pp.highly_variable_genes(adata, n_top_genes=2000, subset=True)
    sc.pp.pca(adata, n_comps=30)
    sc.pp.neighbors(adata, n_neighbors=30)
    scv.pp.moments(adata, n_neighbors=None)
    scv.tl.velocity(adata, mode="deterministic")


def measure(path: str, tool: str) -> None:
    adata = ad.read_h5ad(path)
    size, start = Path(path).stat().st_size / 2**30, time.perf_counter()
    {"velotree": velotree, "scvelo": scvelo}[tool](adata)
    peak = int(re.findall(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[0]) / 2**20
    taken = time.perf_counter() - start
    print(f"{tool}, {adata.n_obs:,} cells of {size:.1f} GiB: {taken:.0f} s, peak {peak:.1f} GiB")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[-1] in ("velotree", "scvelo"):
        measure(*sys.argv[1:])
    elif sys.argv[-1].endswith(".h5ad"):
        atlas(Path(sys.argv[1]), int(sys.argv[2])).write_h5ad(sys.argv[3])
    else:
        for cells in sys.argv[2:] or ("20000", "200000"):
            with tempfile.TemporaryDirectory() as folder:
                path = f"{folder}/counts.h5ad"
                for job in ([sys.argv[1], cells, path], [path, "velotree"], [path, "scvelo"]):
                    if subprocess.run([sys.executable, __file__, *job]).returncode:
                        print(f"{job[-1]} failed on {cells} cells")

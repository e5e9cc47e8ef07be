"""From counts to tree, beside scVelo's own lines. Each run is a process of its own. Needs Linux.

python benchmarks/counts.py FOLDER [CELLS ...]
"""

import resource
import subprocess
import sys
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
    for name, moments, per_cell in (("spliced", "Ms", 1000), ("unspliced", "Mu", 400)):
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
    obs = {"clusters": real.obs["clusters"].array[rows]}
    return ad.AnnData(layers["spliced"].copy(), obs, layers=layers)


def velotree(adata: ad.AnnData) -> str:
    vt.pp.recipe_velocity(adata)
    vt.tl.tree(adata, groupby="clusters")
    return ", ".join(adata.obsm["velotree_lineages"])


def scvelo(adata: ad.AnnData) -> str:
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
    return "velocity alone"


def measure(folder: Path, n_cells: int, tool: str) -> None:
    adata = atlas(folder, n_cells)
    matrices = adata.X, adata.layers["spliced"], adata.layers["unspliced"]
    size = sum(m.data.nbytes + m.indices.nbytes for m in matrices) / 2**30
    del matrices
    start = time.perf_counter()
    found = {"velotree": velotree, "scvelo": scvelo}[tool](adata)
    peak, taken = (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
        time.perf_counter() - start,
    )
    print(
        f"{tool}, {n_cells:,} cells of {size:.1f} GiB: {taken:.0f} s, peak {peak:.1f} GiB; {found}"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[-1] in ("velotree", "scvelo"):
        measure(Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3])
    else:
        for cells in sys.argv[2:] or ("20000", "200000"):
            for tool in ("velotree", "scvelo"):
                if subprocess.run([sys.executable, __file__, sys.argv[1], cells, tool]).returncode:
                    print(f"{tool} failed on {cells} cells")

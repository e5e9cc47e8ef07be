"""Run CellPath in its own environment: `python cellpath_worker.py data.npz n_paths`."""

import sys
import time

import anndata as ad
import cellpath
import numpy as np

path, n_paths = sys.argv[1], int(sys.argv[2])
layers = {name: np.nan_to_num(array) for name, array in np.load(path).items()}
adata = ad.AnnData(layers.pop("X"), layers=layers)
for name in ("spliced", "unspliced"):
    adata.layers.setdefault(name, layers.get("Ms", adata.X))
META_CELLS = {"flavor": "k-means", "num_metacells": min(adata.n_obs // 8, 200)}
start = time.perf_counter()
model = cellpath.CellPath(adata, preprocess=True)  # True means that it has been done
# prop_insert puts the cells that no path covers on one. Without it, most cells get no time.
model.all_in_one(num_trajs=n_paths, prop_insert=1, mode="fast", **META_CELLS)
np.savez(path, time=model.pseudo_order.to_numpy(float), seconds=time.perf_counter() - start)

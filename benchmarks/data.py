"""Where the cells come from, each set with its known answer.

Every set has ``obs["label"]`` and ``uns["answer"]``, which holds

roots    the labels of the first cells
fates    for each fate, the labels of its cells
allowed  labels that may end one lineage without being a fate, such as cycling cells
apart    labels of unrelated cell types
links    the number of merges and cycles, where it is known
edges    for a simulated tree, its edges as "0-1", "1-2" and so on, which are also the labels

Simulations add ``obs["time"]``. ``uns["call"]`` holds any arguments that a user would have to give
to ``tl.tree``, such as the embedding. The folder that ``--data`` names may hold

tissues/NAME.h5ad, cases/NAME.h5ad   real tissues in that form, named as here and in accuracy.py
cases/dyngen_*.h5ad, counts/*.h5ad   simulations in that form
data/{dyngen,sergio,shapes}/*.h5ad   more files like those in benchmarks/dyngen
data/unscored/pancreas_counts.h5ad   the pancreas; without it, ``vt.datasets.pancreas`` is called
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import h5py
import networkx as nx
import numpy as np
import pandas as pd
from anndata import AnnData, io, read_h5ad
from anndata import settings as settings_of_anndata
from scipy import sparse

import velotree as vt

from .made_velocity import with_made_velocity
from .tables import Unavailable

SEEDS = (2100, 2101, 2102)  # no constant of the method was chosen on these
DYNGEN = Path(__file__).with_name("dyngen")
SHARE = 0.9  # of a real tissue's cells in one draw, since the whole files were in view
DRAWS = 4  # of a real tissue for each seed, since one fate more or less moves a score by a fifth
# The files in tissues/, but for one that is too shallow to show its fates; each with its study.
STUDIES = {
    name: name.removesuffix("_flat")
    for name in """baccin blastocyst cardiomyocyte enteric enteric_flat epidermis gastrula germline
    larry malaria myoblast old_hsc olfactory paul pre_b reprogramming retina somite stroma
    thymus""".split()  # noqa: SIM905
}
ATLAS_BLOCK = 10_000  # cells that are drawn at a time
KEPT_ASIDE = ("larry", "myoblast", "reprogramming", "stroma")  # while the measures were chosen
PANCREAS_STAGES = {"Ductal": 0, "Ngn3 low EP": 0, "Ngn3 high EP": 1, "Pre-endocrine": 2}
PANCREAS_FATES = ["Alpha", "Beta", "Delta", "Epsilon"]


@dataclass(frozen=True)
class Options:
    """What the command line asked for."""

    folder: Path | None = None
    seeds: tuple[int, ...] = SEEDS
    quick: bool = False

    def files(self, pattern: str) -> list[Path]:
        """The files of the data folder that match, or only the first in the quick form."""
        if self.folder is None:
            raise Unavailable(f"it needs {pattern} from a folder given as --data.")
        if not (found := sorted(self.folder.glob(pattern))):
            raise Unavailable(f"{self.folder} has no {pattern}.")
        return found[:1] if self.quick else found


def read(path: Path) -> AnnData:
    """A file with an answer. One in dyngen's form is translated."""
    adata = read_h5ad(path)
    return adata if "answer" in adata.uns else from_milestones(adata)


def from_milestones(adata: AnnData) -> AnnData:
    """The same cells, with the answer that their milestone network gives and no other."""
    network = adata.uns["milestone_network"]
    named = nx.DiGraph()
    named.add_weighted_edges_from(network[["from", "to", "length"]].itertuples(index=False))
    number = {name: i for i, name in enumerate(nx.topological_sort(named))}
    graph = nx.relabel_nodes(named, number)
    depth = nx.shortest_path_length(graph, 0, weight="weight")
    edges = [
        (number[a], number[b]) for a, b in zip(adata.obs["from"], adata.obs["to"], strict=True)
    ]
    start, length = np.array([(depth[a], graph[a][b]["weight"]) for a, b in edges]).T

    def last_segment(node: int) -> list[str]:
        (parent,) = graph.predecessors(node)
        goes_on = parent != 0 and graph.out_degree(parent) == 1
        return [f"{parent}-{node}", *(last_segment(parent) if goes_on else [])]

    obs = pd.DataFrame({"time": start + adata.obs["percentage"] * length})
    obs["label"] = pd.Categorical([f"{a}-{b}" for a, b in edges])
    answer = {
        "roots": [f"0-{node}" for node in graph[0]],
        "fates": {str(node): last_segment(node) for node in graph if not graph.out_degree(node)},
        "allowed": [],
        "apart": [],
        "links": 0,
        "edges": [f"{a}-{b}" for a, b in graph.edges],
    }
    names = ("spliced", "unspliced", "velocity")
    layers = {name: adata.layers[name] for name in names if name in adata.layers}
    return AnnData(adata.X, obs, adata.var[[]], uns={"answer": answer}, layers=layers)


def draws(path: Path, options: Options) -> Iterator[AnnData]:
    """The draws of a real tissue that a table averages over."""
    for seed in options.seeds:
        for draw in range(1 if options.quick else DRAWS):
            yield tissue(path, DRAWS * seed + draw)


def tissue(path: Path, seed: int) -> AnnData:
    """A random share of a real tissue's cells, with a made velocity if it has none of its own."""
    rng = np.random.default_rng([seed, *path.stem.encode()])
    adata = read_h5ad(path)
    adata = adata[rng.random(adata.n_obs) < SHARE].copy()
    if "unspliced" in adata.layers or "call" in adata.uns:
        return adata
    return with_made_velocity(adata, rng)


def pancreas(options: Options, *, endocrine: bool = False) -> AnnData:
    """The counts of Bastidas-Ponce et al. (2019).

    `endocrine` leaves out the ductal cells and the earliest progenitors, as the paper does.
    """
    source = _pancreas(options.folder)
    if isinstance(source, str):
        raise Unavailable(source)
    label = source.obs["clusters"].astype(str)
    stage = label.map(PANCREAS_STAGES).fillna(len(set(PANCREAS_STAGES.values())))
    obs = pd.DataFrame({"label": pd.Categorical(label), "stage": stage})
    layers = {name: source.layers[name] for name in ("spliced", "unspliced")}
    first = int(endocrine)
    adata = AnnData(layers["spliced"], obs, source.var[[]], layers=layers)[stage >= first].copy()
    adata.uns["answer"] = {
        "roots": [name for name, value in PANCREAS_STAGES.items() if value == first],
        "fates": {name: [name] for name in PANCREAS_FATES},
        "allowed": [],
        "apart": [],
    }
    return adata


@cache
def _pancreas(folder: Path | None) -> AnnData | str:
    """The data or the reason why there is none, so that a download is tried only once."""
    local = folder and folder / "data" / "unscored" / "pancreas_counts.h5ad"
    try:
        return vt.datasets.pancreas(local if local and local.is_file() else None)
    except FileNotFoundError as error:
        return str(error)


def with_counts(adata: AnnData, layers: dict[str, Any], added_genes: list[str]) -> AnnData:
    """The same cells with other counts, which may have some more genes."""
    var = pd.DataFrame(index=[*adata.var_names, *added_genes])
    return AnnData(layers["spliced"].copy(), adata.obs, var, dict(adata.uns), layers=layers)


def some_cells(adata: AnnData, count: int, rng: np.random.Generator) -> AnnData:
    return adata[np.sort(rng.permutation(adata.n_obs)[:count])].copy()


def settings(rng: np.random.Generator) -> dict[str, int]:
    """Ordinary settings, which the recipe and scVelo's tutorial both take."""
    options = {
        "min_shared_counts": (10, 20, 30),
        "n_pcs": (20, 30, 50),
        "n_neighbors": (15, 25, 30, 50),
    }
    return {name: int(rng.choice(values)) for name, values in options.items()}


def thinned(adata: AnnData, share: float | np.ndarray, rng: np.random.Generator) -> AnnData:
    """A copy that keeps each molecule with the chance `share`, which may differ by gene."""
    adata = adata.copy()
    for name in ("spliced", "unspliced"):
        counts = adata.layers[name].tocsr().astype(np.float32)
        chance = np.broadcast_to(share, adata.n_vars)[counts.indices]
        counts.data[:] = rng.binomial(counts.data.astype(int), chance)
        counts.eliminate_zeros()
        adata.layers[name] = counts
    adata.X = adata.layers["spliced"].copy()
    return adata


def write_atlas(path: Path, n_cells: int, options: Options) -> None:
    """An h5ad of new Poisson counts around the local means of the pancreas, a block at a time."""
    cells, rng = pancreas(options), np.random.default_rng(options.seeds[0])
    depths = {name: np.ravel(cells.layers[name].sum(axis=1)) for name in ("spliced", "unspliced")}
    vt.pp.recipe_velocity(cells)
    obs = pd.DataFrame(index=np.arange(n_cells).astype(str).astype(object))
    with settings_of_anndata.override(allow_write_nullable_strings=True):
        AnnData(obs=obs, var=cells.var[[]]).write_h5ad(path)
    neighbours = cells.obsp["distances"].indices.reshape(cells.n_obs, -1)
    with h5py.File(path, "r+") as file:
        layers = file.require_group("layers")
        for start in range(0, n_cells, ATLAS_BLOCK):
            one = rng.integers(cells.n_obs, size=min(ATLAS_BLOCK, n_cells - start))
            other = neighbours[one, rng.integers(neighbours.shape[1], size=len(one))]
            share = rng.random((len(one), 1), np.float32)
            for name, moment in (("spliced", "Ms"), ("unspliced", "Mu")):
                mean = share * cells.layers[moment][one] + (1 - share) * cells.layers[moment][other]
                mean *= (depths[name][one] / np.median(depths[name]))[:, None]
                block = sparse.csr_matrix(rng.poisson(mean), dtype=np.float32)
                if start:
                    io.sparse_dataset(layers[name]).append(block)
                else:
                    io.write_elem(layers, name, block, dataset_kwargs={"indptr_dtype": np.int64})

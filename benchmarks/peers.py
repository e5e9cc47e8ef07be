"""CellRank and scFates on the same draws of the real tissues."""

from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from types import ModuleType

import numpy as np
import pandas as pd
import scanpy as sc
from anndata import AnnData

from . import data, learning
from .data import Options
from .fitting import blind, fit
from .scores import Parents, judge, score
from .tables import Plan, Unavailable, count, mean

Found = tuple[np.ndarray, np.ndarray, Parents]  # each cell's time and segment, and their tree
Tool = Callable[[AnnData, int, np.ndarray], Found]
WITH_MADE_VELOCITY = [name for name in data.STUDIES if name != "enteric_flat"]


def peers(options: Options) -> Plan:
    """The fates that velotree, CellRank and scFates find in the same draws of the real tissues."""

    @cache
    def scores(tool: Tool | None) -> np.ndarray:
        """Of one draw of each tissue for each seed; NaN where the tool failed. None is velotree."""
        found = []
        for name in WITH_MADE_VELOCITY[: 1 if options.quick else None]:
            (path,) = options.files(f"tissues/{name}.h5ad")
            for seed in options.seeds:
                adata = data.tissue(path, data.DRAWS * seed)
                found.append(_of_peer(tool, adata) if tool else _of_velotree(name, adata))
        return np.array(found)

    def row(tool: Tool | None) -> list[str]:
        ran = ~np.isnan(scores(tool))
        return [mean(scores(tool)), mean(scores(None)[ran]), count(~ran)]

    tools = {"velotree": None, "CellRank": cellrank, "scFates": scfates}
    rows = {label: partial(row, tool) for label, tool in tools.items()}
    return Plan(["Tool †", "Fates", "velotree on those draws", "Failed"], rows)


def _of_velotree(name: str, adata: AnnData) -> float:
    with learning.leaving_out(data.STUDIES[name]):
        return score(adata, fit(adata))["fates"]


def _of_peer(tool: Tool, adata: AnnData) -> float:
    answer, cells = adata.uns["answer"], blind(adata)
    sc.pp.pca(cells, n_comps=min(30, cells.n_vars - 1))
    early = adata.obs["label"].isin(list(answer["roots"])).to_numpy()
    try:
        found = tool(cells, len(answer["fates"]), early)
    except Unavailable:
        raise
    except Exception:  # whatever stops a peer counts as its failure on this draw
        return np.nan
    return judge(adata, *found, np.zeros(adata.n_obs, int))["fates"]


def cellrank(adata: AnnData, n_fates: int, _: np.ndarray) -> Found:
    """With the kernels of its tutorial, and told the number of fates."""
    cr = _installed("cellrank")
    if tuple(map(int, cr.__version__.split(".")[:2])) < (2, 3):
        raise Unavailable(f"it needs CellRank 2.3 or later, and this is {cr.__version__}.")
    sc.pp.neighbors(adata, n_neighbors=30)
    velocity = cr.kernels.VelocityKernel(adata).compute_transition_matrix(show_progress_bar=False)
    similarity = cr.kernels.ConnectivityKernel(adata).compute_transition_matrix()
    model = cr.estimators.GPCCA(0.8 * velocity + 0.2 * similarity)
    model.compute_schur(n_components=n_fates + 4)  # sparse, and far faster, if SLEPc is installed
    model.compute_macrostates(n_states=n_fates + 2)
    model.predict_terminal_states(method="top_n", n_states=n_fates)
    states = model.terminal_states
    segment = states.astype(object).fillna("trunk").to_numpy(str)
    parents = {"trunk": None} | dict.fromkeys(states.cat.categories, "trunk")
    return np.asarray(model.terminal_states_probabilities), segment, parents


def scfates(adata: AnnData, n_fates: int, early: np.ndarray) -> Found:
    """With the settings of its tutorial on trees, and told the root.

    The number of fates sets the number of diffusion components.
    """
    scf, palantir = _installed("scFates"), _installed("palantir")
    palantir.utils.run_diffusion_maps(adata)
    palantir.utils.determine_multiscale_space(adata, n_eigs=n_fates + 2)
    adata.obsm["X_palantir"] = space = np.asarray(adata.obsm["DM_EigenVectors_multiscaled"])
    settings = {"ppt_lambda": 100, "ppt_sigma": 0.025, "ppt_nsteps": 200}
    scf.tl.tree(adata, method="ppt", Nodes=200, use_rep="palantir", seed=1, **settings)
    # A user picks the root among the tips, so take the one nearest to the root's cells.
    tips, points = adata.uns["graph"]["tips"], adata.uns["graph"]["F"].T
    distance = np.linalg.norm(points[tips] - np.median(space[early], axis=0), axis=1)
    scf.tl.root(adata, int(tips[distance.argmin()]))
    scf.tl.pseudotime(adata)
    segments = pd.DataFrame(adata.uns["graph"]["pp_seg"])
    ending_at = dict(zip(segments["to"], segments["n"].astype(str), strict=True))
    parents = {ending_at[b]: ending_at.get(a) for a, b in segments[["from", "to"]].to_numpy()}
    return adata.obs["t"].to_numpy(float), adata.obs["seg"].to_numpy(str), parents


def _installed(name: str) -> ModuleType:
    try:
        return import_module(name)
    except ImportError as error:
        raise Unavailable(
            f"{name} cannot be imported ({error}). Install the bench extra."
        ) from None

"""Time and memory. Run these while the machine does nothing else."""

import ctypes
import gc
import platform
import re
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
import scanpy as sc
from anndata import AnnData

import velotree as vt

from . import data, peers
from .data import Options
from .fitting import prepared
from .tables import NO_VALUE, Plan

# Four lineages, one of which has 0.5% of the cells.
ATLAS = [("root", "A", 1), ("A", "B", 2), ("A", "C", 1), ("C", "D", 1.5), ("C", "E", 1.5)]
ATLAS += [("C", "rare", 1.5, 0.0352)]
PROCESS = Path("/proc/self")


def speed(options: Options) -> Plan:
    """Seconds on the endocrine pancreas and on the whole, beside scVelo, CellRank and scFates."""

    def counts(endocrine: bool) -> AnnData:
        return data.pancreas(options, endocrine=endocrine)

    @cache
    def with_velocity(endocrine: bool) -> AnnData:
        adata = prepared(counts(endocrine), subset=True)
        adata.obs["label"] = counts(endocrine).obs["label"]
        return adata

    @cache
    def with_tree(endocrine: bool) -> AnnData:
        return vt.tl.tree(with_velocity(endocrine), groupby="label", copy=True)

    def scvelo(adata: AnnData) -> None:
        import scvelo as scv

        scv.tl.velocity_graph(adata, show_progress_bar=False)
        scv.tl.velocity_pseudotime(adata)

    def peer(tool: peers.Tool, adata: AnnData) -> None:
        adata.X = np.log1p(adata.layers["Ms"])
        sc.pp.pca(adata, n_comps=30)
        stage = adata.obs["label"].astype(str).map(data.PANCREAS_STAGES)
        tool(adata, len(data.PANCREAS_FATES), (stage == stage.min()).to_numpy())

    def edit(adata: AnnData) -> None:
        first, *_, last = adata.obsm["velotree_lineages"]
        vt.tl.edit(adata, drop=[last], rename={first: "renamed"})

    def row(
        work: Callable[[AnnData], object], load: Callable[[bool], AnnData], runs: int = 9
    ) -> list[str]:
        work(load(True).copy())  # which compiles
        times = [
            [
                seconds(partial(work, load(endocrine).copy()))
                for _ in range(1 if options.quick else runs)
            ]
            for endocrine in (True, False)
        ]
        return [f"{np.median(each):.2f}" for each in times]

    rows = {
        "`pp.recipe_velocity`": partial(row, vt.pp.recipe_velocity, counts),
        "`tl.tree`": partial(row, vt.tl.tree, with_velocity),
        "scVelo's `velocity_graph` and `velocity_pseudotime`": partial(row, scvelo, with_velocity),
        "CellRank, to terminal states": partial(
            row, partial(peer, peers.cellrank), with_velocity, 1
        ),
        "scFates, to segments": partial(row, partial(peer, peers.scfates), with_velocity, 1),
        "`tl.support`": partial(row, vt.tl.support, with_tree, 1),
        "`get.drivers`": partial(row, partial(vt.get.drivers, branch="Beta"), with_tree),
        "`tl.edit`": partial(row, edit, with_tree),
    }
    return Plan(["Call", "Endocrine", "Whole"], rows)


def scaling(options: Options) -> Plan:
    """Time and memory by the number of cells, batches and conditions."""
    seed, shrink = options.seeds[0], 10 if options.quick else 1

    def tree(n_cells: int, n_genes: int) -> list[str]:
        adata = vt.datasets.simulate(
            ATLAS, n_cells=n_cells, n_genes=n_genes, velocity_noise=1, rng=seed
        )
        del adata.layers["spliced"], adata.layers["unspliced"]
        return _cost(partial(vt.tl.tree, adata))

    def recipe(n_cells: int, n_genes: int) -> list[str]:
        adata = vt.datasets.simulate(ATLAS, n_cells=n_cells, n_genes=n_genes, rng=seed)
        adata.X = adata.layers["spliced"]
        del adata.layers["velocity"]
        return _cost(partial(vt.pp.recipe_velocity, adata))

    def batches(n_cells: int, n_genes: int, number: int) -> list[str]:
        adata = vt.datasets.simulate("bifurcating", n_cells=n_cells, n_genes=n_genes, rng=seed)
        adata.obs["batch"] = np.arange(n_cells) % number
        return _cost(partial(vt.pp.reduce, adata, batch_key="batch"))

    @cache
    def screen(n_cells: int, n_genes: int) -> AnnData:
        adata = vt.datasets.simulate("bifurcating", n_cells=n_cells, n_genes=n_genes, rng=seed)
        adata.obs["lane"] = np.random.default_rng(seed).integers(3, size=n_cells)
        vt.tl.tree(adata)
        return adata

    def conditions(n_cells: int, n_genes: int, number: int) -> list[str]:
        adata = screen(n_cells, n_genes).copy()
        adata.obs["guide"] = np.arange(n_cells) % number
        arguments = {"groupby": "guide", "sample_key": "lane", "layer": "spliced"}
        return _cost(partial(vt.tl.compare, adata, **arguments))

    # Run each call once, so that compiling is not timed.
    tree(6000, 50)
    recipe(1000, 100)
    batches(1000, 50, 2)
    conditions(1000, 50, 2)
    jobs = [("`tl.tree`", tree, *size) for size in ((100_000, 1000), (100_000, 50), (10**6, 50))]
    jobs += [("`pp.recipe_velocity`", recipe, 50_000, 1000)]
    jobs += [
        (f"`pp.reduce`, {n} batches", partial(batches, number=n), 20_000, 50) for n in (10, 100)
    ]
    jobs += [
        (f"`tl.compare`, {n} conditions", partial(conditions, number=n), 50_000, 200)
        for n in (50 // shrink, 500 // shrink)
    ]
    rows = {
        f"{name}, {cells // shrink:,} x {genes:,}": partial(job, cells // shrink, genes)
        for name, job, cells, genes in jobs
    }
    return Plan(["Call, cells x genes", "Seconds", "GiB"], rows)


def seconds(work: Callable[[], object]) -> float:
    """How long `work` takes by the clock."""
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _cost(work: Callable[[], object]) -> list[str]:
    """The seconds and, on Linux, the peak of memory above what was in use before."""
    if platform.libc_ver()[0] != "glibc":
        return [f"{seconds(work):.1f}", NO_VALUE]
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)  # or memory that an earlier row freed would be reused unseen
    (PROCESS / "clear_refs").write_text("5")  # resets the peak
    before, taken = _gibibytes("VmRSS"), seconds(work)
    return [f"{taken:.1f}", f"{_gibibytes('VmHWM') - before:.1f}"]


def _gibibytes(field: str) -> float:
    return int(re.findall(rf"{field}:\s+(\d+)", (PROCESS / "status").read_text())[0]) / 2**20

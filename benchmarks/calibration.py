"""Whether p-values, bands, fate probabilities and novelty mean what they say."""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

import velotree as vt

from . import data, situations
from .data import Options
from .fitting import blind, fit, prepared
from .scores import fate_error
from .tables import Plan, count, mean

LEVEL = 0.05
PLANTED = 100  # genes that are halved in one fate of the last condition
NULL_RUNS = 4  # for each seed
KNOCKOUTS = 50  # for each seed
NOVEL = 2  # the novelty above which tl.ingest calls a cell novel


@dataclass(frozen=True)
class Design:
    """An experiment with two conditions."""

    replicates: int = 4  # of each condition
    donors: float = 0  # if samples are paired, the spread of a gene's logarithm between donors
    batch: float = 0  # the same between two batches, which the conditions share unequally


DESIGNS = {
    "Four replicates": Design(),
    "Two replicates": Design(replicates=2),
    "Paired donors": Design(donors=0.4),
    "Unbalanced batch": Design(batch=0.5),
}


def compare(options: Options) -> Plan:
    """False positives and power of `tl.compare`, on pancreas cells dealt into samples."""

    @cache
    def cells() -> AnnData:
        adata = data.pancreas(options)
        result = prepared(adata, subset=True)
        result.layers["counts"] = adata[:, result.var_names].layers["spliced"].copy()
        vt.tl.tree(result)
        result.obs["label"] = adata.obs["label"]
        return result

    def tested(design: Design, seed: list[int], planted: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        adata, beta = cells().copy(), cells().obs.query("label == 'Beta'")["velotree_segment"]
        fate = beta.mode()[0]
        chosen = _deal(adata, design, fate, planted, np.random.default_rng(seed))
        covariates = "batch" if design.batch else None
        vt.tl.compare(
            adata, groupby="group", sample_key="sample", covariates=covariates, layer="counts"
        )
        genes = vt.get.comparison(adata, genes=True)
        genes["planted"] = genes["gene"].isin(chosen) & (genes["lineage"] == fate)
        return vt.get.comparison(adata), genes

    def row(design: Design) -> list[str]:
        runs = range(1 if options.quick else NULL_RUNS)
        null = [tested(design, [seed, 1 + run], 0) for seed in options.seeds for run in runs]
        segments, genes = (pd.concat(tables) for tables in zip(*null, strict=True))
        pvalues = genes["pval"], segments["pval"], segments["shift_pval"], segments["pval_choice"]
        planted = pd.concat(tested(design, [seed, 0], PLANTED)[1] for seed in options.seeds)
        found = planted["planted"][planted["pval_adj"] < LEVEL]
        return [
            *(mean(p.dropna() < LEVEL, ".1%") for p in pvalues),
            count((genes["pval_adj"] < LEVEL).any() for _, genes in null),
            f"{found.sum() / (PLANTED * len(options.seeds)):.0%}",
            mean(~found, ".0%"),
        ]

    designs = list(DESIGNS.items())[: 1 if options.quick else None]
    columns = [
        "Genes",
        "Abundance",
        "Shift",
        "Choice",
        "Runs with a discovery",
        "Power",
        "False discoveries",
    ]
    return Plan(["Design", *columns], {label: partial(row, design) for label, design in designs})


def knockouts(options: Options) -> Plan:
    """What `tl.compare` reads for Alpha, when four of eight mice lose some cell types."""

    @cache
    def cells() -> AnnData:
        adata = data.pancreas(options)
        result = fit(adata)[:, :0].copy()
        result.obs["label"] = adata.obs["label"]
        return result

    def alpha(lost: list[str], left: float, seed: list[int]) -> pd.Series:
        adata, rng = cells().copy(), np.random.default_rng(seed)
        label, mouse = adata.obs["label"], rng.integers(8, size=adata.n_obs)
        chance = rng.uniform(0.6, 1, (8, len(label.cat.categories)))[mouse, label.cat.codes]
        is_kept = rng.random(adata.n_obs) < chance * np.where(
            (mouse >= 4) & label.isin(lost), left, 1
        )
        adata.obs["mouse"] = mouse
        adata.obs["genotype"] = pd.Categorical.from_codes(
            np.where(is_kept, mouse // 4, -1), ["WT", "KO"]
        )
        vt.tl.compare(adata, groupby="genotype", sample_key="mouse")
        return vt.get.comparison(adata).loc[
            adata.obs["velotree_segment"][label == "Alpha"].mode()[0]
        ]

    def row(lost: list[str], left: float) -> list[str]:
        runs = range(1 if options.quick else KNOCKOUTS)
        table = pd.DataFrame(
            [alpha(lost, left, [seed, run]) for seed in options.seeds for run in runs]
        )
        return [
            mean(table["log2_fold_change"], ".1f"),
            mean(table["pval"] < LEVEL, ".0%"),
            mean(table["log2_odds"], ".1f"),
            mean(table["pval_choice"] < LEVEL, ".0%"),
        ]

    rows = {
        "Nothing": partial(row, [], 1),
        "Half of Alpha": partial(row, ["Alpha"], 0.5),
        "80% of Alpha": partial(row, ["Alpha"], 0.2),
        "60% of every fate": partial(row, data.PANCREAS_FATES, 0.4),
        "90% from the pre-endocrine cells on": partial(
            row, ["Pre-endocrine", *data.PANCREAS_FATES], 0.1
        ),
    }
    return Plan(["Lost", "`log2_fold_change`", "Under 0.05", "`log2_odds`", "Under 0.05"], rows)


def estimates(options: Options) -> Plan:
    """The bands of trends, fate probabilities, and cells placed by `tl.ingest`."""

    @cache
    def line(seed: int) -> AnnData:
        return vt.tl.tree(vt.datasets.simulate("linear", n_cells=1000, rng=seed), copy=True)

    def bands(onset: float, after: float) -> list[str]:
        return [mean((_coverage(line(s), onset, after, s) for s in options.seeds), ".0%")]

    @cache
    def landscape(seed: int) -> tuple[AnnData, AnnData]:
        adata = situations.landscape(seed)
        cells = blind(adata)
        del cells.obsm["true_fates"]
        vt.tl.tree(cells)
        vt.tl.fates(cells)
        return adata, cells

    def fates(key: str) -> list[str]:
        runs = map(landscape, options.seeds)
        return [mean(fate_error(adata, result.obsm[key]) for adata, result in runs)]

    @cache
    def placed(seed: int, missing: str | None) -> pd.DataFrame:
        """Half of the pancreas, placed from its counts on a tree of the other half."""
        adata = data.pancreas(options)
        label = adata.obs["label"].astype(str)
        held = np.random.default_rng(seed).random(adata.n_obs) < 0.5
        reference = fit(adata[~held & (label != missing)])
        reference.obs["predicted"] = adata.obs["label"]
        query = AnnData(adata.X[held], adata.obs[[]][held], adata.var)
        vt.tl.ingest(query, reference, obs="predicted")
        return query.obs.assign(label=label, novel=query.obs["velotree_novelty"] > NOVEL)

    def right_label() -> list[str]:
        obs = pd.concat(placed(seed, None) for seed in options.seeds)
        return [mean(obs["predicted"].astype(str) == obs["label"], ".0%")]

    def ordinary() -> list[str]:
        return [mean(pd.concat(placed(seed, None) for seed in options.seeds)["novel"], ".1%")]

    def unseen() -> list[str]:
        shares = [
            placed(options.seeds[0], fate).groupby("label")["novel"].mean()[fate]
            for fate in data.PANCREAS_FATES[: 1 if options.quick else None]
        ]
        return [f"{min(shares):.0%} to {max(shares):.0%}"]

    rows = {
        "Band coverage, gradual gene": partial(bands, 0, 0),
        "Band coverage, end of a late gene": partial(bands, 0.8, 0.9),
        "Error of `tl.fates`": partial(fates, "velotree_fates"),
        "Error of lineage weights": partial(fates, "velotree_lineages"),
        "`tl.ingest`: right cell type": right_label,
        "Ordinary cells called novel": ordinary,
        "Cells of a withheld fate called novel": unseen,
    }
    return Plan(["Measure", "Result"], rows)


def _deal(
    adata: AnnData, design: Design, fate: str, planted: int, rng: np.random.Generator
) -> pd.Index:
    """Deal the cells into samples that vary in size, depth, mix of types and every gene.

    The counts are thinned in place. Returns the genes that were halved in `fate`.
    """
    n, types = 2 * design.replicates, adata.obs["label"].cat
    group, place = np.divmod(np.arange(n), design.replicates)
    batch = (place == 0) == group
    weight = rng.lognormal(0, 0.25, n) * rng.lognormal(0, 0.25, (len(types.categories), n))
    chance = weight[types.codes].cumsum(axis=1)
    sample = (rng.random((adata.n_obs, 1)) * chance[:, -1:] > chance).sum(axis=1)
    adata.obs["group"] = pd.Categorical(group[sample].astype(str))
    adata.obs["sample"] = (place if design.donors else np.arange(n))[sample]
    adata.obs["batch"] = np.where(batch, "a", "b")[sample]

    log = rng.normal(0, 0.15, (n, adata.n_vars)) * np.sqrt(rng.chisquare(6, adata.n_vars) / 6)
    log += rng.normal(0, design.donors, log.shape)[place]
    log += np.outer(batch - 0.5, rng.normal(0, design.batch, adata.n_vars))
    kept = np.minimum(0.6 * rng.uniform(0.7, 1, (n, 1)) * np.exp(log), 1)

    x, in_fate = sparse.coo_array(adata.layers["counts"]), adata.obs["velotree_segment"] == fate
    common = np.flatnonzero(x.tocsr()[in_fate.to_numpy()].mean(axis=0) > 0.5)
    chosen = rng.choice(common, planted, replace=False)
    halved = ((group[sample] == 1) & in_fate.to_numpy())[x.row] & np.isin(x.col, chosen)
    counts = rng.binomial(x.data.astype(int), kept[sample[x.row], x.col] * 0.5**halved)
    adata.layers["counts"] = sparse.csr_array((counts, (x.row, x.col)), x.shape)
    return adata.var_names[chosen]


def _coverage(fitted: AnnData, onset: float, after: float, seed: int) -> float:
    """How often the band holds the mean of Poisson genes that rise from `onset`, past `after`."""

    def true_mean(time: pd.Series) -> np.ndarray:
        return 0.05 + 8 * np.clip((time.to_numpy() - onset) / (1 - onset), 0, None) ** 3

    adata, names = fitted.copy(), [f"rising{i}" for i in range(60)]
    rate = true_mean(adata.obs["velotree_pseudotime"])
    counts = np.random.default_rng(seed).poisson(rate, (len(names), adata.n_obs))
    adata.obs = adata.obs.join(pd.DataFrame(counts.T, adata.obs_names, names))
    table = vt.get.trends(adata, names)
    table = table[table["pseudotime"] >= after]
    true = true_mean(table["pseudotime"])
    return float(((table["lower"] <= true) & (true <= table["upper"])).mean())

"""The measures of a tree against its known answer.

fates    F1 score of the lineages against the true fates. A lineage is read as the commonest label
         in the latest third of its last segment, or in all of it if that fate is taken. The largest
         to claim a fate is a hit. Another, or one that ends in no fate, is extra. An `allowed` or
         `apart` label may end one lineage freely, and the source of a link is never extra.
branch   Adjusted Rand index of the found and true segments; on real data, over the fates' cells.
order    Percentage of pairs of cells in the right order, averaged over the true paths. Pairs that
         are tied in the truth are left out, a predicted tie counts half, and a NaN is wrong.
trunk    On real data with several fates, the share of the root's cells on no last segment.
root     1 if most of the main tree's earliest cells have a root's label.
whole    Share of the trajectory's cells that are in the main tree.
apart    Share of the unrelated cells that are outside it.
"""

from collections.abc import Collection
from itertools import pairwise

import networkx as nx
import numpy as np
import pandas as pd
from anndata import AnnData
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import squareform
from sklearn.metrics import adjusted_rand_score

import velotree as vt

Scores = dict[str, float]
Parents = dict[str, str | None]
MEASURES = ("true", "hit", "extra", "fates", "branch", "trunk", "order", "root", "whole", "apart")
SURE = 0.8  # a probability
# Warnings about the amount of data, which are true of right trees too.
OF_THE_AMOUNT = {"few_cells", "few_genes", "low_depth", "shallow"}


def score(adata: AnnData, result: AnnData) -> Scores:
    """Every measure of velotree's `result` for `adata`, with NaN for those that do not apply."""
    segments, sources = vt.get.segments(result), tuple(vt.get.links(result)["source"])
    parents, warned = segments["parent"], set(result.uns["velotree"]["diagnostics"])
    scores = judge(
        adata,
        result.obs["velotree_pseudotime"].to_numpy(float),
        result.obs["velotree_segment"].astype(str).to_numpy(),
        {name: parent if isinstance(parent, str) else None for name, parent in parents.items()},
        connected_components(result.obsp["velotree_tree"], directed=False)[1],
        sources,
        segments.index[segments["probability"] >= SURE],
    )
    return scores | {
        "links": len(sources),
        "true_links": adata.uns["answer"].get("links", np.nan),
        "warned": bool(warned),
        "doubted": bool(warned - OF_THE_AMOUNT),
        "path": path_correlation(adata, result),
    }


def judge(
    adata: AnnData,
    time: np.ndarray,
    segment: np.ndarray,
    parents: Parents,
    tree: np.ndarray,
    linked: Collection[str] = (),
    sure: Collection[str] = (),
) -> Scores:
    """Score any tool, from each cell's time, segment and tree, and each segment's parent."""
    answer, label = adata.uns["answer"], adata.obs["label"].astype(str).to_numpy()
    fate_of = {name: fate for fate, names in answer["fates"].items() for name in names}
    apart = np.isin(label, list(answer["apart"]))
    unscored = np.isin(label, ["doublet", "unlabelled", *answer["allowed"]])
    related = (~apart & ~unscored) | (label == "cycle")
    main = (tree == np.bincount(tree[related]).argmax()) & np.isfinite(time)
    scores = dict.fromkeys(MEASURES, np.nan)

    if true := len(answer["fates"]):
        kind = np.array([fate_of.get(name, name) for name in label])
        hits, extras = _hits_and_extras(answer, kind, time, segment, parents, linked)
        hit, extra = len(hits), len(extras)
        scores.update(sure=len((hits | extras) & set(sure)), sure_hit=len(hits & set(sure)))
        scores.update(unsure=hit + extra - scores["sure"], unsure_hit=hit - scores["sure_hit"])
        scores.update(true=true, hit=hit, extra=extra, fates=2 * hit / (hit + extra + true))
    if len(answer.get("edges", ())):
        graph = nx.DiGraph([edge.split("-") for edge in answer["edges"]])
        routes = [nx.shortest_path(graph, "0", fate) for fate in answer["fates"]]
        paths = [np.isin(label, list(map("-".join, pairwise(route)))) for route in routes]
        on_tree = np.any(paths, axis=0)
        through = np.unique(np.array(paths).T, axis=0, return_inverse=True)[1].ravel()
        scores["branch"] = adjusted_rand_score(through[on_tree], segment[on_tree])
        scores["order"] = order(adata.obs["time"].to_numpy(), time, paths, 1500)
    elif true > 1:
        mature = np.isin(label, list(fate_of))
        scores["branch"] = adjusted_rand_score(kind[mature], segment[mature])
        if (first := np.isin(label, list(answer["roots"]))).any():
            inner = [name for name in parents.values() if name is not None]
            scores["trunk"] = np.isin(segment[first], inner).mean()
    if "stage" in adata.obs:  # the pancreas, whose paths share all cells but the mature ones
        paths = [~mature | (kind == fate) for fate in answer["fates"]]
        scores["order"] = order(adata.obs["stage"].to_numpy(float), time, paths, 3000)
    if len(answer["roots"]):
        first = np.flatnonzero(main)[np.argsort(time[main])[: max(5, main.sum() // 100)]]
        scores["root"] = float(np.isin(label[first], list(answer["roots"])).mean() >= 0.5)
    if not answer.get("links"):
        scores["whole"] = main[related].mean()
    if apart.any():
        scores["apart"] = 1 - main[apart].mean()
    return scores


def order(true: np.ndarray, found: np.ndarray, paths: list[np.ndarray], most: int) -> float:
    """The order, from at most `most` random cells of each path."""
    shares = []
    for path in paths:
        cells = np.random.default_rng(0).permutation(np.flatnonzero(path))[:most]
        want, got = (np.sign(time[cells, None] - time[cells]) for time in (true, found))
        shares.append(((want == got) + 0.5 * (got == 0))[want != 0].mean())
    return 100 * float(np.mean(shares))


def is_wrong(scores: Scores) -> bool:
    return bool(
        scores["fates"] < 0.8
        or scores["order"] < 65
        or scores["root"] == 0
        or scores["apart"] < 0.9
        or scores["whole"] < 0.9
        or scores["links"] < scores["true_links"]
    )


def silently_wrong(scores: Scores) -> bool:
    return is_wrong(scores) and not scores["warned"]


def false_alarm(scores: Scores) -> bool:
    """Whether a right tree, of data that are known to have no merge or cycle, had a warning."""
    right = not is_wrong(scores) and scores["fates"] == 1 and scores["true_links"] == 0
    return bool(right and scores["warned"])


def path_correlation(adata: AnnData, result: AnnData) -> float:
    """Pearson's r of the stored dissimilarity with the true path distance.

    It is NaN unless all cells lie on a known tree, and are few enough for the matrix to be stored.
    """
    edges, label = list(adata.uns["answer"].get("edges", ())), adata.obs["label"].astype(str)
    if "velotree_dissimilarity" not in result.obsp or not label.isin(edges).all():
        return np.nan
    cells = np.arange(0, adata.n_obs, max(1, adata.n_obs // 500))
    graph = nx.DiGraph([edge.split("-") for edge in edges])
    node, time = label.str.split("-").str[1].to_numpy(), adata.obs["time"].to_numpy()
    end = pd.Series(time).groupby(node).max()
    fork = pd.DataFrame(
        {
            a: {b: end.get(nx.lowest_common_ancestor(graph, a, b), 0) for b in end.index}
            for a in end.index
        }
    )
    node, time = node[cells], time[cells]
    shared = np.minimum(fork.loc[node, node].to_numpy(), np.minimum.outer(time, time))
    true = np.add.outer(time, time) - 2 * shared
    found = np.asarray(result.obsp["velotree_dissimilarity"])[np.ix_(cells, cells)]
    return float(np.corrcoef(*(squareform(d, checks=False) for d in (true, found)))[0, 1])


def fate_error(adata: AnnData, found: pd.DataFrame) -> float:
    """Mean total variation from a landscape's true probabilities, over the undecided cells."""
    true, late = adata.obsm["true_fates"], (adata.obs["time"] > 3).to_numpy()
    named = found.T.groupby((true[late].T @ found[late]).idxmax()).sum().T
    named = named.reindex(columns=true.columns, fill_value=0)
    return float((named - true).abs().sum(axis=1)[true.max(axis=1) < 0.95].mean() / 2)


def _hits_and_extras(
    answer: dict,
    kind: np.ndarray,
    time: np.ndarray,
    segment: np.ndarray,
    parents: Parents,
    linked: Collection[str],
) -> tuple[set[str], set[str]]:
    """The last segments that are true fates, and those that are not. `kind` is each cell's fate,
    or its label if it has none."""
    hits, extra, free = {}, set(), {*answer["allowed"], *answer["apart"]}
    tips = sorted(set(parents) - set(parents.values()))
    for tip in sorted(tips, key=lambda name: -(segment == name).sum()):
        cells = np.flatnonzero(segment == tip)
        along = kind[cells[np.argsort(time[cells])]].tolist()
        end = _commonest(along[2 * len(cells) // 3 :])
        if end in hits:
            end = _commonest(along)
        if end in answer["fates"] and end not in hits:
            hits[end] = tip
        elif end in free:
            free.remove(end)
        elif tip not in linked:
            extra.add(tip)
    return set(hits.values()), extra


def _commonest(names: list[str]) -> str | None:
    return max(sorted(set(names)), key=names.count, default=None)

"""Where each counter leaves its spliced and unspliced counts."""

from typing import Any

import numpy as np
from anndata import AnnData
from scipy import sparse

from .. import _report
from .._core.vectors import Array, spaced
from .._data import columns, scales
from .._data.structure import check_adata

# Spliced, then unspliced. kb-python's reads that fit both kinds count as spliced.
LAYERS = ((("spliced",), ("unspliced",)), (("mature", "ambiguous"), ("nascent",)))
# So do alevin-fry's, which simpleaf keeps apart. Those of velocyto and STARsolo are left out.
SIMPLEAF = (("spliced", "ambiguous"), ("unspliced",))
SIMPLEAF_COLUMNS = {"deduplicated_reads", "DeduplicatedReads"}  # which outlast a concatenation
# An empty droplet has under a tenth of a cell's counts, as in Cell Ranger 2's rule. But a barcode
# with this many is taken for a cell, however deep the others are.
DROPLET_SHARE, SURELY_A_CELL = 0.1, 500


def layer_names(adata: AnnData) -> list[list[str]] | None:
    """The layers that add up to the spliced counts, and to the unspliced ones. One may be "X"."""
    names = [name for name in adata.layers if name is not None]
    found = {name.lower(): name for name in sorted(names, key=str.islower)}  # lower case wins
    if adata.X is not None:
        found.setdefault(_name_of_x(adata), "X")
    for kinds in (SIMPLEAF, *LAYERS) if is_simpleafs(adata) else LAYERS:
        if all(kind[0] in found for kind in kinds):
            return [[found[name] for name in kind if name in found] for kind in kinds]
    if adata.X is not None and found.get("unspliced", "X") != "X":  # pyroe's default
        return [["X"], [found["unspliced"]]]
    return None


def is_simpleafs(adata: AnnData) -> bool:
    """Whether simpleaf or alevin-fry counted these cells."""
    return "quant_info" in adata.uns or not SIMPLEAF_COLUMNS.isdisjoint(adata.obs.columns)


def matrices(adata: AnnData) -> list[dict[str, Any]]:
    """The matrices of spliced counts, and of unspliced ones, each under its name for errors."""
    check_adata(adata, every_matrix=True)  # with subset=True, the recipe indexes them all
    if (names := layer_names(adata)) is None:
        raise KeyError(
            "adata lacks the layers 'spliced' and 'unspliced', or 'mature' and 'nascent'. Count "
            "such reads with velocyto, STARsolo, kb-python or alevin-fry, and add them as layers. "
            "If the assay has none, use vt.pp.pseudotime_velocity."
        )
    if names[0] == ["X"] and _name_of_x(adata) not in ("spliced", "mature"):
        _check_x_is_spliced(adata.X, adata.layers[names[1][0]])
    if is_simpleafs(adata) and len(names[0]) > 1 and _includes_ambiguous(adata, *names[0]):
        del names[0][1:]
    return [
        {"X" if name == "X" else f"layers[{name!r}]": columns.layer(adata, name) for name in kind}
        for kind in names
    ]


def droplet_cutoff(totals: Array) -> int | None:
    """The counts under which a barcode is an empty droplet, if most barcodes are.

    A typical cell is the barcode that holds the median molecule, which empty ones hardly shift.
    """
    ranked = np.sort(np.nan_to_num(totals))
    molecules = np.cumsum(ranked, dtype=float)
    typical = ranked[np.argmax(molecules >= molecules[-1] / 2)]
    least = int(np.ceil(min(DROPLET_SHARE * typical, SURELY_A_CELL)))
    return least if np.mean(ranked < least) > 0.5 else None


def warn_of_droplets(totals: Array) -> None:
    """Warn if the total counts of the barcodes are those of a counter's unfiltered output."""
    if (least := droplet_cutoff(totals)) is not None:
        _report.warn(
            f"{np.mean(totals < least):.0%} of the barcodes have under {least:,} counts, and look "
            "like the empty droplets of unfiltered output. They make false branches. Use the "
            "counter's filtered output, or first keep only the barcodes with more counts."
        )


def _includes_ambiguous(adata: AnnData, spliced: str, ambiguous: str) -> bool:
    """Whether the ambiguous counts have been added already: they never exceed the spliced ones."""
    rows = spaced(adata.n_obs, scales.SAMPLE)
    s, a = (scales.sample(columns.layer(adata, name), rows) for name in (spliced, ambiguous))
    return bool((a <= s).all())


def _name_of_x(adata: AnnData) -> str:
    """zellkonverter moves the first assay to X, and records its name."""
    return str(np.asarray(adata.uns.get("X_name", ""))).lower()


def _check_x_is_spliced(x: Any, unspliced: Any) -> None:
    """Nothing says what X is, so refuse it unless it looks like spliced counts."""
    rows = spaced(x.shape[0], scales.SAMPLE)
    x, u = (sparse.csr_matrix(scales.sample(m, rows), dtype=float) for m in (x, unspliced))
    # alevin-fry shares out some reads as fractions, but most of its counts are whole.
    logged = x.nnz and x.max() <= scales.LOGGED_UP_TO and np.mean(x.data % 1 > 0) > 0.9
    cure = "Put the spliced counts in layers['spliced']."
    if logged or x.min() < 0:
        raise ValueError(f"There is no layer 'spliced', and X is logged or scaled. {cure}")
    if (u > x).nnz <= 0.001 * u.nnz:
        raise ValueError(
            "There is no layer 'spliced', and X seems to be the sum of all counts: it is hardly "
            f"ever under the unspliced ones. {cure}"
        )
    _report.warn(f"There is no layer 'spliced', so X was taken for it. If that is wrong: {cure}")

"""Several samples as one AnnData. Whatever cannot be kept is named in a warning."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import reduce
from heapq import nsmallest
from operator import add
from typing import Any

import anndata as ad
import numpy as np
import pandas as pd

from .. import _report
from .._data import columns
from .._data.checksums import digest
from .._data.producers import DYNAMO_GENES
from .._data.scales import sample
from .._recipe import sources
from .counters import SAMPLE
from .shared_genes import on_shared_genes

SLOTS = ("layers", "obsm", "obsp", "var", "varm", "varp", "uns")
NAMED = 12  # keys of a slot in a warning, at most
PROBES = 20  # cells of a sample by which it is recognised
SEQUENCE = re.compile(r"[ACGTN]{8,}")  # of a barcode, without what a counter adds to it


def join_samples(parts: dict[str, ad.AnnData]) -> ad.AnnData:
    """The samples, given by name, as one AnnData on the genes that all have."""
    _unify_counts(list(parts.values()))
    held = {slot: _keys_in(*parts.values(), slot=slot) for slot in SLOTS}
    most = max(part.n_vars for part in parts.values())
    samples = on_shared_genes(list(parts.values()))
    parts = dict(zip(parts, samples, strict=True))
    if samples[0].n_vars < most:
        _report.warn(
            f"Took the {samples[0].n_vars:,} genes, of up to {most:,}, that all samples have."
        )
    _refuse_same_cells(parts)
    lost = _drop_unequal(samples)
    _intersect_gene_flags(samples)
    label = SAMPLE
    while any(label in part.obs for part in samples):
        label = f"velotree_{label}"
    repeated = not pd.Index([name for part in samples for name in part.obs_names]).is_unique
    options = {"merge": "unique", "uns_merge": "same", "index_unique": "-" if repeated else None}
    adata = ad.concat(parts, label=label, **options)
    if label != SAMPLE:
        _report.warn(f"There is already a column {SAMPLE!r}, so {label!r} names the inputs.")
    _complete_obs(adata, samples)
    if all(map(sources.is_simpleafs, samples)):  # each sample's own record differs, and is dropped
        adata.uns.setdefault("quant_info", '{"usa_mode": true}')
    lost += _describe_lost_keys(adata, held)
    if lost:
        _report.warn(f"Left out what the samples do not share: {'; '.join(lost)}.")
    return adata


def _describe_lost_keys(adata: ad.AnnData, held: dict[str, set[str]]) -> list[str]:
    """For each slot, a phrase that names the keys which the samples `held` and `adata` lacks."""
    phrases = []
    for slot, keys in held.items():
        missing = keys - _keys_in(adata, slot=slot)
        outermost = sorted(key for key in missing if key.rpartition("/")[0] not in missing)
        if outermost:
            more = f" and {len(outermost) - NAMED} more" if len(outermost) > NAMED else ""
            phrases.append(f"{slot} {', '.join(outermost[:NAMED])}{more}")
    return phrases


def _refuse_same_cells(parts: dict[str, ad.AnnData]) -> None:
    """Refuse two samples with the same cells: the same barcodes, with the same counts."""
    sample_of: dict[tuple[str, str], str] = {}
    for name, part in parts.items():
        cells = _probe_cells(part)
        seen_in = Counter(sample_of[cell] for cell in cells if cell in sample_of)
        for other, count in seen_in.items():
            if count > len(cells) / 2:
                raise ValueError(
                    f"The samples {other!r} and {name!r} hold the same cells, so one sample is "
                    "named twice. Name each sample once."
                )
        sample_of |= dict.fromkeys(cells, name)


def _probe_cells(adata: ad.AnnData) -> set[tuple[str, str]]:
    """The first barcodes in alphabetical order, each with a digest of its counts.

    Barcodes alone recur by chance, and programs add their own prefixes and suffixes to them.
    """
    if counts := sources.layer_names(adata):
        layer = counts[0][0]
    elif adata.X is not None:
        layer = "X"
    elif adata.layers:
        layer = min(adata.layers)
    else:
        return set()
    barcodes = [max(SEQUENCE.findall(name), default=name) for name in adata.obs_names]
    rows = np.sort(nsmallest(PROBES, range(adata.n_obs), key=barcodes.__getitem__))
    values = sample(adata.X if layer == "X" else adata.layers[layer], rows).astype(np.float32)
    return {
        (barcodes[row], digest(own)) for row, own in zip(rows, values, strict=True) if own.any()
    }


def _keys_in(*samples: ad.AnnData, slot: str) -> set[str]:
    if slot == "uns":
        return {key for part in samples for key in _nested_keys(part.uns)}
    return {str(key) for part in samples for key in list(getattr(part, slot)) if key is not None}


def _nested_keys(entries: Mapping[str, Any]) -> Iterator[str]:
    for key, value in entries.items():
        yield str(key)
        if isinstance(value, Mapping):
            yield from (f"{key}/{inner}" for inner in _nested_keys(value))


def _unify_counts(samples: list[ad.AnnData]) -> None:
    """Give samples from different counters the same two layers of counts."""
    if len({str(sources.layer_names(part)) for part in samples}) > 1:
        for part in filter(sources.layer_names, samples):
            sums = [reduce(add, kind.values()) for kind in sources.matrices(part)]
            part.layers["spliced"], part.layers["unspliced"] = sums


def _drop_unequal(samples: list[ad.AnnData]) -> list[str]:
    """Drop what anndata would refuse or silently cut to size. Return "X" and "raw" if they go."""
    for key in _keys_in(*samples, slot="obsm"):
        if len({_shape_and_columns(part.obsm[key]) for part in samples if key in part.obsm}) > 1:
            for part in samples:
                part.obsm.pop(key, None)
    lost = [n for n in ("X", "raw") if len({getattr(part, n) is None for part in samples}) > 1]
    for part in samples:
        for name in lost:
            setattr(part, name, None)
    if samples[0].raw is not None:
        raws = [ad.AnnData(part.raw.X, part.obs[[]], part.raw.var) for part in samples]
        for part, raw in zip(samples, on_shared_genes(raws), strict=True):
            part.raw = raw
    return lost


def _shape_and_columns(value: Any) -> tuple[Any, ...]:
    return (*value.shape[1:], frozenset(getattr(value, "columns", ())))


def _intersect_gene_flags(samples: list[ad.AnnData]) -> None:
    """A gene's velocity is trusted only if no sample's fit has turned that gene down."""
    names = {f"{layer}_genes" for layer in ("velocity", *_keys_in(*samples, slot="layers"))}
    for name in sorted(names.union(DYNAMO_GENES) & _keys_in(*samples, slot="var")):
        flags = np.array([columns.flags(part.var[name]) for part in samples if name in part.var])
        for part in samples:
            part.var[name] = flags.all(axis=0)
        if (flags != flags[0]).any():
            _report.warn(
                f"The samples differ in their {name}. Took the {flags.all(axis=0).sum():,} that "
                f"all have, of {flags.any(axis=0).sum():,}. To fit them together, add --mode."
            )


def _complete_obs(adata: ad.AnnData, samples: list[ad.AnnData]) -> None:
    """Add the columns that only some samples have, and make every column fit to be written."""
    for name in dict.fromkeys(name for part in samples for name in part.obs.columns):
        if name not in adata.obs:
            own = pd.concat([part.obs[name] for part in samples if name in part.obs])
            rows = np.concatenate([np.full(part.n_obs, name in part.obs) for part in samples])
            if own.dtype == bool:
                own = own.astype("boolean")  # which can be missing
            own.index = np.flatnonzero(rows)
            adata.obs[name] = own.reindex(range(adata.n_obs)).array
        if (values := adata.obs[name]).dtype == object:  # numbers in one sample, text in another
            adata.obs[name] = values.map(str, na_action="ignore").astype("category")

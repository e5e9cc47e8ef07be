"""Which genes of several samples are the same."""

import re
from functools import reduce

import numpy as np
import pandas as pd
from anndata import AnnData
from anndata.utils import make_index_unique

from .. import _report
from . import text_files

# The var columns in which scanpy, kb-python, simpleaf and velocyto keep the identifiers.
IDENTIFIERS = ("gene_ids", "gene_id", "Accession")
VERSION = r"^(ENS[A-Z]*\d+)\.\d+$"  # of an Ensembl identifier, which changes between releases
# What other tools call such a column, in lower case and with nothing but letters.
IDENTIFIER = re.compile(
    r"(ensembl|entrez)?(gene|feature)?(stable)?(id|identifier)s?|ensembl(gene)?|accession"
)
ENSEMBL = r"ENS[A-Z]*\d{6,}"
HEAD = 50  # values by which a column is judged


def on_shared_genes(samples: list[AnnData]) -> list[AnnData]:
    """The samples on the genes that all have, under the first one's names and in its order.

    Genes are matched by identifier. Names are used if that matches under half as many, as when a
    sample has no identifiers or has those of another database.
    """
    by_id = [_identifiers(part) for part in samples]
    by_name = [part.var_names for part in samples]
    keys = by_id if 2 * len(_shared_keys(by_id)) >= len(_shared_keys(by_name)) else by_name
    if not all(each.equals(keys[0]) for each in keys):
        if not _are_in_one_order(keys):
            keys = list(map(_without_numbering, keys))
        if len(shared := _shared_keys(keys)) < 3:
            raise ValueError("The samples share no genes. Name them alike, by symbol or by id.")
        if twice := sorted({key for each in keys for key in each[each.duplicated()]}):
            _report.warn(
                f"Left out the genes of {len(twice):,} repeated names, such as {twice[0]!r}, since "
                "nothing tells which is which. To keep them, add the var column 'gene_ids'."
            )
        samples = [
            _take_genes(part, each, shared) for part, each in zip(samples, keys, strict=True)
        ]
    names = make_index_unique(pd.Index(samples[0].var_names.to_numpy(object)))
    for part in samples:
        part.var_names = names
    return samples


def _identifiers(adata: AnnData) -> pd.Index:
    """The identifier of each gene, without its version; or its name, if it has none."""
    keys = pd.Series(adata.var_names.to_numpy(object))
    usual_first = sorted(adata.var.columns, key=lambda name: name not in IDENTIFIERS)
    if column := next((name for name in usual_first if _holds_identifiers(adata.var[name])), None):
        ids = pd.Series(adata.var[column].to_numpy(object))
        keys = ids.map(str).mask(ids.isna() | ids.isin(["", "nan", "NA"]), keys)
    return pd.Index(keys.str.replace(VERSION, r"\1", regex=True))


def _holds_identifiers(column: pd.Series) -> bool:
    """Whether a column holds identifiers, by its name or by its values. Row numbers are none."""
    head = column.iloc[:HEAD].astype(object).map(str)
    if text_files.are_row_numbers(head):
        return False
    letters = re.sub(r"[^a-z]", "", str(column.name).lower())
    return bool(
        IDENTIFIER.fullmatch(letters) or (head.str.match(ENSEMBL).all() and column.is_unique)
    )


def _are_in_one_order(keys: list[pd.Index]) -> bool:
    shared = _shared_keys(keys)
    return all(each[each.isin(shared)].equals(shared) for each in keys)


def _without_numbering(keys: pd.Index) -> pd.Index:
    """Undo `var_names_make_unique`, whose "-1" says only which gene of a name came second."""
    bare = keys.str.replace(r"-\d$", "", regex=True)
    return keys.where(~bare.isin(keys), bare)


def _shared_keys(keys: list[pd.Index]) -> pd.Index:
    """The keys that each sample has exactly once."""
    single = (each[~each.duplicated(keep=False)] for each in keys)
    return reduce(lambda first, other: first[first.isin(other)], single)


def _take_genes(adata: AnnData, keys: pd.Index, wanted: pd.Index) -> AnnData:
    if keys.equals(wanted):
        return adata
    places = np.flatnonzero(keys.isin(wanted))
    return adata[:, places[keys[places].get_indexer(wanted)]].copy()

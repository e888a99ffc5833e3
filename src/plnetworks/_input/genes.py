"""Which genes enter the networks."""

from typing import Any

import numpy as np
import pandas as pd

from .._log import info
from .._names import listed, unknown
from .counts import Counts
from .ranking import DEFAULT_GENES, rank_genes
from .tables import in_order_of, read_column

DEFAULT_COLUMN = "network_gene"
#: Up to this many genes are all used when none are chosen.
ALL_GENES_UP_TO = 500
MAX_GENES = 5000


def choose_genes(counts: Counts, mask_var: Any, client: Any) -> np.ndarray:
    """The columns of the chosen genes, ascending."""
    names = counts.var_names
    if mask_var is None and any(DEFAULT_COLUMN in table.columns for table in _tables(counts)):
        mask_var = DEFAULT_COLUMN
    if mask_var is not None:
        columns = np.flatnonzero(_mask(counts, mask_var))
    elif len(names) <= ALL_GENES_UP_TO:
        columns = np.arange(len(names))
    else:
        columns = np.sort(rank_genes(counts, client=client)[:DEFAULT_GENES])
        info(f"    using the {len(columns)} of {len(names):,} genes that pp.select_genes would choose; see mask_var")

    advice = "Choose genes with mask_var, or with pp.select_genes."
    if len(columns) < 2:
        raise ValueError(f"A network needs at least 2 genes, but the choice holds {len(columns)}. {advice}")
    if len(columns) > MAX_GENES:
        pairs = len(columns) * (len(columns) - 1) // 2
        raise ValueError(
            f"{len(columns):,} genes are chosen, which makes {pairs:,} pairs and {8 * len(columns) ** 2 / 1e9:.1f} GB "
            f"for each matrix of each group. The limit is {MAX_GENES:,} genes, and a few hundred are usual. {advice}"
        )
    _require_unique(names[columns])
    return columns


def locate(genes: pd.Index, names: pd.Index, *, where: str, advice: str = "") -> np.ndarray:
    """The position of each gene among `names`, which may repeat other genes."""
    present = np.flatnonzero(names.isin(genes))
    _require_unique(names[present])
    found = names[present].get_indexer(genes)
    if (found < 0).any():
        raise _missing(genes[found < 0], names, where, advice)
    return present[found]


def _missing(genes: pd.Index, names: pd.Index, where: str, advice: str) -> KeyError:
    others = f"Also missing: {listed(genes[1:])}. " if len(genes) > 1 else ""
    return unknown("gene", genes[0], names, where=where, advice=others + advice)


def _require_unique(genes: pd.Index) -> None:
    if not genes.is_unique:
        raise ValueError(
            f"Several of the chosen genes have the same name: {listed(genes[genes.duplicated()].unique())}. "
            "Call adata.var_names_make_unique() first (before setting .raw, if the counts are there)."
        )


def _tables(counts: Counts) -> list[Any]:
    return [counts.adata.raw.var, counts.adata.var] if counts.use_raw else [counts.adata.var]


def _mask(counts: Counts, mask_var: Any) -> np.ndarray:
    if isinstance(mask_var, str):
        return _mask_from_column(counts, mask_var)
    if not pd.api.types.is_list_like(mask_var) or getattr(mask_var, "ndim", 1) != 1:
        raise TypeError("mask_var takes a column of adata.var, one boolean for each gene, or a list of gene names.")
    names = counts.var_names
    values = pd.Series(list(in_order_of(mask_var, names)), dtype=object)
    if pd.api.types.infer_dtype(values) in {"string", "empty"}:
        genes = pd.Index(values).astype(str).unique()
        if not (known := genes.isin(names)).all():
            raise _missing(genes[~known], names, "adata.raw.var_names" if counts.use_raw else "adata.var_names", "")
        return names.isin(genes)
    mask = _booleans(values, "mask_var", "Give one boolean for each gene, or gene names such as adata.var_names[:100].")
    if len(mask) == len(names):
        return mask
    if len(mask) == counts.adata.n_vars:
        return _onto_raw(counts, mask)
    raise ValueError(f"mask_var has {len(mask):,} values, but {counts.label} has {len(names):,} genes.")


def _mask_from_column(counts: Counts, column: str) -> np.ndarray:
    tables = _tables(counts)
    if not any(column in table.columns for table in tables):
        advice = "To choose genes by name, give a list of names." if column in counts.var_names else ""
        raise unknown(
            "column", column, [c for table in tables for c in table.columns], where="adata.var", advice=advice
        )
    own, *newer = (
        _booleans(read_column(table, column, where="adata.var"), f'adata.var["{column}"]', "Name a boolean column.")
        if column in table.columns
        else None
        for table in tables
    )
    if not newer or newer[0] is None:
        return np.asarray(own)
    # `.raw` has a snapshot of the column over more genes. It stands unless the column has changed since.
    current = _onto_raw(counts, newer[0])
    unchanged = own is not None and (own == current)[counts.var_names.isin(counts.adata.var_names)].all()
    return np.asarray(own) if unchanged else current


def _onto_raw(counts: Counts, mask: np.ndarray) -> np.ndarray:
    genes = counts.adata.var_names.astype(str)[mask]
    _require_unique(genes)
    return np.isin(np.arange(counts.matrix.shape[1]), locate(genes, counts.var_names, where="adata.raw.var_names"))


def _booleans(values: pd.Series, label: str, advice: str) -> np.ndarray:
    known = values.dropna().astype(object)
    if pd.api.types.infer_dtype(known) not in {"boolean", "empty"}:
        example = next(value for value in known if not isinstance(value, bool | np.bool_))
        raise TypeError(f"{label} holds values such as {example!r}, not True and False. {advice}")
    mask = np.zeros(len(values), dtype=bool)
    mask[known.index] = known.to_numpy(dtype=bool)
    return mask

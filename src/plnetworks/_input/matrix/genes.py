"""Which genes enter the networks."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..._log import info, warn
from ..._names import SPECIES, listed, unknown
from ..matching import in_other_case, match
from ..tables import in_order_of, read_column, symbols_or_names, text_columns
from ..thresholds import ALL_GENES_UP_TO, DEFAULT_GENES, MAX_GENES
from .counts import Counts
from .ranking import rank_genes
from .renamed import by_name

DEFAULT_COLUMN = "network_gene"
#: Where scanpy and Seurat mark highly variable genes.
_VARIABLE = ("highly_variable", "vst.variable", "sct.variable")
_WORDS = {"True": True, "TRUE": True, "False": False, "FALSE": False}


def choose_genes(
    counts: Counts, mask_var: Any, gene_symbols: str | None, groups: np.ndarray, client: Any
) -> np.ndarray:
    """The columns of the chosen genes, ascending. Features that are not RNA are there only if `mask_var` has them."""
    names = counts.var_names
    if mask_var is None and any(DEFAULT_COLUMN in table.columns for table in _tables(counts)):
        mask_var = DEFAULT_COLUMN
    if mask_var is not None:
        columns = np.flatnonzero(gene_mask(counts, mask_var, gene_symbols))
    elif counts.rna.sum() <= ALL_GENES_UP_TO:
        columns = np.flatnonzero(counts.rna)
    else:
        columns = np.sort(rank_genes(counts, groups, client=client)[:DEFAULT_GENES])
        info(f"    using the {len(columns)} of {len(names):,} genes that vary most within the groups; see mask_var")

    for column in (c for c in _VARIABLE if mask_var is None and c in counts.adata.var.columns):
        marks = (
            read_column(counts.adata.var, column, where="adata.var").astype(str).str.lower().isin(["true", "1", "1.0"])
        )
        if marks.any() and set(counts.adata.var_names[marks]) != set(names[columns]):
            warn(
                f"The {marks.sum():,} genes marked in adata.var[{column!r}] were not used: the default takes "
                f"{len(columns)} by its own rule. To fit the marked ones, pass mask_var={column!r}. To keep to the "
                "default without this warning, run pp.select_genes first."
            )
            break
    advice = "Choose genes with mask_var, or with pp.select_genes."
    if len(columns) < 2:
        raise ValueError(f"A network needs at least 2 genes, but the choice holds {len(columns)}. {advice}")
    if len(columns) > MAX_GENES:
        pairs = len(columns) * (len(columns) - 1) // 2
        raise ValueError(
            f"{len(columns):,} genes are chosen, which makes {pairs:,} pairs. The limit is {MAX_GENES:,} genes, more "
            f"than a cell type expresses. {advice} "
            "For every expressed gene, pass that n_top_genes=None, min_fraction=0.05."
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
    genes = genes[np.argsort(~genes.str.casefold().isin(names.astype(str).str.casefold()), kind="stable")]
    return unknown("gene", genes[0], names, where=where, advice=advice, also=genes[1:])


def _require_unique(genes: pd.Index) -> None:
    if not genes.is_unique:
        raise ValueError(
            f"Several of the chosen genes have the same name: {listed(genes[genes.duplicated()].unique())}. "
            "Call adata.var_names_make_unique() first. If the counts are in .raw, call it on adata.raw.to_adata(), "
            "and fit that."
        )


def _tables(counts: Counts) -> list[Any]:
    return [counts.var, counts.adata.var] if counts.use_raw else [counts.adata.var]


def symbols_of(counts: Counts, gene_symbols: str | None) -> pd.Index:
    """The symbol of each column of the matrix, or its name where it has none."""
    names = counts.var_names
    if gene_symbols is None:
        return names
    if gene_symbols in counts.var.columns:
        symbols = read_column(counts.var, gene_symbols, where="adata.var")
    else:
        symbols = read_column(counts.adata.var, gene_symbols, where="adata.var")
        symbols = symbols.reindex(by_name(names, counts.adata.var_names.astype(str), pd.DataFrame()))
    return pd.Index(symbols_or_names(symbols, names))


def under_names(table: pd.DataFrame, genes: pd.Index, symbols: pd.Index) -> pd.DataFrame:
    """A genes x genes table with symbols replaced by names. A symbol that genes share stands for each of them."""
    for _ in range(2):
        rows, found = match(table.index, genes, symbols)
        for gene, row in in_other_case(symbols.delete(found), table.index)[:1]:
            raise ValueError(f"p0 lacks a gene: the letter case differs between {gene!r} and {row!r}. {SPECIES}")
        # A gene's own row goes before that of its symbol.
        own = table.index[rows].astype(str) == genes[found]
        kept = own | ~np.isin(found, found[own])
        table = table.iloc[rows[kept]].set_axis(genes[found[kept]]).T
    return table


def gene_mask(counts: Counts, given: Any, gene_symbols: str | None, *, option: str = "mask_var") -> np.ndarray:
    """The columns that an option marks: by a column of `var`, by booleans, or by names and symbols."""
    if isinstance(given, str):
        return _mask_from_column(counts, given)
    if not pd.api.types.is_list_like(given) or getattr(given, "ndim", 1) != 1:
        raise TypeError(f"{option} takes a column of adata.var, one boolean for each gene, or a list of gene names.")
    names = counts.var_names
    values = pd.Series(list(in_order_of(given, names)), dtype=object)
    if pd.api.types.infer_dtype(values) in {"string", "empty"}:
        genes, symbols = pd.Index(values).astype(str).unique(), symbols_of(counts, gene_symbols)
        wanted, found = np.hstack([match(genes, names), match(genes, symbols)])
        if len(lost := genes.delete(wanted)):
            where = "adata.raw.var" if counts.use_raw else "adata.var"
            where += "_names" if gene_symbols is None else f"[{gene_symbols!r}]"
            ways = [
                f"To name genes by adata.var[{column!r}], pass gene_symbols={column!r}."
                for column, values in text_columns(counts.var).items()
                if gene_symbols is None and genes.isin(values).any()
            ]
            raise _missing(lost, symbols, where, "".join(ways[:1]))
        return np.isin(np.arange(len(names)), found)
    advice = "Give one boolean for each gene, or gene names such as adata.var_names[:100]."
    if len(values) not in {len(names), counts.adata.n_vars}:
        _booleans(values, option, advice)
        raise ValueError(f"{option} has {len(values):,} values, but {counts.label} has {len(names):,} genes.")
    mask = _booleans(values, option, advice)
    return mask if len(mask) == len(names) else _onto_raw(counts, mask)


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
    # R writes its logicals as text in some converters, and h5ad does so with a boolean column that has gaps.
    known = values.dropna().astype(object).map(lambda value: _WORDS.get(value, value))
    for odd in [value for value in known.unique() if not isinstance(value, Real | np.bool_) or value not in (0, 1)][:1]:
        raise TypeError(f"{label} holds values such as {odd!r}, not True and False, or 1 and 0. {advice}")
    mask = np.zeros(len(values), dtype=bool)
    mask[known.index] = known.to_numpy(dtype=bool)
    return mask

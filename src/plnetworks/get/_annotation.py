"""What `adata.var` says about the genes of a fit, some of which it may no longer hold, or hold under other names."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._input.matrix.renamed import by_name, by_position
from .._input.tables import raw_names, read_column, symbols_or_names
from .._log import warn
from .._names import listed, unknown
from .._store.fit import Stored, fits_in


@dataclass(frozen=True)
class GeneNames:
    """What a fit's genes are called in tables, and in arguments. Each index has an entry for each gene, in order."""

    #: The names at the fit.
    fitted: pd.Index
    #: The symbols, which may repeat. A gene that has none has its name at the fit.
    symbols: pd.Index
    #: The symbols made distinct: genes that share one are "SYMBOL (name at the fit)".
    shown: pd.Index
    key: str

    def find(self, genes: Iterable[object]) -> np.ndarray:
        """Each gene's position, or -1, by what it is shown as or its name at the fit. A shared symbol is an error."""
        asked = pd.Index([str(gene) for gene in genes], dtype=object)
        found = self.shown.get_indexer(asked)
        found = np.where(found < 0, self.fitted.get_indexer(asked), found)
        for symbol in asked[(found < 0) & asked.isin(self.symbols)][:1]:
            raise ValueError(
                f"Several genes of the fit have the symbol {symbol!r}. "
                f"Name one of {listed(self.shown[self.symbols == symbol])}."
            )
        return found

    def positions(self, genes: Iterable[object]) -> np.ndarray:
        """As `find`, but a gene that is not in the fit is an error."""
        genes = list(genes)
        if ((found := self.find(genes)) < 0).any():
            advice = "If it is a symbol, pass gene_symbols=." if self.shown.equals(self.fitted) else ""
            raise unknown("gene", genes[found.argmin()], self.shown, where=f"adata.uns[{self.key!r}]", advice=advice)
        return found

    def some(self, genes: Iterable[object] | None) -> np.ndarray:
        """The positions for an option `genes`: one name, several, or `None` for all."""
        if genes is None:
            return np.arange(len(self.fitted))
        return pd.unique(self.positions(genes if pd.api.types.is_list_like(genes) else [genes]))

    def named(self, frame: pd.DataFrame, columns: Iterable[str] = ("source", "target")) -> pd.DataFrame:
        """A table with the gene positions in some columns turned into what the genes are shown as."""
        return frame.assign(**{column: self.shown.take(frame[column].to_numpy()) for column in columns})


def gene_names(adata: AnnData, stored: Stored, gene_symbols: str | None) -> GeneNames:
    """The names of a fit's genes under the option `gene_symbols`."""
    if gene_symbols is None:
        return GeneNames(stored.genes, stored.genes, stored.genes, stored.key)
    labels = gene_labels(adata, stored.genes, gene_symbols)
    symbols = pd.Index(list(labels.values()))
    shared = symbols.duplicated(keep=False)
    shown = [
        f"{s} ({gene})" if twice and s != gene else s for (gene, s), twice in zip(labels.items(), shared, strict=True)
    ]
    return GeneNames(stored.genes, symbols, pd.Index(shown), stored.key)


def gene_labels(adata: AnnData, genes: Iterable[str], gene_symbols: str | None) -> dict[str, str]:
    """Each gene's symbol, or its name where it has none."""
    if gene_symbols is None:
        return {gene: gene for gene in genes}
    symbols = gene_values(adata, genes, gene_symbols)
    return dict(zip(symbols.index, symbols_or_names(symbols, symbols.index), strict=True))


def gene_values(adata: AnnData, genes: Iterable[str], column: str, *, advice: str = "") -> pd.Series:
    """A column of `var`, or else of `raw.var`, for some genes. It is missing for a gene that neither holds."""
    wanted = pd.Index(list(genes))
    tables: list[tuple[Any, pd.Index]] = [(adata.var, adata.var_names.astype(str))]
    tables += [] if adata.raw is None else [(adata.raw.var, raw_names(adata))]
    tables = [(var, names) for var, names in tables if pd.api.types.is_hashable(column) and column in var.columns]
    if not tables:
        raise unknown("column", column, adata.var.columns, where="adata.var", advice=advice)

    rows, start = np.full(len(wanted), -1), 0
    for var, names in tables:
        found = by_name(wanted, names, var)
        rows, start = np.where((rows < 0) & (found >= 0), start + found, rows), start + len(names)
    if (rows < 0).any():
        rows = _renamed(adata, wanted, rows, len(tables[0][1]))
    parts = [read_column(var, column, where="adata.var") for var, _ in tables]
    values = pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)
    return values.reindex(rows).set_axis(wanted)


def _renamed(adata: AnnData, genes: pd.Index, rows: np.ndarray, n_vars: int) -> np.ndarray:
    """The rows of `var` for genes that are not all there by name, with a warning if they seem to have been renamed."""
    lost = listed(genes[rows < 0], 3)
    keep = 'Keep the old names in a column, as by adata.var["id"] = adata.var_names before renaming, or fit again.'
    for stored in (fit for fit in fits_in(adata) if genes.isin(fit.genes).all()):
        found = by_name(stored.genes, adata.var_names.astype(str), adata.var)
        found = by_position(found, stored.params.get("columns"), n_vars, stored.params)
        if (found >= 0).all() and n_vars == adata.n_vars:
            warn(
                f"adata.var no longer has {lost}, so the genes seem to have been renamed since the fit. They were "
                f"matched by position, which is right unless they were also reordered. {keep}"
            )
            return found[stored.genes.get_indexer(genes)]
    if (rows < 0).all():
        warn(f"adata.var has none of these genes of the fit: {lost}. They were removed or renamed since. {keep}")
    return rows

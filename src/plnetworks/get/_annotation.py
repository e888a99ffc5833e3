"""What `adata.var` says about the genes of a fit, some of which it may no longer hold."""

from collections.abc import Iterable

import pandas as pd
from anndata import AnnData

from .._names import unknown


def gene_values(adata: AnnData, genes: Iterable[str], column: str, *, advice: str = "") -> pd.Series:
    """A column of `var`, or else of `raw.var`, for some genes. It is missing for a gene that neither holds."""
    tables = [adata.var] if adata.raw is None else [adata.var, adata.raw.var]
    found = [table[column] for table in tables if column in table]
    if not found:
        raise unknown("column", column, adata.var.columns, where="adata.var", advice=advice)
    values = pd.concat([part for part in found if len(part)] or found)
    return values[~values.index.duplicated()].reindex(list(genes))


def gene_labels(adata: AnnData, genes: Iterable[str], gene_symbols: str | None) -> dict[str, str]:
    """Each gene's symbol, or its name where it has none."""
    if gene_symbols is None:
        return {gene: gene for gene in genes}
    symbols = gene_values(adata, genes, gene_symbols)
    return {gene: gene if pd.isna(symbol) or symbol == "" else str(symbol) for gene, symbol in symbols.items()}

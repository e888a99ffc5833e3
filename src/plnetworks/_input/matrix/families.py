"""Genes that `pp.select_genes` is told to keep or to leave out: by name, by mask, or by family."""

from typing import Any

import numpy as np
import pandas as pd

from ..._log import warn
from .counts import Counts
from .genes import gene_mask, symbols_of

#: Symbols, in any case. The kinases RPS6K* and the like are not ribosomal proteins.
FAMILIES = {
    "ribosomal": r"RP[LS]\d+(?!\d|K|BP)[A-Z]{0,2}\d?|RPLP[0-2]|RPSA|FAU|UBA52",
    "mitochondrial": r"MT[-:].+",
}


def marked_genes(counts: Counts, option: str, given: Any, gene_symbols: str | None, *, lenient: bool) -> np.ndarray:
    """A mask over the matrix's columns. With `lenient`, a list may hold unknown genes beside known ones."""
    names, symbols = counts.var_names, symbols_of(counts, gene_symbols)
    mask = np.zeros(len(names), dtype=bool)
    if given is None:
        return mask
    if isinstance(given, str) and given not in [*counts.var.columns, *counts.adata.var.columns]:
        given = [given]
    if not pd.api.types.is_list_like(given) or not all(isinstance(item, str) for item in given):
        return gene_mask(counts, given, gene_symbols, option=option)

    items = pd.Index(list(given), dtype=object)
    for family in items[items.isin(FAMILIES)]:
        members = np.asarray(symbols.str.fullmatch(FAMILIES[family], case=False), dtype=bool)
        if not members.any():
            warn(f"{option}={family!r} matches no gene. If the genes are named by IDs, pass gene_symbols=.")
        mask |= members
    genes = items[~items.isin(FAMILIES)]
    known = genes.isin(names) | genes.isin(symbols)
    return mask | gene_mask(counts, genes[known] if lenient and known.any() else genes, gene_symbols, option=option)

"""Genes that `pp.select_genes` is told to keep or to leave out: by name, by mask, or by family."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ..._log import warn
from ..matching import are_ids, match
from ..tables import read_column
from .counts import Counts
from .genes import gene_mask, symbols_of

_RIBOSOMAL = r"RP[LS]\d+(?!\d|K|BP)[A-Z]{0,2}\d?|RPLP[0-2]|RPSA|FAU|UBA52"
#: A pseudogene is its parent, P and a number. So are CASP1 and FOXP3: the parent must end in a digit, or be one of the
#: abundant genes that have many copies.
_PARENTS = (
    r"[A-Z][A-Z0-9]+\d|RP[LS]\d+[ALXY]L?|RPSA|MT(?:CYB|ND4L)|FTL|FAU|GAPDH|ACTB|TUBB|TUBA1[A-C]|PTMA|PPIA"
    r"|LDH[AB]|TMSB4X"
    r"|YWHA[BEQZ]|H3F3[AB]|H2AFZ|NACA|EEF1[DG]|EIF[345][A-Z]|HNRNP[CKLM]|UB[BC]|SET|NCL|PKM|VIM|COX\d[A-C]|SNRP[CEFG]"
    r"|RN7S[KL]|RNA[-\d]+S|ATP5[A-Z]{1,2}|NDUF[A-Z]\d+|OSTC|DUT|TXN|MIF|PSM[A-E]\d|H3"
)
#: Symbols, in any case. The kinases RPS6K* and the like are not ribosomal proteins.
FAMILIES = {
    "ribosomal": rf"(?:{_RIBOSOMAL})(?:P\d+|-PS\d*)?",
    "mitochondrial": r"MT[-:].+",
    # MTRNR2L* are copies of the mitochondrial 16S in the nucleus. Gm42418 and AY036118 overlap the mouse's 45S.
    "rrna": r"RNA?(?:5S|5[-._]8S|18S|28S|45S)(?:[NP]?\d+|-.+)?|MT[-:]?RNR[12](?:L\d+)?|RDN\d+(?:[-.]\d)?"
    r"|Gm42418|AY036118|X?[\d._]+S[-_]?rRNA.*",
    "pseudogenes": rf"(?:{_PARENTS})P\d+|.+-PS\d*|MTRNR2L\d+",
}
#: The words by which a column of biotypes marks a family.
_BIOTYPES = {"rrna": "rrna", "pseudogenes": "pseudogene"}
_SPELLINGS = {family: family for family in FAMILIES} | {"pseudogene": "pseudogenes"}


def members(family: str, symbols: pd.Index) -> np.ndarray:
    """A mask of the symbols that belong to a family."""
    pattern = re.compile(FAMILIES[family], re.IGNORECASE)
    return np.array([pattern.fullmatch(symbol) is not None for symbol in symbols], dtype=bool)


def likely_symbols(counts: Counts, gene_symbols: str | None) -> str | None:
    """The column of `var` that holds symbols: the one given, or for genes named by IDs one that is called so."""
    if gene_symbols is not None or not are_ids(counts.var_names):
        return gene_symbols
    columns = [*counts.var.columns.drop_duplicates(keep=False), *counts.adata.var.columns.drop_duplicates(keep=False)]
    return next((name for name in columns if re.search(r"symbol|(gene|feature).?names?$", str(name).lower())), None)


def _by_biotype(counts: Counts, family: str) -> np.ndarray:
    mask = np.zeros(len(counts.var_names), dtype=bool)
    for name in counts.var.columns.drop_duplicates(keep=False) if family in _BIOTYPES else []:
        if re.search(r"biotype|(gene|feature).?type", str(name).lower()):
            labels = read_column(counts.var, name, where="adata.var").astype(object).map(str).str.lower()
            mask |= labels.str.contains(_BIOTYPES[family], na=False).to_numpy(dtype=bool)
    return mask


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
    words = items.str.lower().isin(_SPELLINGS)
    for word in items[words]:
        family = _SPELLINGS[word.lower()]
        found = members(family, symbols) | _by_biotype(counts, family)
        # Many references have no rRNA and no pseudogenes, which is no fault where the genes have symbols.
        if not found.any() and (family not in _BIOTYPES or are_ids(symbols)):
            warn(f"{option}={word!r} matches no gene. If the genes are named by IDs, pass gene_symbols=.")
        mask |= found
    genes = items[~words]
    known = np.isin(np.arange(len(genes)), match(genes, names, symbols)[0])
    # A name that is there in another letter case is a slip, and no gene that the data lack.
    known |= genes.str.casefold().isin(symbols.str.casefold())
    return mask | gene_mask(counts, genes[known] if lenient and known.any() else genes, gene_symbols, option=option)

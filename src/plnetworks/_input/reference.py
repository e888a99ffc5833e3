"""Find the genes of a reference fit in other data."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._names import listed
from .gene_sets import _ID
from .matrix.counts import Counts
from .matrix.genes import symbols_of
from .matrix.renamed import by_name
from .tables import read_column

#: The data must have this share of the reference's genes, or else this many of them.
_LEAST_SHARE, _PLENTY = 1 / 3, 200


class Match(NamedTuple):
    """Where the reference's genes are."""

    #: For each gene of the reference, its column in the counts, or -1. No column occurs twice.
    columns: np.ndarray
    #: Sentences on the genes that were not found.
    notes: list[str]


def match_genes(counts: Counts, genes: pd.Index, var: Any, gene_symbols: str | None = None) -> Match:
    """Match a reference's `genes` to the RNA features of `counts`, or raise an error that says why too few match.

    The reference's genes go by their names, or by any text column of its `var`. Those of the counts go by their names,
    or by the column `gene_symbols`. The pairing that finds the most genes is taken. Ensembl's version numbers are
    ignored, and a name that several genes have, on either side, matches none.
    """
    ours = [counts.var_names] if gene_symbols is None else [counts.var_names, symbols_of(counts, gene_symbols)]
    theirs = [genes]
    rows = by_name(genes, var.index.astype(str), var) if len(var.index) else np.full(len(genes), -1)
    if (rows >= 0).any():
        tables = [var.index, *(values for _, values in _text_columns(var))]
        theirs += [values.astype(object).take(rows).where(rows >= 0) for values in tables]
    pairings = [(_positions(wanted, names, counts.rna), wanted, names) for wanted in theirs for names in ours]
    columns, wanted, names = max(pairings, key=lambda pairing: (pairing[0] >= 0).sum())
    found = int((columns >= 0).sum())
    if found == len(genes):
        return Match(columns, [])

    _refuse_other_case(theirs, ours, found)
    if found < (least := max(2, min(np.ceil(_LEAST_SHARE * len(genes)), _PLENTY))):
        raise ValueError(
            f"adata has only {found:,} of the reference's {len(genes):,} genes, and {least:.0f} are needed. "
            + _way_out(counts, theirs, ours[-1], least)
        )
    lost = genes[columns < 0]
    notes = [f"adata lacks {len(lost):,} of the reference's {len(genes):,} genes: {listed(lost, 5)}."]
    if len(unclear := wanted[(columns < 0) & wanted.isin(names[counts.rna])].unique()):
        notes.append(f"Among them are names that several genes share, which cannot be matched: {listed(unclear, 5)}.")
    return Match(columns, notes)


def _text_columns(var: Any) -> Iterator[tuple[str, pd.Index]]:
    for column in var.columns[~var.columns.duplicated(keep=False)]:
        if (values := read_column(var, column, where="var")).dtype.kind in "OUT":
            yield column, pd.Index(values.astype(object))


def _plain(names: pd.Index) -> pd.Index:
    texts = pd.Index([name if isinstance(name, str) else "" for name in names], dtype=object)
    return texts.str.replace(r"^(ENS[A-Z]*G\d+)\.\d+$", r"\1", regex=True)


def _positions(wanted: pd.Index, names: pd.Index, usable: np.ndarray) -> np.ndarray:
    """Each wanted name's position among the usable `names`, or -1."""
    columns = np.flatnonzero(usable)
    wanted, names = pd.Index(wanted, dtype=object), pd.Index(names, dtype=object)[columns]
    if not wanted.isin(names).all():
        wanted, names = _plain(wanted), _plain(names)
    single = ~names.duplicated(keep=False) & (names != "")
    found = np.r_[columns[single], -1][names[single].get_indexer(wanted)]
    return np.where(wanted.duplicated(keep=False), -1, found)


def _refuse_other_case(theirs: list[pd.Index], ours: list[pd.Index], found: int) -> None:
    """A few symbols, such as C3, are alike in mouse and man. So what counts is whether most differ."""
    for names in map(_plain, ours):
        spelled = dict(zip(names.str.casefold(), names, strict=True))
        for wanted in (_plain(each).unique() for each in theirs):
            near = [name for name in wanted[~wanted.isin(names)] if name and name.casefold() in spelled]
            if len(near) > found:
                raise ValueError(
                    f"The genes of adata differ in letter case from the reference's: {spelled[near[0].casefold()]!r} "
                    f"against {near[0]!r}. Human symbols are in upper case and mouse symbols are not, so these may be "
                    "two species. Put each gene's orthologue in a column of adata.var, and pass that as gene_symbols=. "
                    "Changing the case, as with adata.var_names.str.upper(), gets most of them right."
                )


def _way_out(counts: Counts, theirs: list[pd.Index], names: pd.Index, least: float) -> str:
    here, there = (_plain(each).str.fullmatch(_ID).mean() > 0.5 for each in (names, theirs[0]))
    kinds = "" if here == there else ": IDs against symbols" if here else ": symbols against IDs"
    both = f"It has names such as {names[0]!r}, and the reference such as {theirs[0][0]!r}{kinds}."
    for column, values in _text_columns(counts.var):
        if any((_positions(wanted, values, counts.rna) >= 0).sum() >= least for wanted in theirs):
            return f"{both} adata.var[{column!r}] names them as the reference does: pass gene_symbols={column!r}."
    if kinds:
        return f"{both} Put the {'IDs' if there else 'symbols'} in a column of adata.var, and pass it as gene_symbols=."
    if names[counts.rna & names.duplicated(keep=False)].isin(theirs[0]).any():
        return "Names that several genes share cannot be matched. Call adata.var_names_make_unique() first."
    return f"{both} Use the counts from before genes were filtered, or fit the reference on genes that both have."

"""Find the genes of a reference fit in other data."""

from typing import Any

import numpy as np
import pandas as pd

from .._names import SPECIES, listed
from .matching import are_ids, are_row_numbers, in_other_case, kinds, match, texts
from .matrix.counts import Counts
from .matrix.genes import symbols_of
from .matrix.ranking import survey
from .matrix.renamed import by_name
from .tables import text_columns

#: The data must have this share of the reference's genes, or else this many of them.
_LEAST_SHARE, _PLENTY = 1 / 3, 200


def match_genes(
    counts: Counts, genes: pd.Index, var: Any, gene_symbols: str | None = None, client: Any = None
) -> tuple[np.ndarray, list[str]]:
    """Each of a reference's `genes` as a column of `counts` or -1, and sentences on those. Too few are an error.

    The reference's genes go by their names, or by any text column of its `var`. Those of the counts go by their names,
    or by the column `gene_symbols`. The pairing that finds the most genes is taken. Row numbers are no names, and a
    name that several genes have matches none. A gene with no counts at all is missing, since tools pad with zeros.
    """
    ours = [counts.var_names] if gene_symbols is None else [symbols_of(counts, gene_symbols), counts.var_names]
    theirs, rows = [genes], by_name(genes, var.index.astype(str), var)
    if (rows >= 0).any():
        columns = [var.index, *text_columns(var, also=gene_symbols).values()]
        theirs += [texts(values).take(rows).where(rows >= 0, "") for values in columns]
    if var is not counts.adata.var:
        ours += text_columns(counts.var).values() if are_row_numbers(ours[0]) else []
        ours, theirs = ([names for names in side if not are_row_numbers(names)] for side in (ours, theirs))
    pairings = [(_positions(wanted, names, counts.rna), wanted, names) for names in ours for wanted in theirs]
    found, wanted, names = max(pairings, key=lambda pairing: (pairing[0] >= 0).sum(), default=(rows[:0], genes, genes))
    least, matched = max(2, min(np.ceil(_LEAST_SHARE * len(genes)), _PLENTY)), (found >= 0).sum()
    # A few symbols, such as C3, are alike in mouse and man. So what counts is whether most differ.
    for near in (in_other_case(a, b) for a in theirs for b in ours if 2 * matched < len(genes)):
        if len(set(near)) > matched:
            raise ValueError(
                f"The genes of adata differ in letter case from the reference's: {near[0][1]!r} against "
                f"{near[0][0]!r}. {SPECIES} Put the new names in a column of adata.var, and pass it as gene_symbols=."
            )
    if matched < least:
        raise ValueError(
            f"adata has only {matched:,} of the reference's {len(genes):,} genes, and {least:.0f} are needed. "
            + _way_out(counts, genes, theirs, ours[0] if ours else counts.var_names, least)
        )
    notes, lost = [], genes[found < 0]
    if len(lost):
        notes.append(f"adata lacks {len(lost):,} of the reference's {len(genes):,} genes: {listed(lost, 5)}.")
    if len(unclear := wanted[(found < 0) & (wanted != "") & wanted.isin(names[counts.rna])].unique()):
        notes.append(f"Among them are names that several genes share, which cannot be matched: {listed(unclear, 5)}.")
    if (zero := (found >= 0) & (survey(counts, client).fraction[found] == 0)).any():
        notes.append(
            f"adata has zero counts in every cell for {zero.sum():,} of the reference's {len(genes):,} genes, which "
            f"count as missing: {listed(genes[zero], 5)}."
        )
        if matched - zero.sum() < least:
            raise ValueError(f"{notes[-1]} That leaves too few. Fit the reference on genes that both have.")
    return np.where(zero, -1, found), notes


def _positions(wanted: pd.Index, names: pd.Index, usable: np.ndarray) -> np.ndarray:
    """Each wanted name's position among the usable `names`, or -1 unless they match one to one."""
    found = np.full(len(wanted), -1)
    # Repeated names go first: a column of biotypes would match every gene with every other.
    if (single := ~wanted.duplicated(keep=False)).any():
        i, j = match(wanted.where(single, ""), names.where(usable, ""))
        alone = (np.bincount(i)[i] == 1) & (np.bincount(j)[j] == 1)
        found[i[alone]] = j[alone]
    return found


def _way_out(counts: Counts, genes: pd.Index, theirs: list[pd.Index], names: pd.Index, least: float) -> str:
    unlike = kinds(names, genes)
    both = f"It has names such as {names[0]!r}, and the reference such as {genes[0]!r}{unlike}."
    for column, values in text_columns(counts.var).items():
        if any((_positions(wanted, values, counts.rna) >= 0).sum() >= least for wanted in theirs):
            return f"{both} adata.var[{column!r}] names them as the reference does: pass gene_symbols={column!r}."
    if are_row_numbers(counts.var_names) or are_row_numbers(genes):
        return f"{both} Row numbers do not tell which gene is which. Put the genes' names in a column of each var."
    if unlike:
        lacking = "symbols" if are_ids(names) else "IDs"
        return f"{both} Put the {lacking} in a column of adata.var, and pass it as gene_symbols=."
    if names[counts.rna & names.duplicated(keep=False)].isin(genes).any():
        return "Names that several genes share cannot be matched. Call adata.var_names_make_unique() first."
    return f"{both} Use the counts from before genes were filtered, or fit the reference on genes that both have."

"""The user's gene sets, as positions among some genes and a weight for each."""

import os
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from .._names import SPECIES, listed
from .matching import are_ids, are_row_numbers, in_other_case, kinds, match, texts, unversioned
from .set_forms import long_table

#: What `gene_sets=` takes.
GeneSets: TypeAlias = Mapping[Any, Any] | pd.DataFrame | str | os.PathLike[str]


class GeneSet(NamedTuple):
    """The members of a set that were found, in the order in which they were given."""

    #: Positions among the genes that the set was matched against.
    genes: np.ndarray
    #: Never 0, and negative for a gene that is expected to fall as the others rise. 1 where none was given.
    weights: np.ndarray


def read_gene_sets(
    given: GeneSets,
    genes: pd.Index,
    symbols: pd.Index | None = None,
    *,
    min_genes: int = 2,
    where: str = "the fit",
    signed: bool = True,
    measured: Iterable[str] | None = None,
) -> tuple[dict[str, GeneSet], list[str]]:
    """The sets that have at least `min_genes` of the `genes`, and sentences for a warning about what was left out.

    A member is looked up among the `symbols` (one for each gene) and then among the `genes`. A symbol that several
    genes share stands for them all, and "SYMBOL (gene)" for one. A gene that is listed twice in a set counts once, and
    if `signed`, one with the weight 0 not at all. `where` says in messages whose genes these are. `measured` are the
    names and symbols of all genes of the data: a set that has most of its members elsewhere is spoken of.
    """
    genes = texts(genes)
    symbols = genes if symbols is None else texts(symbols)
    namings = [symbols] if symbols.equals(genes) else [symbols, symbols + " (" + genes + ")", genes]
    known = symbols.append([genes, texts([] if measured is None else measured)]).unique()
    table = long_table(given, {*known, *unversioned(known)}, signed=signed)
    names, table = table["source"].unique().tolist(), table[(table["weight"] != 0) & (table["target"] != "")]
    table = _unpacked(table, known, signed)
    codes, members = pd.factorize(table["target"])
    if are_row_numbers(genes):  # an Entrez ID must not be taken for one
        numbers = pd.to_numeric(members, errors="coerce")
        namings = namings[:2] if len(namings) > 1 or not numbers.max() > 2 * max(map(int, genes)) else [genes[:0]]
    wanted, positions = match(members, *namings)
    missing = members.delete(wanted)
    notes = _other_case(missing, symbols.append(genes), len(members) - len(missing), where)

    found = table.assign(code=codes).merge(pd.DataFrame({"code": wanted, "gene": positions}), on="code")
    signs = found.assign(up=found["weight"] > 0).drop_duplicates(["source", "gene", "up"])
    for name, gene in signs.loc[signs.duplicated(["source", "gene"]), ["source", "target"]].to_numpy()[:1]:
        raise ValueError(f"The gene set {name!r} lists {gene!r} twice, with opposite signs. Keep one, or drop both.")
    rows, positions, weights = signs.groupby("source").indices, signs["gene"].to_numpy(), signs["weight"].to_numpy()
    sets = {
        name: GeneSet(positions[rows[name]], weights[rows[name]])
        for name in names
        if len(rows.get(name, ())) >= max(min_genes, 1)
    }
    enough = {1: "one gene", 2: "two genes"}.get(min_genes, f"{min_genes} genes")
    if not sets:
        raise ValueError(f"None of the gene_sets has {enough} of {where}. {_why_none(missing, symbols, where)}")
    if small := [name for name in names if name not in sets]:
        notes.append(f"Left out {len(small):,} of the gene sets, with fewer than {enough} of {where}: {listed(small)}.")
    if measured is not None:
        notes += _mostly_missing(table.assign(found=np.isin(codes, match(members, known, *namings)[0])), list(sets))
    return sets, notes


def _unpacked(table: pd.DataFrame, known: pd.Index, signed: bool) -> pd.DataFrame:
    """The table with a row for each gene of "A, B" or "A;B", and with UCell's "A+" and "B-" as signs."""
    odd = pd.Index(table["target"].unique(), dtype=object).difference(known)
    if len(lists := odd[odd.str.contains(r"[;/]|,(?!\d)|,.*,")]):
        table = table.assign(target=[re.split(r"\s*[,;/]\s*", x) if x in lists else x for x in table["target"]])
        table = table.explode("target").query("target != ''")
    marked = table["target"].str.endswith(("+", "-")) & ~table["target"].isin(known)
    falls = marked & table["target"].str.endswith("-") & signed
    return table.assign(
        target=table["target"].mask(marked, table["target"].str[:-1]), weight=table["weight"] * (1 - 2 * falls)
    )


def _mostly_missing(table: pd.DataFrame, names: list[str]) -> list[str]:
    shares = table.groupby("source")["found"].mean()[names]
    if not len(poor := shares.index[shares < 0.5]):
        return []
    first = table[table["source"] == poor[0]].drop_duplicates("target")
    return [
        f"adata lacks most genes of {len(poor):,} of the gene sets, or has no counts of them, so the rest stand for "
        f"each: {listed(poor, 5)}. The first has {first['found'].sum()} of its {len(first):,}, and not "
        f"{listed(first['target'][~first['found']], 3)}. They may go by other symbols, or have been filtered out."
    ]


def _other_case(missing: pd.Index, known: pd.Index, matched: int, where: str) -> list[str]:
    """Refuse sets that match mainly in another letter case. A few symbols, such as C3, are alike in mouse and man."""
    if not (near := in_other_case(missing, known)):
        return []
    example = f"the sets have {near[0][0]!r} where {where} has {near[0][1]!r}"
    if len(near) > matched:
        raise ValueError(f"The genes in gene_sets differ in letter case from those of {where}: {example}. {SPECIES}")
    return [f"Left out {len(near):,} of the sets' genes that differ only in letter case: {example}."]


def _why_none(missing: pd.Index, known: pd.Index, where: str) -> str:
    if missing.empty:
        return "Pass larger sets."
    unlike = ", which are row numbers" if are_row_numbers(known) else kinds(missing, known)
    column = f"the {'IDs' if are_ids(missing) else 'symbols'}" if unlike else "such names"
    return (
        f"The sets have names such as {missing[0]!r}, and {where} such as {known[0]!r}{unlike}. If a column of "
        f"adata.var holds {column}, pass it as gene_symbols=.{' Or fit these genes, with mask_var.' * (not unlike)}"
    )

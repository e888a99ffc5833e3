"""The user's gene sets, as positions among the genes of a fit."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._model.comparison.correlation import GeneSet
from .._names import listed


def read_gene_sets(given: Any, find: Callable[[Iterable[object]], np.ndarray]) -> tuple[dict[str, GeneSet], list[str]]:
    """The sets that have two genes of the fit or more, and a sentence on the others.

    `find` gives each gene's position, or -1. A gene that is listed twice in a set counts once.
    """
    names, table = _long_table(given)
    table = table.assign(gene=find(table["target"])).query("gene >= 0 and weight != 0")
    table = table.drop_duplicates(["source", "gene"])
    rows, genes, signs = table.groupby("source").indices, table["gene"].to_numpy(), np.sign(table["weight"].to_numpy())
    sets = {name: GeneSet(genes[rows[name]], signs[rows[name]]) for name in names if len(rows.get(name, ())) >= 2}
    if not sets:
        raise ValueError(
            "None of the gene_sets has two genes of the fit. If they are symbols and the fit has IDs, pass "
            "gene_symbols=. Otherwise fit the networks to these genes, with mask_var."
        )
    small = [name for name in names if name not in sets]
    note = f"Left out {len(small):,} of the gene sets, with fewer than two genes of the fit: {listed(small)}."
    return sets, [note] if small else []


def _long_table(given: Any) -> tuple[list[str], pd.DataFrame]:
    """The sets' names in order, and a row for each set and gene, with source, target and weight."""
    if isinstance(given, pd.DataFrame):
        if not {"source", "target"} <= set(given.columns):
            raise ValueError(
                "As a table, gene_sets needs the columns 'source' (the set) and 'target' (the gene), but it has "
                f"{listed(given.columns)}. Rename two of them."
            )
        given = given.dropna(subset=["source", "target"])
        weight = pd.to_numeric(given["weight"], errors="coerce") if "weight" in given else pd.Series(1, given.index)
        if weight.isna().any():
            raise ValueError("The column 'weight' of gene_sets must hold numbers. Fill it in, or drop the column.")
        columns = {end: given[end].astype(str).to_numpy(object) for end in ("source", "target")}
        table = pd.DataFrame(columns).assign(weight=weight.to_numpy(float))
        return list(dict.fromkeys(table["source"])), table
    if not isinstance(given, Mapping | pd.Series) or not all(pd.api.types.is_list_like(v) for _, v in given.items()):
        raise TypeError(
            'gene_sets takes a dict of lists, such as {"MHC II": ["CD74", "HLA-DRA"]}, '
            "or a table with the columns 'source' and 'target'."
        )
    names = pd.Index([str(name) for name, _ in given.items()], dtype=object)
    if names.has_duplicates:
        raise ValueError(f"Several of the gene_sets are called {names[names.duplicated()][0]!r}. Rename one.")
    rows = [(str(name), str(gene)) for name, genes in given.items() for gene in genes]
    return list(names), pd.DataFrame(rows, columns=["source", "target"]).assign(weight=1.0)

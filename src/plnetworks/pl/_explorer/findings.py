"""What the tests and the fit have found, all in one form: tables whose rows are records.

A record is about a pair, a set, a gene or a group. It has an `effect`, whether it is `found`, and as many of the other
columns of `get.differential_edges` as its source gives.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from ... import get
from ..._names import UnknownNameError, unknown
from ...get._catalogue import fit_and_tests, level_estimates, sole_level, tested_sets
from ...get._differential_modules import module_estimates
from .. import _tests
from .._rewiring import REWIRED, changed

_DESIGN = ("condition", "reference", "paired_by", "donor", "covariates", "design", "contrasts", "replicates", "where")
#: For each kind of record, what it is about and the columns that name it.
KINDS: dict[str, tuple[Literal["pair", "set", "gene", "group"], list[str]]] = {
    "module": ("set", ["module"]),
    "gene set": ("set", ["module"]),
    "pair": ("pair", ["source", "target"]),
    "gene's partners": ("gene", ["gene", "partner"]),
    "gene's level": ("gene", ["gene"]),
    "rewired gene": ("gene", ["gene"]),
    "group apart": ("group", ["group"]),
}


@dataclass(frozen=True, eq=False)
class Test:
    """One table of records, the surest first."""

    #: What readers find it by, or None for what the fit itself says of single groups.
    key: str | None
    #: One of `KINDS`.
    kind: str
    #: What the page calls it, and what its effects are differences in.
    name: str
    measure: str
    table: pd.DataFrame
    #: Given the naming columns of some distinct rows, a row for each of them and each group, as `get.edge_estimates`.
    estimates: Callable[[pd.DataFrame], pd.DataFrame] | None = None
    #: The genes of each set.
    sets: dict[str, list[str]] | None = None

    @property
    def found(self) -> pd.DataFrame:
        """The findings."""
        return self.table[self.table["found"]]

    @property
    def each(self) -> bool:
        """Whether every level has records of its own."""
        return self.table.attrs.get("contrasts") == "each"


def stored_tests(adata: AnnData, key: str, asked: str | Sequence[str] | None, fdr: float) -> list[Test]:
    """The tests under some keys of the fit `key`, or all."""
    found = [test for name in fit_and_tests(adata, key) for test in _under(adata, name, fdr, named=name != key)]
    if asked is not None:
        names = [asked] if isinstance(asked, str) else list(dict.fromkeys(asked))
        for name in set(names) - {test.key for test in found}:
            raise unknown("test", name, [test.key for test in found], where=f"adata.uns[{key!r}]")
        found = [test for name in names for test in found if test.key == name]
    # Tests of other sets by one design make the same table of genes, whose findings count once.
    genes = [test for test in found if test.kind == "gene's partners"]
    twins = [other for one, other in combinations(genes, 2) if _same(one.table, other.table)]
    return [test for test in found if test not in twins]


def _same(one: pd.DataFrame, other: pd.DataFrame) -> bool:
    columns = one.columns.intersection(["gene", "contrast", "effect", "pval"])
    return one[columns].equals(other.reindex(columns=columns))


def _under(adata: AnnData, key: str, fdr: float, *, named: bool) -> Iterator[Test]:
    """The tests under one key, as far as they exist."""

    def read(reader: Callable[..., pd.DataFrame], **options: str) -> list[pd.DataFrame]:
        with suppress(UnknownNameError):
            table = reader(adata, key=key, **options).rename(columns={"difference": "effect"})
            if "level" not in table:
                table = table.assign(level=sole_level(adata, key, table.attrs), contrast="")  # saved by release 0.2
            return [table.assign(found=table["pval_adj"] <= fdr)] if len(table) else []
        return []

    def of_sets(rows: pd.DataFrame, measure: str | None) -> pd.DataFrame:
        return module_estimates(adata, list(rows["module"]), measure=measure, key=key)

    def of_pairs(rows: pd.DataFrame) -> pd.DataFrame:
        return get.edge_estimates(adata, list(rows.itertuples(index=False)), key=key)

    prefix, tables = f"{key}: " * named, read(get.differential_modules)
    # A test of modules holds its other measure too, which may have been tested on other sets.
    for other in ("activity", "correlation"):
        tables += read(get.differential_modules, measure=other) if tables and f"{other}_pval_adj" in tables[0] else []
    for table in tables:
        kind, measure = "gene set" if table.attrs["gene_sets"] == "given" else "module", _tests.measure(table.attrs)
        asked = table.attrs.get("measure")
        estimates, sets = partial(of_sets, measure=asked), tested_sets(adata, key, asked)
        yield Test(key, kind, f"{prefix}{kind}s, {measure}", measure, table, estimates, sets)
    for table in (pairs := read(get.differential_edges)):
        measure = _tests.measure(table.attrs)
        yield Test(key, "pair", f"{prefix}pairs, {measure}", measure, table, of_pairs)
    for table in read(get.differential_expression):
        yield Test(key, "gene's level", f"{prefix}genes' levels", "level", table, partial(level_estimates, adata, key))
    for table in read(get.differential_genes):
        # The genes are those of whichever test ran last. A test of pairs with the same design has their evidence.
        measure = "correlation" if "gene_sets" in table.attrs else _tests.measure(table.attrs)
        if "strength_difference" not in table:
            measure = "strength of its links"  # in release 0.2
        alike = any(
            measure == _tests.measure(own.attrs)
            and all(own.attrs.get(name) == table.attrs.get(name) for name in _DESIGN)
            and set(table["gene"]) <= {*own["source"], *own["target"]}
            for own in pairs
        )
        yield Test(key, "gene's partners", f"{prefix}genes' partners", measure, table, of_pairs if alike else None)


def of_the_fit(adata: AnnData, key: str, groups: pd.Index, fdr: float) -> list[Test]:
    """The genes that are rewired in some of these groups, and the groups that stand apart."""
    try:
        genes, apart = get.rewiring(adata, groups.tolist(), key=key), get.deviation(adata, key=key).loc[groups]
    except ValueError:
        return []  # the prior has no coupling
    genes = genes.assign(effect=genes["coupling"], found=genes["probability"] >= REWIRED, level=genes["group"])
    genes = genes.take(np.argsort(-changed(genes["effect"]).to_numpy(), kind="stable"))
    apart = apart.assign(group=groups, effect=apart["deviation"], found=apart["pval_adj"] <= fdr, level=groups)
    genes.attrs = apart.attrs = {"contrasts": "each"}
    coupling = genes.set_index(["gene", "group"])["effect"].rename("estimate")

    def of_genes(rows: pd.DataFrame) -> pd.DataFrame:
        return coupling.reindex(
            pd.MultiIndex.from_product([rows["gene"], groups], names=["gene", "group"])
        ).reset_index()

    return [
        Test(None, "group apart", "whole network", "deviation", apart.reset_index(drop=True)),
        Test(None, "rewired gene", "rewired genes", "coupling", genes, of_genes),
    ]

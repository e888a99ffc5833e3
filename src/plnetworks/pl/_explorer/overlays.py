"""The stored tests, and what the page holds of them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from ... import get
from ..._names import UnknownNameError, unknown
from ...get._catalogue import fit_and_tests, tested_sets
from ...get._differential_modules import module_estimates
from .. import _tests
from .._group_values import level_name
from .arrays import packed, plain, rows_in, sections

_RESULTS = ("difference", "ci_low", "ci_high", "pval", "pval_adj", "value", "reference_value")
_OPTIONS = ("condition", "reference", "paired_by", "covariates", "design", "contrasts", "replicates", "measure")
#: What a pair takes on the page for each comparison, in bytes: its results and its level.
RESULT_BYTES = 8 * (len(_RESULTS) + 1)


@dataclass(frozen=True)
class Test:
    """A stored test of pairs, or of sets of genes."""

    #: What readers find it by.
    key: str
    #: What the page calls it.
    name: str
    table: pd.DataFrame
    #: The table of genes that came with it. It may be empty.
    genes: pd.DataFrame
    #: The genes of each set, or None for a test of pairs.
    sets: dict[str, list[str]] | None

    @property
    def levels(self) -> list[Any]:
        """The levels that have rows of their own, or `[None]` where a pair or set has one row."""
        return sorted(self.table["level"].unique()) if self.table.attrs.get("contrasts") == "each" else [None]


def stored_tests(adata: AnnData, key: str, asked: str | Sequence[str] | None) -> list[Test]:
    """The tests under some keys of the fit `key`, or all."""
    found = [test for name in fit_and_tests(adata, key) for test in _under(adata, name, named=name != key)]
    if asked is None:
        return found
    names = [asked] if isinstance(asked, str) else list(dict.fromkeys(asked))
    for name in set(names) - {test.key for test in found}:
        raise unknown("test of pairs or modules", name, [test.key for test in found], where=f"adata.uns[{key!r}]")
    return [test for name in names for test in found if test.key == name]


def _under(adata: AnnData, key: str, *, named: bool) -> list[Test]:
    """The tests of sets and of pairs under one key, as far as they exist."""
    tables, none = [], pd.DataFrame(columns=["gene", "partner", "level", "difference", "pval", "pval_adj"])
    for read in (get.differential_modules, get.differential_edges):
        with suppress(UnknownNameError):
            tables.append(read(adata, key=key))
    genes = none
    with suppress(UnknownNameError):
        genes = get.differential_genes(adata, key=key)
    # The genes are those of whichever test ran last. A test of pairs with the same options has their evidence.
    alike = [table for table in tables if all(genes.attrs.get(name) == table.attrs.get(name) for name in _OPTIONS)]
    if "strength_difference" not in genes:
        # Release 0.2 had it under this name.
        genes = genes.assign(strength_difference=genes["difference"], difference=np.nan)
    # A test of modules holds its other measure too.
    for other in ("activity", "correlation"):
        if tables and f"{other}_difference" in tables[0]:
            tables.append(get.differential_modules(adata, measure=other, key=key))
    found = []
    for table in (table for table in tables if len(table)):
        of_sets, measure = "gene_sets" in table.attrs, _tests.measure(table.attrs)
        what = f"{'gene sets' if table.attrs['gene_sets'] == 'given' else 'modules'}" if of_sets else f"{measure}s"
        name = f"{key if named else _tests.subject(table.attrs)}: {what}{', activity' * (measure == 'activity')}"
        own = genes if alike and table is alike[-1] else none
        found.append(Test(key, name, table, own, tested_sets(adata, key) if of_sets else None))
    return found


def estimates(adata: AnnData, test: Test, items: Any) -> tuple[pd.DataFrame, np.ndarray]:
    """The test's groups, with their condition, and items x groups: each one's own estimate.

    `items` are the page's pairs, or the names that its sets have in the test.
    """
    if test.sets is None:
        tested = test.table.loc[rows_in(items, test.table) >= 0, ["source", "target"]].drop_duplicates()
        values = get.edge_estimates(adata, tested if len(tested) else test.table.head(1), key=test.key)
        rows = rows_in(items, values)
    else:
        values = module_estimates(adata, list(test.sets), measure=test.table.attrs.get("measure"), key=test.key)
        rows = items.get_indexer(values["module"])
    groups = values.drop_duplicates("group").set_index("group")
    matrix, held = np.full((len(items), len(groups)), np.nan), values[rows >= 0]
    matrix[rows[rows >= 0], groups.index.get_indexer(held["group"])] = held["estimate"]
    return groups, matrix


def evidence(test: Test, groups: pd.DataFrame, matrix: np.ndarray) -> dict[str, Any]:
    """The output of `estimates`, for the page."""
    return {
        "names": [str(name) for name in groups.index],
        "sections": sections(groups["condition"].rename(_tests.subject(test.table.attrs))),
        "partners": [str(pair) for pair in groups["pair"]] if "pair" in groups else None,
        "estimates": packed(matrix, "<f4"),
    }


def comparison(
    test: Test, level: Any, conditions: pd.Series, items: pd.Index, pairs: pd.MultiIndex, labels: pd.Series, fdr: float
) -> dict[str, Any]:
    """One of a test's `levels`: the results for `items`, as in `estimates`, and the findings, the surest first.

    `conditions` are those of its groups. `labels` has the label of every gene of the page, in its order.
    """
    attrs, condition = test.table.attrs, _tests.subject(test.table.attrs)
    table, genes = (t if level is None else t[t["level"] == level] for t in (test.table, test.genes))
    rows = items.get_indexer(table["module"]) if test.sets is not None else rows_in(pairs, table)
    found = (table["pval_adj"] <= fdr).to_numpy()
    words = _tests.contrasts(table)
    codes = pd.Index(list(words), dtype=object).get_indexer(table["level"]) if words else 0
    if not words:
        # A table of release 0.2 does not say which level a row is about, which is plain only if there are two.
        others = {*conditions} - {attrs.get("reference")}
        other = others.pop() if len(others) == 1 else f"another {condition}"
        words = {other: _tests.contrast(attrs, other)}
    results = table.reindex(columns=_RESULTS).assign(level=codes)[rows >= 0].set_axis(rows[rows >= 0])
    results = results.reindex(range(len(items)))
    genes = genes[(genes["pval_adj"] <= fdr) & genes["gene"].isin(labels.index)]
    ends = genes[["gene", "partner"]].set_axis(["source", "target"], axis=1)
    partners = np.maximum(rows_in(pairs, ends), rows_in(pairs.swaplevel(), ends))
    return {
        "name": test.name if level is None else f"{test.name}, {level_name(condition, level)}",
        "of": "pair" if test.sets is None else "set",
        "noun": "pair" if test.sets is None else "gene set" if attrs["gene_sets"] == "given" else "module",
        "measure": _tests.measure(attrs),
        "caveat": _tests.caveat(attrs),
        "paired_by": str(attrs.get("paired_by")),
        # These names are those of the evidence's sections. A row's level is a position in `levels`.
        "reference": level_name(condition, attrs.get("reference")),
        "levels": [{"name": level_name(condition, x), "contrast": text} for x, text in words.items()],
        "contrast": _tests.together(attrs, words),
        "alone": level is not None,
        "results": {name: packed(column, "<f8") for name, column in results.items()},
        "found": rows[found & (rows >= 0)].tolist(),
        "n_found": int(found.sum()),
        "n_tested": len(table),
        "genes": [
            {"gene": labels.index.get_loc(row["gene"]), "partner": labels.get(row["partner"], row["partner"])}
            | {"pair": int(pair) if pair >= 0 else None}
            | {name: plain(row[name]) for name in ("difference", "strength_difference", "pval", "pval_adj")}
            for row, pair in zip(genes.to_dict("records"), partners, strict=True)
        ],
    }

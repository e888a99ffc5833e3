"""Tests between conditions. They are stored inside their fit: at its top, or if they have a name, under "tests"."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._names import UnknownNameError, listed
from . import values
from .fit import Stored, assign, check_key, fits_in

_RESULTS = ("difference", "statistic", "pval", "pval_adj")


@dataclass(frozen=True)
class StoredTest:
    """The result of one tool. The table of genes has only the first three."""

    fit: Stored
    #: One row for each feature tested. Genes are positions.
    table: pd.DataFrame
    params: dict[str, Any]
    #: Groups used x rows of the table.
    estimates: np.ndarray
    #: One row for each group used: position, condition and, if the test was paired, pair.
    groups: pd.DataFrame
    #: The positions of each set's genes, in the order of the table.
    members: dict[str, np.ndarray]


def _owners(adata: AnnData, name: str) -> list[Stored]:
    return [fit for fit in fits_in(adata) if name in fit.entries.get("tests", {})]


def fit_of(adata: AnnData, key: str) -> Stored:
    """The fit under `key`, or else the fit that has a test of that name."""
    if not isinstance(adata, AnnData) or any(fit.key == key for fit in fits_in(adata)):
        return Stored(adata, key)
    if owners := _owners(adata, key):
        return owners[0]
    if named := [name for fit in fits_in(adata) for name in fit.entries.get("tests", {})]:
        raise UnknownNameError(
            f"There is no fit or test called {key!r}. The tests are {listed(named)}, and the fits "
            f"{listed(fit.key for fit in fits_in(adata))}. A new fit drops the tests of the one that it replaces."
        )
    return Stored(adata, key)


def check_test_name(adata: AnnData, key: str, name: str | None) -> None:
    """Refuse a name by which readers could not find a test of the fit under `key`."""
    if name is None or name == key:
        return
    check_key(name)
    if any(fit.key == name for fit in fits_in(adata)):
        raise ValueError(f"key_added={name!r} is the name of another fit. To test that fit, pass it as key.")
    if others := [fit.key for fit in _owners(adata, name) if fit.key != key]:
        raise ValueError(f"The fit {others[0]!r} already has a test called {name!r}. Choose another key_added.")


def write_test(
    adata: AnnData,
    key: str,
    name: str | None,
    tool: str,
    *,
    table: pd.DataFrame,
    estimates: np.ndarray,
    genes: pd.DataFrame,
    groups: pd.DataFrame,
    params: Mapping[str, Any],
    members: Mapping[str, np.ndarray] | None = None,
) -> None:
    """Store the result of `tl.<tool>`, and its table of genes.

    `table` has difference, statistic, pval and pval_adj. Its rows are the sets of `members`, or else it has source and
    target as positions. `estimates` is groups used x its rows. `groups` is indexed by position in the fit, and has
    condition (categorical with the reference first, or numeric) and optionally pair.
    """
    if estimates.shape != (len(groups), len(table)):
        raise ValueError(f"Expected estimates of {len(groups)} groups x {len(table)} rows, not {estimates.shape}.")
    finding: dict[str, Any] = {"estimates": np.asarray(estimates, np.float32), "params": values.pack_params(params)}
    if members is None:
        columns = {end: table[end].to_numpy(np.int32) for end in ("source", "target")}
    else:
        columns = {"module": values.texts(members), "genes": np.array([len(own) for own in members.values()], np.int64)}
        finding["members"] = np.concatenate([np.empty(0, np.int64), *members.values()])
    finding["table"] = values.table(columns | {column: table[column].to_numpy(float) for column in _RESULTS})

    used = {"position": groups.index.to_numpy(np.int64)}
    if isinstance(groups["condition"].dtype, pd.CategoricalDtype):
        finding["levels"] = values.pack_labels(groups["condition"].cat.categories)
        used["condition"] = groups["condition"].cat.codes.to_numpy(np.int64)
    else:
        used["condition"] = groups["condition"].to_numpy(float)
    if "pair" in groups:
        used["pair"] = values.pack_labels(groups["pair"])
    finding["groups"] = values.table(used)
    kinds = {name: values.time_kind(groups[name]) for name in ("condition", "pair") if name in groups}
    if any(kinds.values()):
        finding["label_kinds"] = kinds

    by_gene = {"table": values.table(dict(genes.items())), "params": values.pack_params(params)}  # type: ignore[arg-type]
    entries, new = Stored(adata, key).entries, {tool: finding, "differential_genes": by_gene}
    if name is not None and name != key:
        tests = entries.get("tests", {})
        new = {"tests": {**tests, name: {**tests.get(name, {}), **new}}}
    assign(adata, key, {**entries, **new})


def read_test(adata: AnnData, key: str, kind: str) -> StoredTest:
    """What `write_test` took. `kind` is the tool, or "differential_genes". `key` names the test, or else its fit."""
    fit = fit_of(adata, key)
    tests = fit.entries.get("tests", {})
    held = fit.entries if key == fit.key else tests[key]
    if kind not in held:
        tool = "tl.differential_edges or tl.differential_modules" if kind == "differential_genes" else f"tl.{kind}"
        where = f"adata.uns[{key!r}]" if key == fit.key else f"The test {key!r}"
        named = [name for name, test in tests.items() if kind in test]
        way_out = f"Pass key= one of {listed(named)}, or run" if named else "Run"
        what = "table of genes" if kind == "differential_genes" else f"result of {tool}"
        raise UnknownNameError(f"{where} has no {what}. {way_out} {tool} first, and again after each new fit.")

    finding, members = held[kind], {}
    table, groups = values.untable(finding["table"]), values.untable(finding.get("groups", pd.DataFrame()))
    kinds = finding.get("label_kinds", {})
    if "levels" in finding:
        levels = values.unpack_labels(finding["levels"], kinds.get("condition", ""))
        groups["condition"] = pd.Categorical.from_codes(groups["condition"].to_numpy(), pd.Index(levels))
    if kinds.get("pair"):
        groups["pair"] = values.unpack_labels(groups["pair"].to_numpy(), kinds["pair"])
    if "members" in finding:
        parts = np.split(finding["members"], np.cumsum(table["genes"].to_numpy()))[:-1]
        members = dict(zip(table["module"], parts, strict=True))
    params = values.unpack_params(finding["params"])
    return StoredTest(fit, table, params, finding.get("estimates", np.empty((0, 0))), groups, members)


def without_module_tests(held: Mapping[str, Any]) -> dict[str, Any]:
    """A fit's entries, less every test of its own modules."""
    kept = dict(held)
    if "differential_modules" in kept and kept["differential_modules"]["params"]["gene_sets"] == "modules":
        del kept["differential_modules"]
    if "tests" in kept:
        kept["tests"] = {name: without_module_tests(test) for name, test in kept["tests"].items()}
    return kept

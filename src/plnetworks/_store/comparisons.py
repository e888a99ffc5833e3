"""Tests between conditions. They are stored inside their fit: at its top, or if they have a name, under "tests"."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._names import UnknownNameError, listed
from . import values
from .derived import drop_derived
from .fit import Stored, assign, check_key, fits_in

#: The columns of a table, in order. A test that an earlier release saved has none after pval_adj.
_COLUMNS = ["source", "target", "gene", "partner", "module", "genes", "difference", "statistic", "pval", "pval_adj"]
_COLUMNS += ["se", "ci_low", "ci_high", "df", "value", "reference_value", "strength_difference", "level", "row"]
_POSITIONS = {"source", "target", "level", "row"}
#: Each measure of a set, and the other one.
MEASURES = {"correlation": "activity", "activity": "correlation"}


@dataclass(frozen=True)
class StoredTest:
    """The result of one tool. The table of genes has no estimates, groups or members."""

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
    #: A row for each feature and level, where that was kept: for sets, and with contrasts="each". Otherwise `table`.
    #: Its index is the feature's row there.
    each: pd.DataFrame
    #: For a numeric condition, its ascending values (the index) x rows of the table: the fitted values.
    curve: pd.DataFrame | None

    @property
    def rows(self) -> pd.DataFrame:
        """The table that the user asked for."""
        return self.each if self.params.get("contrasts") == "each" else self.table


@dataclass(frozen=True)
class Result:
    """What a test found for one kind of feature, by one measure."""

    #: A row a feature, with source and target as positions unless the features are `members`. Any `level` is a position
    #: among the test's changes.
    table: pd.DataFrame
    #: Groups used x rows of the table.
    estimates: np.ndarray
    params: Mapping[str, Any]
    members: Mapping[str, np.ndarray] | None = None
    #: A row for each level and feature, whose position in `table` is `row`.
    each: pd.DataFrame | None = None
    #: As in `StoredTest`.
    curve: pd.DataFrame | None = None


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


def check_measure(measure: object) -> None:
    """Refuse what is no measure of a module."""
    if not isinstance(measure, str) or measure not in MEASURES:
        raise ValueError(f'For modules, measure must be "correlation" or "activity", not {measure!r}.')


def write_test(
    adata: AnnData,
    key: str,
    name: str | None,
    tool: str,
    *,
    genes: pd.DataFrame | None,
    groups: pd.DataFrame,
    changes: Sequence[tuple[Any, str]] = (),
    other: Result | None = None,
    **result: Any,
) -> None:
    """Store the `Result` of `tl.<tool>`, given by its fields, and its table of genes if it has one.

    `groups` is indexed by position in the fit, and has condition (categorical with the reference first, or numeric) and
    optionally pair. `changes` has the level and the words of each difference. `other` is the same test by the measure
    that was not asked for.
    """
    found, words = Result(**result), {}
    if changes:
        levels, texts = zip(*changes, strict=True)
        words["changes"] = values.table({"level": values.pack_labels(levels), "contrast": values.texts(texts)})
    new = {tool: _packed(found, groups) | words}
    if other is not None:
        new[tool]["other"] = _packed(other, groups) | words
    if genes is not None:
        new["differential_genes"] = {"table": _table(genes), "params": values.pack_params(found.params)} | words

    # The table of genes, and what was made from it, belongs to the last test of the wiring.
    wiring = tool != "differential_expression"

    def renewed(held: Mapping[str, Any]) -> dict[str, Any]:
        return {part: entry for part, entry in held.items() if not wiring or part != "differential_genes"} | new

    entries = drop_derived(adata, key, f"test {name or key}") if wiring else dict(adata.uns[key])
    if name is None or name == key:
        assign(adata, key, renewed(entries))
    else:
        tests = entries.get("tests", {})
        assign(adata, key, {**entries, "tests": {**tests, name: renewed(tests.get(name, {}))}})


def _table(table: pd.DataFrame) -> pd.DataFrame:
    columns = {
        name: table[name].to_numpy(np.int32 if name in _POSITIONS else None) for name in _COLUMNS if name in table
    }
    return values.table(columns | ({"module": values.texts(table["module"])} if "module" in table else {}))


def _packed(found: Result, groups: pd.DataFrame) -> dict[str, Any]:
    table, estimates = found.table, found.estimates
    if estimates.shape != (len(groups), len(table)):
        raise ValueError(f"Expected estimates of {len(groups)} groups x {len(table)} rows, not {estimates.shape}.")
    finding: dict[str, Any] = {"estimates": np.asarray(estimates, np.float32)}
    if found.members is not None:
        sizes = np.array([len(own) for own in found.members.values()], np.int64)
        table = table.assign(module=list(found.members), genes=sizes)
        finding["members"] = np.concatenate([np.empty(0, np.int64), *found.members.values()])
    finding |= {"table": _table(table), "params": values.pack_params(found.params)}
    if found.each is not None:
        finding["each"] = _table(found.each)
    if found.curve is not None:
        finding["curve"] = {"points": found.curve.index.to_numpy(float), "values": found.curve.to_numpy(np.float32)}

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
    return finding


def read_test(adata: AnnData, key: str, kind: str, measure: str | None = None) -> StoredTest:
    """What `write_test` took. `kind` is the tool, or "differential_genes". `key` names the test, or else its fit.

    A test of modules holds both measures. By default, the one that was asked for is read.
    """
    fit = fit_of(adata, key)
    tests = fit.entries.get("tests", {})
    held = fit.entries if key == fit.key else tests[key]
    if kind not in held:
        tool = "tl.differential_edges or tl.differential_modules" if kind == "differential_genes" else f"tl.{kind}"
        where = f"adata.uns[{key!r}]" if key == fit.key else f"The test {key!r}"
        named = [name for name, test in tests.items() if kind in test]
        way_out = f"Pass key= one of {listed(named)}, or run" if named else "Run"
        what = "table of genes" if kind == "differential_genes" else f"result of {tool}"
        if kind == "differential_genes" and "differential_modules" in held:
            tool = 'tl.differential_edges with measure="correlation" and some genes='
            what += ", which tl.differential_modules does not make for a fit of thousands of genes"
        raise UnknownNameError(f"{where} has no {what}. {way_out} {tool} first, and again after each new fit.")

    finding, members = held[kind], {}
    if measure is not None and measure != finding["params"].get("measure", "correlation"):
        if "other" not in finding:
            raise ValueError(f"This test was saved without the {measure}. Run tl.{kind} again.")
        finding = finding["other"]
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
    if "flat_genes" in params:
        params["flat_genes"] = params["flat_genes"] or []
    table = rows = _in_words(table, finding, params)
    if "each" in finding:
        each = values.untable(finding["each"])
        own = each.pop("row").to_numpy()
        features = table.loc[:, :"difference"].iloc[own, :-1].reset_index(drop=True)
        rows = features.join(_in_words(each, finding, params)).set_axis(own)
    curve = pd.DataFrame(finding["curve"]["values"], finding["curve"]["points"]) if "curve" in finding else None
    return StoredTest(fit, table, params, finding.get("estimates", np.empty((0, 0))), groups, members, rows, curve)


def _in_words(table: pd.DataFrame, finding: Mapping[str, Any], params: Mapping[str, Any]) -> pd.DataFrame:
    """The table with the level of each row, and with columns that say what was compared, since attrs are not saved."""
    if "changes" not in finding:
        return table
    changes, codes = values.untable(finding["changes"]), table["level"].to_numpy()
    words = {"partial": "partial correlation", "correlation": "mean " * ("members" in finding) + "correlation"}
    measure = words.get(params["measure"], f"{params['measure']} (log2)")
    return table.assign(
        level=changes["level"].array.take(codes),
        contrast=pd.Categorical(changes["contrast"], changes["contrast"].unique()).take(codes),
        measure=pd.Categorical.from_codes(0 * codes, pd.Index([measure])),
    )


def without_module_tests(held: Mapping[str, Any]) -> dict[str, Any]:
    """A fit's entries, less every test of its own modules."""
    kept = dict(held)
    if "differential_modules" in kept and kept["differential_modules"]["params"]["gene_sets"] == "modules":
        del kept["differential_modules"]
    if "tests" in kept:
        kept["tests"] = {name: without_module_tests(test) for name, test in kept["tests"].items()}
    return kept

"""From a checked design to the tables of a test between conditions."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _log
from .._input.design.comparison import Comparison, Question, read_comparison
from .._input.design.windows import in_windows
from .._input.gene_sets import GeneSet
from .._input.input import Input
from .._input.matrix.panel import Panel
from .._model.comparison.activity import activity_estimates
from .._model.comparison.baseline import pooled
from .._model.comparison.combining import by_gene, overall
from .._model.comparison.correlation import correlation_estimates
from .._model.comparison.estimates import Estimates
from .._model.comparison.partial import partial_estimates
from .._model.comparison.testing import Compared, adjusted, compare
from .._model.core.options import Problem
from .._names import listed
from .._store.comparisons import MEASURES, Result, check_test_name, write_test
from .._store.findings import check_copy
from .._store.fit import Stored
from ..get._where import chosen_groups
from ._revisit import Revisit

#: The pval_adj up to which the log line counts a row as found.
FOUND_AT = 0.05
_SCOPE = "The replicates are cells, so this speaks of these samples only, and not of other donors or cultures."


class Findings(NamedTuple):
    """What was tested, of "pairs", "expression" and the sets' "correlation" and "activity", and the table of genes."""

    results: dict[str, Result]
    genes: pd.DataFrame | None


@dataclass(frozen=True)
class Call:
    """A call of one of the tests, with the options that they all have, checked."""

    adata: AnnData
    stored: Stored
    comparison: Comparison
    again: Revisit
    key_added: str | None

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Call":
        """From a tool's arguments, by name."""
        adata, key_added = arguments["adata"], arguments["key_added"]
        stored = Stored(adata, arguments["key"])
        check_test_name(adata, stored.key, key_added)
        check_copy(adata, arguments["copy"])
        again = Revisit(*(arguments[field.name] for field in fields(Revisit)))
        asked = Question(*(arguments[field.name] for field in fields(Question)))
        chosen = chosen_groups(adata, stored, arguments["where"])
        if stored.value is not None:
            along = stored.params["along"]
            raise ValueError(f"A test takes whole groups, so leave {along!r} out of where. It can be the condition.")
        labels = stored.labels.set_axis(pd.MultiIndex.from_tuples(enumerate(stored.names))).iloc[chosen.positions]
        comparison = read_comparison(adata, stored.params, labels, asked)
        comparison.params["where"] = chosen.name or None
        return cls(adata, stored, comparison, again, key_added)

    def run(
        self,
        *,
        genes: np.ndarray | None,
        sets: Mapping[str, GeneSet],
        measure: str = "correlation",
        levels: bool = False,
    ) -> Findings:
        """Read the compared groups' cells. Test the pairs among any `genes`, the `sets`, and all genes' `levels`.

        Genes are ascending positions in the fit, and hold all the sets' genes. None are loaded that are not needed.
        """
        comparison, chosen = self.comparison, np.arange(len(self.stored.genes)) if levels else genes
        if chosen is None:
            chosen = np.unique(np.concatenate([own.genes for own in sets.values()]))
        data = with_genes(self.again.read(self.adata, self.stored, comparison.groups.index.unique().to_numpy()), chosen)
        local = [GeneSet(np.searchsorted(chosen, own.genes), own.weights) for own in sets.values()]
        blocks = [own.genes for own in local] if genes is None else [np.arange(len(chosen))] * (measure != "partial")
        data = data if comparison.cuts is None else in_windows(data, comparison.cuts)
        strata, n_cells, params = comparison.contrast.strata, data.n_cells, dict(comparison.params)
        if comparison.notes:
            _log.warn(" ".join(comparison.notes))

        estimates: dict[str, Estimates] = {}
        with self.again.running(data) as (cohort, tick):
            if genes is not None or sets:
                tick("each condition's variances")
                baseline = pooled(cohort, n_cells, strata, blocks)
                flat = list(self.stored.genes[chosen[~baseline.varies.all(0)]])
                params |= {"odd_counts": baseline.odd, "flat_genes": flat}
            if measure == "partial":
                problem = Problem(len(chosen), data.names, n_cells, data.pools)
                estimates["pairs"] = partial_estimates(cohort, problem, baseline.varies[strata], tick)
            elif blocks:
                tick("each group's correlations", 0.3)
                fit = self.stored.params
                unit = fit.get("median_total") if fit.get("size_factors") == "total" else None
                found = correlation_estimates(
                    cohort, n_cells, strata, baseline, local, pairs=genes is not None, unit_total=unit
                )
                estimates |= {} if genes is None else {"pairs": found.pairs, "genes": found.genes}
            if sets:
                estimates |= {"correlation": found.sets, "activity": activity_estimates(cohort, n_cells, local, strata)}
            if levels:
                singles = [GeneSet(np.array([gene]), np.ones(1)) for gene in chosen]
                estimates["expression"] = activity_estimates(cohort, n_cells, singles, strata)
            between = params["replicates"] == "groups"
            tests = {
                kind: compare(
                    comparison.contrast, own, between_groups=between, tick=lambda x: tick("testing", 0.7 + 0.3 * x)
                )
                for kind, own in estimates.items()
            }

        each = params["contrasts"] == "each"
        of_genes = None if genes is None else _of_genes(tests, chosen, each=each)
        params |= {"n_contrasts": len(comparison.changes)} | ({} if between else {"scope": _SCOPE})
        if blocks or genes is not None:
            pvals = (tests["correlation"].table if of_genes is None else of_genes)["pval"]
            params["network_pval"] = overall(pvals.to_numpy())
        results, named = {}, list(sets.items())
        for kind in tests.keys() - {"genes"}:
            own_params = params | {"measure": measure if kind == "pairs" else kind}
            result = _result(tests[kind], estimates[kind], comparison, own_params, each or kind in MEASURES)
            if kind == "pairs":
                results[kind] = replace(result, table=_with_ends(result.table, chosen))
            elif kind == "expression":
                results[kind] = replace(result, table=result.table.assign(gene=result.table.index))
            else:
                results[kind] = replace(result, members={named[k][0]: named[k][1].genes for k in result.table.index})
        return Findings(results, of_genes)

    def store(self, adata: AnnData, tool: str, found: Findings, kind: str, **params: Any) -> Result:
        """Keep one kind of result as that of `tl.<tool>`, with further `params`. A set's has its other measure too."""
        results = {name: replace(own, params={**own.params, **params}) for name, own in found.results.items()}
        write_test(
            adata,
            self.stored.key,
            self.key_added,
            tool,
            genes=None if kind == "expression" else found.genes,
            groups=self.comparison.groups,
            changes=self.comparison.changes,
            other=results[MEASURES[kind]] if kind in MEASURES else None,
            **vars(results[kind]),
        )
        return results[kind]


def with_genes(data: Input, genes: np.ndarray) -> Input:
    """The input, which then loads only the genes at these ascending positions."""
    if len(genes) == len(data.genes):
        return data
    panels = {
        name: Panel.of(panel.matrix, np.argsort(panel.slots)[-panel.width :][genes], panel.dtype)
        for name, panel in data.load.panels.items()
    }
    return replace(data, genes=data.genes[genes], symbols=data.symbols[genes], load=replace(data.load, panels=panels))


def _with_ends(table: pd.DataFrame, genes: np.ndarray) -> pd.DataFrame:
    """A table indexed by position among the pairs of `genes`, with each pair's source and target."""
    source, target = (genes[ends[table.index]] for ends in np.triu_indices(len(genes), 1))
    return table.assign(source=source, target=target)


def _of_genes(tests: Mapping[str, Compared], genes: np.ndarray, *, each: bool) -> pd.DataFrame:
    """A row for each gene, or for `each` level and gene."""
    pairs, strengths = _with_ends(tests["pairs"][each], genes), None
    if "genes" in tests:
        strengths = tests["genes"][each].set_axis(genes[tests["genes"][each].index])
    if not each or pairs.empty:
        return by_gene(pairs, None if each else strengths)
    parts = [
        by_gene(own, None if strengths is None else strengths[strengths["level"] == level])
        for level, own in pairs.groupby("level")
    ]
    return adjusted(pd.concat(parts))


def _result(
    test: Compared, estimates: Estimates, comparison: Comparison, params: dict[str, Any], keep_each: bool
) -> Result:
    table, each, curve = test.table, None, None
    # The step from a condition to a small group may overshoot. The test needs that, to be unbiased, but no reader does.
    values = np.clip(estimates.values[:, table.index], -estimates.bound, estimates.bound)
    values[np.isinf(estimates.variances)[:, table.index]] = np.nan
    rows = table.index.get_indexer(test.each.index)
    if keep_each:
        each = adjusted(test.each.assign(row=rows))
    if comparison.points is not None:
        fitted = np.full((len(comparison.points), len(table)), np.nan)
        fitted[0], fitted[test.each["level"] + 1, rows] = table["reference_value"], test.each["value"]
        curve = pd.DataFrame(fitted, comparison.points)
    return Result(table, values, params, each=each, curve=curve)


def summary(result: Result, features: str, reader: str, name: str | None) -> str:
    """The log line of a test."""
    table, params = result.table, result.params
    if result.each is not None and params["contrasts"] == "each":
        table = result.each
    call = f"get.{reader}" + ("" if name is None else f"(adata, key={name!r})")
    line = (
        f"Tested {len(result.table):,} {features} across {len(result.estimates):,} groups, and "
        f"{(table['pval_adj'] <= FOUND_AT).sum():,} rows have pval_adj <= {FOUND_AT}: read them with {call}."
    )
    if params["donor"] is not None:
        line += f" Groups with the same {params['donor']!r} were taken to share a donor."
    if "network_pval" in params:
        line += f" For the whole network, p = {params['network_pval']:.2g}."
    if params.get("flat_genes"):
        line += f" In some condition, {listed(params['flat_genes'], 4)} are off, and so have no correlations there."
    if params.get("odd_counts") and params["measure"] == "correlation":
        line += f" Left out {params['odd_counts']:,} odd counts, far above all others of their gene."
    return f"{line} {params.get('scope', '')}".rstrip()

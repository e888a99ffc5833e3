"""From a checked design to the tables of a test between conditions."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _log
from .._input.design.comparison import Comparison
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
from .._store.comparisons import Result
from .._store.fit import Stored
from ._revisit import Revisit

#: The pval_adj up to which the log line counts a row as found.
FOUND_AT = 0.05
_SCOPE = "The replicates are cells, so this speaks of these samples only, and not of other donors or cultures."


class Findings(NamedTuple):
    """What was tested, of "pairs" and of the sets' "correlation" and "activity", and the table of genes."""

    results: dict[str, Result]
    genes: pd.DataFrame | None


def run_tests(
    adata: AnnData,
    stored: Stored,
    comparison: Comparison,
    again: Revisit,
    *,
    measure: str,
    genes: np.ndarray | None,
    sets: Mapping[str, GeneSet],
) -> Findings:
    """Read the compared groups' cells, and test the `sets`, and the pairs among `genes` if those are given.

    Genes are ascending positions in the fit, and hold all the sets' genes. No others are loaded.
    """
    chosen = np.unique(np.concatenate([own.genes for own in sets.values()])) if genes is None else genes
    data = _with_genes(again.read(adata, stored, comparison.groups.index.to_numpy()), chosen)
    local = [GeneSet(np.searchsorted(chosen, own.genes), own.weights) for own in sets.values()]
    blocks = [own.genes for own in local] if genes is None else [np.arange(len(chosen))] * (measure != "partial")
    contrast, between_groups = comparison.contrast, comparison.params["replicates"] == "groups"
    if comparison.notes:
        _log.warn(" ".join(comparison.notes))

    estimates: dict[str, Estimates] = {}
    with again.running(data) as (cohort, tick):
        tick("each condition's variances")
        baseline = pooled(cohort, data.n_cells, contrast.strata, blocks)
        if measure == "partial":
            problem = Problem(len(chosen), data.names, data.n_cells, data.pools)
            estimates["pairs"] = partial_estimates(cohort, problem, baseline.varies[contrast.strata], tick)
        else:
            tick("each group's correlations", 0.3)
            unit = stored.params.get("median_total") if stored.params.get("size_factors") == "total" else None
            found = correlation_estimates(
                cohort, data.n_cells, contrast.strata, baseline, local, pairs=genes is not None, unit_total=unit
            )
            estimates |= {} if genes is None else {"pairs": found.pairs, "genes": found.genes}
            if sets:
                estimates |= {"correlation": found.sets, "activity": activity_estimates(cohort, data.n_cells, local)}
        tests = {
            kind: compare(contrast, own, between_groups=between_groups, tick=lambda x: tick("testing", 0.7 + 0.3 * x))
            for kind, own in estimates.items()
        }

    each = comparison.params["contrasts"] == "each"
    of_genes = None if genes is None else _of_genes(tests, chosen, each=each)
    network = overall((tests["correlation"].table if of_genes is None else of_genes)["pval"].to_numpy())
    params = comparison.params | {
        "network_pval": network,
        "n_contrasts": len(contrast.changes),
        "odd_counts": baseline.odd,
    }
    params |= {"flat_genes": list(stored.genes[chosen[~baseline.varies.all(0)]]) or None}
    params |= {} if between_groups else {"scope": _SCOPE}
    results, named = {}, list(sets.items())
    for kind in tests.keys() - {"genes"}:
        own_params = params | {"measure": measure if kind == "pairs" else kind}
        result = _result(tests[kind], estimates[kind], comparison, own_params, each or kind != "pairs")
        if kind == "pairs":
            results[kind] = replace(result, table=_with_ends(result.table, chosen))
        else:
            results[kind] = replace(result, members={named[k][0]: named[k][1].genes for k in result.table.index})
    return Findings(results, of_genes)


def _with_genes(data: Input, genes: np.ndarray) -> Input:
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
        f"{(table['pval_adj'] <= FOUND_AT).sum():,} rows have pval_adj <= {FOUND_AT}: read them with {call}. "
        f"For the whole network, p = {params['network_pval']:.2g}."
    )
    if params["flat_genes"]:
        line += (
            f" In some condition, {listed(params['flat_genes'], 4)} vary no more than counting noise, "
            "and so have no correlations there."
        )
    if params["odd_counts"] and params["measure"] == "correlation":
        line += f" Left out {params['odd_counts']:,} odd counts, far above all others of their gene."
    return f"{line} {params.get('scope', '')}".rstrip()

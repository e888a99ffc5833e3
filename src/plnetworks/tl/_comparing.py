"""From a checked design to the tables of a test between conditions."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _log
from .._input.design.comparison import Comparison
from .._model.comparison.combining import by_gene, overall
from .._model.comparison.correlation import GeneSet, correlation_estimates
from .._model.comparison.estimates import Estimates
from .._model.comparison.partial import blind_estimates
from .._model.comparison.testing import compare
from .._model.core.options import Problem
from .._store.fit import Stored
from ._revisit import Revisit

#: The pval_adj up to which the log line counts a row as found.
FOUND_AT = 0.05
_SCOPE = "The replicates are cells, so this speaks of these samples only, and not of other donors or cultures."


class Tested(NamedTuple):
    """The features that could be tested: a table indexed by their positions, and groups x those features."""

    table: pd.DataFrame
    estimates: np.ndarray


class Findings(NamedTuple):
    """Sets are only tested for correlations."""

    pairs: Tested
    sets: Tested | None
    genes: pd.DataFrame
    #: The options, with the p-value of the whole network.
    params: dict[str, Any]


def run_tests(
    adata: AnnData, stored: Stored, comparison: Comparison, again: Revisit, *, measure: str, sets: Sequence[GeneSet]
) -> Findings:
    """Read the compared groups' cells, estimate the measure in each, and test pairs, genes and sets."""
    data, genes = again.read(adata, stored, comparison.groups.index.to_numpy()), len(stored.genes)
    between_groups = comparison.params["replicates"] == "groups"
    if comparison.notes:
        _log.warn(" ".join(comparison.notes))

    def tested(estimates: Estimates) -> Tested:
        tick("testing")
        table = compare(comparison.contrast, estimates, between_groups=between_groups)
        values = estimates.values[:, table.index]
        values[np.isinf(estimates.variances)[:, table.index]] = np.nan
        return Tested(table, values)

    with again.running(data) as (cohort, tick):
        if measure == "partial":
            values, variances = blind_estimates(cohort, Problem(genes, data.names, data.n_cells, data.pools), tick)
            pairs = tested(Estimates.of_partial_correlations(values, variances, data.n_cells))
            strengths, of_sets = None, None
        else:
            found = correlation_estimates(cohort, data.n_cells, genes, strata=comparison.strata, sets=sets, tick=tick)
            pairs, strengths, of_sets = tested(found.pairs), tested(found.genes).table, tested(found.sets)
    pairs.table["source"], pairs.table["target"] = (ends[pairs.table.index] for ends in np.triu_indices(genes, 1))
    of_genes = by_gene(pairs.table, strengths)
    params = comparison.params | {"measure": measure, "network_pval": overall(of_genes["pval"].to_numpy())}
    return Findings(pairs, of_sets, of_genes, params | ({} if between_groups else {"scope": _SCOPE}))


def summary(found: Findings, table: pd.DataFrame, features: str, reader: str, name: str | None) -> str:
    """The log line of a test."""
    call = f"get.{reader}" + ("" if name is None else f"(adata, key={name!r})")
    return (
        f"Tested {len(table):,} {features} across {len(found.pairs.estimates):,} groups, and "
        f"{(table['pval_adj'] <= FOUND_AT).sum():,} have pval_adj <= {FOUND_AT}: read them with {call}. For the whole "
        f"network, p = {found.params['network_pval']:.2g}. {found.params.get('scope', '')}"
    ).rstrip()

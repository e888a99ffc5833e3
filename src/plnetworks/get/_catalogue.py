"""What plots need to know of a fit, beyond the public readers."""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _log
from .._input.design.groups import fitted_groups
from .._input.gene_sets import read_gene_sets
from .._input.tables import read_column
from .._names import UnknownNameError
from .._store.comparisons import fit_of, read_test
from .._store.fit import Stored
from ._annotation import gene_labels
from ._correlations import fitted_correlations
from ._ranked import group_rows
from ._where import Where, chosen_groups, group_levels


def fit_and_tests(adata: AnnData, key: str) -> list[str]:
    """The key of the fit that `key` names or belongs to, and then those of its tests that have names of their own."""
    fit = fit_of(adata, key)
    return [fit.key, *fit.entries.get("tests", {})]


def labels_of_genes(adata: AnnData, key: str, gene_symbols: str | None) -> dict[str, str]:
    """Each gene of a fit, and its symbol, or its name where it has none."""
    return gene_labels(adata, Stored(adata, key).genes.tolist(), gene_symbols)


class Groups(NamedTuple):
    """Some groups of a fit."""

    #: As readers give them, and as text.
    shown: pd.Index
    names: list[str]
    #: What to call them together. It is empty for all groups.
    name: str


def groups_where(adata: AnnData, key: str, where: Where | None) -> Groups:
    """The groups of a fit that `where` chooses. `key` may name one of its tests."""
    fit = fit_of(adata, key)
    positions, name = chosen_groups(adata, fit, where)
    return Groups(fit.shown.take(positions), [fit.names[k] for k in positions], name)


def own_order(adata: AnnData, key: str) -> pd.Index | None:
    """A fit's groups in their order, if a `groupby` column has one: numbers, times, or categories that were ordered."""
    fit = Stored(adata, key)
    levels = {name: group_levels(adata, fit, name) for name in fit.labels}
    ordered = any(
        own.categories.dtype.kind in "iufmM"
        or not own.categories.is_monotonic_increasing
        or (name in adata.obs and getattr(adata.obs[name].dtype, "ordered", False))
        for name, own in levels.items()
    )
    return fit.shown.take(np.lexsort([own.codes for own in levels.values()][::-1])) if ordered else None


def populations(adata: AnnData, key: str) -> pd.DataFrame:
    """The groups' names x populations: the cells that `adata` still has of each. It is empty for a fit of one kind."""
    with suppress(UnknownNameError):
        kinds, groups = read_column(adata.obs, f"{key}_population"), fitted_groups(adata, Stored(adata, key).params)
        return pd.crosstab(pd.Categorical.from_codes(groups.codes, pd.Index(groups.names)), kinds).rename(columns=str)
    return pd.DataFrame()


def course(adata: AnnData, key: str, points: int, where: Where | None = None) -> pd.DataFrame:
    """The groups' names x values of the number that a fit is along: whether the group has cells near that value.

    The values are evenly spaced, beside any in `where`, and the columns are named for the number. Other fits have none.
    """
    fit = fit_of(adata, key)
    if fit.model.course is None:
        return pd.DataFrame(index=fit.names)
    chosen_groups(adata, fit, where)
    name, (low, high) = fit.params["along"], fit.params["along_range"]
    values = np.union1d(np.linspace(low, high, points), [] if fit.value is None else [fit.value])
    reached = {x: fit.model.course.covers((x - low) / (high - low)) for x in values.tolist()}
    return pd.DataFrame(reached, fit.names).rename_axis(columns=name)


def correlations_of(adata: AnnData, key: str, where: Where, genes: pd.Index) -> Iterator[np.ndarray]:
    """`get.correlations` among some genes, for each group that `where` chooses."""
    fit = Stored(adata, key)
    groups = chosen_groups(adata, fit, where).positions
    return fitted_correlations(fit, groups, fit.genes.get_indexer(genes), "Name fewer modules or pairs.")


def sole_level(adata: AnnData, key: str, options: Mapping[Hashable, Any]) -> Any:
    """The level that a stored test with these options sets against its reference, or words for several."""
    for tool in ("differential_edges", "differential_modules"):
        with suppress(UnknownNameError):
            test = read_test(adata, key, tool)
            others = {*test.groups["condition"]} - {options.get("reference")}
            if test.params.get("condition") == options.get("condition") and len(others) == 1:
                return others.pop()
    return f"another {options.get('condition', 'level')}"


def level_estimates(adata: AnnData, key: str, genes: pd.DataFrame) -> pd.DataFrame:
    """As `get.edge_estimates`, for some rows of `get.differential_expression`."""
    test = read_test(adata, key, "differential_expression")
    return group_rows(test, test.fit.genes[test.table["gene"]].get_indexer(genes["gene"]))


def tested_sets(adata: AnnData, key: str, measure: str | None) -> dict[str, list[str]]:
    """The genes of each module or gene set that a test of modules has tested for this measure."""
    test = read_test(adata, key, "differential_modules", measure)
    return {name: test.fit.genes[members].tolist() for name, members in test.members.items()}


def gene_sets_among(sets: Mapping[str, Any], names: Mapping[str, str]) -> dict[str, list[str]]:
    """The fitted genes of each set, whether it lists them by their names or by the labels that `names` gives them."""
    genes = pd.Index(list(names))
    found, notes = read_gene_sets(sets, genes, pd.Index(list(names.values())))
    if notes:
        _log.warn(" ".join(notes))
    return {name: list(genes[found[name].genes]) for name in found}

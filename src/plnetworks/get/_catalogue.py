"""What plots need to know of a fit, beyond the public readers."""

from typing import NamedTuple

import pandas as pd
from anndata import AnnData

from .._store.comparisons import fit_of, read_test
from .._store.fit import Stored
from ._annotation import gene_labels
from ._where import Where, chosen_groups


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


def tested_sets(adata: AnnData, key: str) -> dict[str, list[str]]:
    """The genes of each module or gene set in a test of modules."""
    test = read_test(adata, key, "differential_modules")
    return {name: test.fit.genes[members].tolist() for name, members in test.members.items()}

from contextlib import suppress
from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from .._docs import documented
from .._input.design.groups import Groups, fitted_groups, value_of_each
from .._input.tables import read_column
from .._store.comparisons import fit_of, read_test
from .._store.edges import count_edges
from .._store.findings import module_members
from .._store.fit import KEY, Stored
from ._annotation import GeneNames, gene_names
from ._correlations import fitted_correlations
from ._modules import top_genes


@documented
def by_group(
    adata: AnnData,
    of: Literal["edges", "modules"] = "edges",
    *,
    values: Literal["fit", "test"] = "fit",
    min_probability: float | None = None,
    gene_symbols: str | None = None,
    key: str = KEY,
) -> AnnData:
    """An AnnData with a row for each group and a column for each edge or module, to cluster donors or to export.

    Parameters
    ----------
    {adata}
    of
        `"edges"`, or `"modules"` for the mean correlation among each module's genes. It is NaN in a group that
        expresses fewer than two of them.
    values
        `"fit"` gives the fitted values: partial correlations for edges. They are steady, but each group has borrowed
        from the others. `"test"` gives the values behind :func:`differential_edges` or :func:`differential_modules`.
        They are noisy but not shrunk, so take these to a QTL tool or to a test of your own.
    min_probability
        For fitted edges: the columns are the pairs that have this probability in some group. By default 0.5.
    {gene_symbols}
    key
        The `key_added` of the fit, or of a test.

    Returns
    -------
    `obs` is indexed by the groups' names. It has their `cells`, and every column of `adata.obs` that has one value in
    each group. `var` has `source` and `target` for edges, and `genes` and `top_genes` for modules. Fitted edges also
    have their `frequency` among the groups, and the layer `probability`. With `values="test"`, the rows are the groups
    in the test, `var` has its results, and a value is NaN where the group says nothing.

    Examples
    --------
    {example}
    >>> pl.get.by_group(adata).obs["cells"].tolist()
    [150, 150, 150, 150]
    """
    for option, given, known in (("of", of, ("edges", "modules")), ("values", values, ("fit", "test"))):
        if not isinstance(given, str) or given not in known:
            raise ValueError(f'{option} must be "{known[0]}" or "{known[1]}", not {given!r}.')
    if min_probability is not None and (of, values) != ("edges", "fit"):
        raise ValueError('min_probability only chooses among edges with values="fit". Leave it out.')
    stored = fit_of(adata, key)
    genes, obs, layers = gene_names(adata, stored, gene_symbols), _describe(adata, stored), {}
    if values == "test":
        test = read_test(adata, key, f"differential_{of}")
        matrix, var, members, obs = (
            np.array(test.estimates),
            test.table,
            test.members,
            obs.take(test.groups["position"]),
        )
        if not obs.index.is_unique:  # a test along a number has each group's two ends
            obs = obs.set_axis(obs.index + np.resize([" | early", " | late"], len(obs)))
    elif of == "edges":
        matrix, layers["probability"], var = _fitted_edges(stored, 0.5 if min_probability is None else min_probability)
    else:
        members = module_members(stored)
        matrix = _fitted_modules(stored, members)
        var = pd.DataFrame({"module": list(members), "genes": [len(own) for own in members.values()]})
    if of == "edges":
        var = _named_pairs(var, genes)
    else:
        var = var.assign(top_genes=list(top_genes(members, genes).values())).set_index("module")
    return AnnData(matrix, obs=obs, var=var.set_axis(var.index.astype(str).rename(None)), layers=layers)


def _describe(adata: AnnData, stored: Stored) -> pd.DataFrame:
    """A row for each group, from the fit's labels and from as many of its cells as `adata` still has."""
    obs = stored.labels.set_axis(stored.names)
    if adata.n_obs and obs.columns.isin(adata.obs.columns).all():
        groups = fitted_groups(adata, stored.params)
        groups = groups.take(np.flatnonzero(pd.Index(groups.names, dtype=object).isin(stored.names)))
        sample = _sample(groups)
        for name in adata.obs.columns:
            # Those that describe cells, and not groups, are refused. Most show it in a few cells.
            with suppress(ValueError, TypeError):
                if read_column(adata.obs, name).take(sample).groupby(groups.codes[sample]).nunique().max() > 1:
                    continue
                column = value_of_each(adata, groups, name).reindex(stored.names)
                if name not in stored.labels.columns or column.notna().all():
                    obs[name] = _storable(column)
    return obs.rename(columns={"cells": "cells_obs"}).assign(cells=stored.groups["cells"].to_numpy())


def _sample(groups: Groups) -> np.ndarray:
    """About a thousand cells that are in a group."""
    cells = np.flatnonzero(groups.codes >= 0)
    return cells[:: max(len(cells) // 1000, 1)]


def _storable(column: pd.Series) -> pd.Series:
    """A column in a type that files take: gaps turn booleans and text into objects of mixed kinds."""
    if column.notna().all() or column.dtype.kind not in "OT":
        return column
    return column.astype("boolean" if pd.api.types.infer_dtype(column) == "boolean" else "category")


def _fitted_edges(stored: Stored, min_probability: float) -> tuple[np.ndarray, np.ndarray, pd.DataFrame]:
    """Partial correlations and probabilities, as groups x the pairs that some group has, and a table of those."""
    groups, size = range(len(stored.names)), len(stored.genes)
    var = count_edges(stored, groups, min_probability)[["source", "target", "frequency"]]
    pairs, both = pd.Index(var["source"] * size + var["target"]), np.zeros((2, len(groups), len(var)))
    for k in groups:
        own = stored.edges([k], 0)
        columns = pairs.get_indexer(own["source"] * size + own["target"])
        both[:, k, columns[columns >= 0]] = own[["partial_correlation", "probability"]].to_numpy()[columns >= 0].T
    return both[0], both[1], var


def _fitted_modules(stored: Stored, members: dict[str, np.ndarray]) -> np.ndarray:
    """Groups x modules: the mean correlation among the genes that the group expresses, or NaN without two of them."""
    genes = np.concatenate([np.empty(0, np.int64), *members.values()])
    module = np.repeat(np.arange(len(members)), [len(own) for own in members.values()])
    means, known = np.full((len(stored.names), len(members)), np.nan), ~stored.isolated[:, genes]
    advice = 'Run tl.differential_modules, and pass values="test".'
    for k, matrix in enumerate(fitted_correlations(stored, range(len(means)), genes, advice)):
        for column in range(len(members)):
            if len(own := np.flatnonzero((module == column) & known[k])) > 1:
                means[k, column] = matrix[np.ix_(own, own)][np.triu_indices(len(own), 1)].mean()
    return means


def _named_pairs(var: pd.DataFrame, genes: GeneNames) -> pd.DataFrame:
    # Gene names hold hyphens, dots and underscores.
    var = genes.named(var)
    return var.set_axis([f"{source}~{target}" for source, target in zip(var["source"], var["target"], strict=True)])

"""Whether a reference's modules and edges hold in other data."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import ArrayLike
from scipy import sparse, stats

from .. import _log
from .._docs import documented
from .._input.input import read_input
from .._input.matrix.counts import find_counts
from .._input.matrix.genes import symbols_of
from .._input.matrix.panel import slots_of
from .._model.analysis.preservation import against_random_sets, edge_evidence, look_at
from .._store.edges import shared_network
from .._store.findings import check_copy, read_modules, receiver
from .._store.fit import KEY
from .._store.preservation import PRESERVATION, check_preservation_key, write_preservation
from ..get._annotation import GeneNames
from ..get._modules import top_genes
from ._reference import Carried, carry
from ._running import check_n_jobs, on_threads, running

#: The work grows as the squares of these: the genes that are read, and those that stand for a module.
_MOST_GENES, _MOST_MEMBERS = 2000, 100
#: The genes that count as equally expressed, and the neighbours of each end that are held fixed for an edge.
_ALIKE, _NEIGHBOURS = 20, 10


@documented
def preservation(
    adata: AnnData,
    reference: AnnData,
    groupby: str | Sequence[str],
    *,
    gene_symbols: str | None = None,
    layer: str | None = None,
    use_raw: bool = False,
    check_counts: bool = True,
    size_factors: str | ArrayLike | None = "total",
    log_offsets: str | ArrayLike | None = None,
    covariates: str | Sequence[str] | None = None,
    populations: str | None = "auto",
    min_cells: int = 20,
    min_probability: float = 0.9,
    n_random: int = 5000,
    rng: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    client: Any = None,
    progress: bool = True,
    key: str = KEY,
    key_added: str = PRESERVATION,
    copy: bool = False,
) -> AnnData | None:
    """Test whether each module of a reference holds in other data, and count the reference's sure edges that do.

    A module holds if its genes are more correlated than random sets of the reference's genes, matched on expression.
    The correlations come from the new counts alone: within each group, free of depth and of counting noise. Nothing is
    borrowed from the reference, and `adata` needs no fit.

    A module's 100 most central genes stand for it. Of a reference with more than 2,000 genes, that many are read: the
    modules' most central ones, and a random sample of the rest.

    Parameters
    ----------
    adata
        The new data, with raw counts.
    reference
        An AnnData on which :func:`modules` has been run. It needs no cells.
    groupby
        The column or columns of `adata.obs` that name the new samples. Differences between them do not count.
    gene_symbols
        A column of `adata.var` that names the genes as the reference does.
    layer, use_raw, check_counts, size_factors, log_offsets, covariates, populations, min_cells
        How to read the new data, as in :func:`simultaneous_networks`.
    min_probability
        The sure edges are those that half of the reference's groups have with this probability.
    n_random
        The number of random sets. No p-value is below 1 / (`n_random` + 1).
    rng
        A seed or a generator, for the random sets.
    {running}
    key
        The `key_added` of the fit in `reference`.
    key_added
        Where in `adata.uns` the result goes.
    {copy}

    Returns
    -------
    None, or the copy. Read the result with :func:`plnetworks.get.preservation`.

    Examples
    --------
    {example}
    >>> pl.tl.modules(adata)
    >>> new = pl.datasets.simulate(n_groups=2, n_cells=150, n_genes=12)
    >>> pl.tl.preservation(new, adata, "group", size_factors="size_factor", progress=False)
    >>> pl.get.preservation(new)["module"].iloc[0]
    'module_1'
    """
    if isinstance(n_random, bool) or not isinstance(n_random, Integral) or n_random < 19:
        raise ValueError(f"n_random must be a whole number of at least 19, for a p-value of 0.05, not {n_random!r}.")
    check_n_jobs(n_jobs, client)
    counts = find_counts(adata, layer=layer, use_raw=use_raw, check_counts=check_counts)
    check_preservation_key(adata, key_added)
    check_copy(adata, copy)
    carried, generator = carry(reference, key, counts, gene_symbols, client), np.random.default_rng(rng)
    stored, genes = carried.fit, _genes_to_read(carried, generator)
    slots, modules = slots_of(genes, len(stored.genes)), read_modules(stored)
    edges = shared_network(stored, modules["groups"].tolist(), min_probability)
    edges = edges[(slots[edges["source"]] >= 0) & (slots[edges["target"]] >= 0)]
    ends = slots[edges[["source", "target"]].to_numpy()]
    network = sparse.csr_matrix((edges["partial_correlation"], tuple(ends.T)), shape=(len(genes),) * 2)
    members = {name: own.genes[slots[own.genes] >= 0][:_MOST_MEMBERS] for name, own in carried.modules.items()}
    with on_threads(n_jobs, client):
        data = read_input(
            adata,
            groupby,
            layer=layer,
            use_raw=use_raw,
            check_counts=check_counts,
            mask_var=np.isin(np.arange(counts.matrix.shape[1]), carried.columns[genes]),
            size_factors=size_factors,
            log_offsets=log_offsets,
            covariates=covariates,
            populations=populations,
            min_cells=min_cells,
            client=client,
        )
    for note in [*carried.notes, *data.notes, *data.doubts]:
        _log.warn(note)
    with running(data, n_jobs=n_jobs, client=client, progress=progress) as (cohort, tick):
        tick("correlations")
        seen = look_at(cohort, data.n_cells)
        tick("random sets")
        sets = [slots[own] for own in members.values()]
        tests = against_random_sets(seen, sets, n_random=n_random, n_alike=_ALIKE, rng=generator)
        tick("edges")
        z = edge_evidence(seen, network + network.T, ends, int((data.n_cells - 1).sum()), _NEIGHBOURS)
    held, label = pd.Series(z > stats.norm.isf(0.05)), modules["module"][genes][ends]
    inside = [(label == modules["module"][own[0]]).all(1) for own in members.values()]
    shown = symbols_of(counts, gene_symbols)[carried.columns]
    names = GeneNames(stored.genes, shown, shown, key)
    table: dict[str, Any] = {
        "module": list(members),
        "genes": [len(own) for own in members.values()],
        "reference_correlation": [modules["correlation"][own].mean() for own in members.values()],
        "correlation": tests[:, 0],
        "expected": tests[:, 1],
        "effect_size": tests[:, 0] - tests[:, 1],
        "z": tests[:, 2],
        "pval": tests[:, 3],
        "pval_adj": stats.false_discovery_control(tests[:, 3]),
        "edges": [own.sum() for own in inside],
        "edges_held": [held[own].mean() for own in inside],
        "top_genes": list(top_genes(members, names).values()),
    }
    params = {"edges": len(z), "edges_held": held.mean(), "edges_same_sign": pd.Series(z > 0).mean()}
    params |= {"genes": len(genes), "cells": data.n_cells.sum(), "groups": len(data.names), "n_random": n_random}
    source = key if reference is adata else None
    adata = receiver(adata, copy)
    write_preservation(adata, key_added, table, params | {"min_probability": min_probability}, key=source)
    _log.info(f"tested {len(members)} modules: read them with get.preservation")
    return adata if copy else None


def _genes_to_read(carried: Carried, rng: np.random.Generator) -> np.ndarray:
    """Positions in the reference, in the order of their columns in the counts."""
    each = min(max(_MOST_GENES // (2 * len(carried.modules)), 2), _MOST_MEMBERS)
    central = np.concatenate([own.genes[:each] for own in carried.modules.values()])
    rest = rng.permutation(np.setdiff1d(np.flatnonzero(carried.columns >= 0), central))
    genes = np.r_[central, rest[: max(_MOST_GENES - len(central), _MOST_GENES // 2)]]
    return genes[np.argsort(carried.columns[genes])]

"""Stored fits with chosen networks, so that readers and plots can be checked against known values."""

from types import SimpleNamespace

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

from plnetworks._model.comparison.combining import by_gene
from plnetworks._model.core.result import Network
from plnetworks._model.model import FittedModel
from plnetworks._store.comparisons import write_test
from plnetworks._store.fit import KEY, write_fit

#: For each group, {(i, j): (partial correlation, probability)}. Genes 0-1 and 1-2 are the shared network.
SMALL = [
    {(0, 1): (0.4, 1.0), (1, 2): (-0.2, 0.9), (3, 4): (0.1, 0.2)},
    {(0, 1): (0.2, 0.8), (1, 2): (-0.3, 0.5), (0, 3): (0.25, 0.7)},
    {(0, 1): (0.3, 0.6), (1, 2): (-0.1, 0.4)},
    {},
]


def network(edges, size):
    scale = np.linspace(1, 2, size)
    precision, pairs = np.eye(size), sorted(edges)
    for (i, j), (value, _) in edges.items():
        precision[i, j] = precision[j, i] = -value
    return Network(
        precision=sparse.csr_matrix(precision * np.outer(scale, scale)),
        coefficients=np.column_stack([np.arange(size) + len(edges), np.full(size, np.nan)]),
        isolated=np.arange(size) == size - 1,
        elbo=-10.0 - len(edges),
        ebic=20.0 + len(edges),
        converged=bool(edges),
        v0=0.1,
        z=np.array([10 * edges[pair][0] for pair in pairs]),
        probability=np.array([edges[pair][1] for pair in pairs]),
    )


def selection(pools):
    path = {"v0": [0.01, 0.1, 1], "edges": [1, 4, 0], "elbo": [-9, -5, np.nan], "aic": [20, 18, np.nan]}
    path |= {"bic": [22, 21, np.nan], "ebic": [25, 24, np.nan], "converged": [False, True, False]}
    path |= {"failed": [False, False, True], "selected": [False, True, False]}
    return pd.concat([pd.DataFrame({"pool": pool, **path}) for pool in range(pools)])


def trace(pools, prior):
    course = {"stage": prior, "round": [1, 2, 3], "objective": [-9, -6, -5], "change": [0.5, 0.05, 0.005]}
    if prior == "consensus":
        course |= {"stage": ["consensus", "consensus", "groups"], "round": [1, 2, 1], "objective": np.nan}
    return pd.concat([pd.DataFrame({"pool": pool, **course}) for pool in range(pools)])


def fitted(groups=SMALL, *, genes=6, labels=None, names=None, prior="joint", choice=None, params=None, **where):
    """An AnnData with two cells a group and a stored fit. `adata=` and `key=` say where else to store it."""
    genes = pd.Index([f"gene{j}" for j in range(genes)] if isinstance(genes, int) else genes)
    labels = pd.DataFrame({"donor": [f"d{k}" for k in range(len(groups))]} if labels is None else labels)
    names = names or [" | ".join(map(str, row)) for row in labels.itertuples(index=False)]
    adata = where.get("adata")
    if adata is None:
        obs = labels.loc[labels.index.repeat(2)].set_axis([f"cell{i}" for i in range(2 * len(groups))])
        adata = ad.AnnData(np.ones((len(obs), len(genes))), obs=obs, var=pd.DataFrame(index=genes))
    pools = np.arange(len(groups)) if prior == "separate" else np.zeros(len(groups), int)
    path = pd.DataFrame() if prior == "consensus" else selection(pools.max() + 1)
    networks = [network(edges, len(genes)) for edges in groups]
    data = SimpleNamespace(
        genes=genes,
        terms=["Intercept", "age / 10"],
        names=names,
        labels=labels,
        n_cells=100 + np.arange(len(groups)),
        pool_names=["all"],
        fingerprint=np.arange(len(groups), dtype=np.uint64) + np.uint64(2**63),
        params={"groupby": list(labels.columns)},
        learned={},
    )
    fit = FittedModel(prior, networks, pools, path, trace(pools.max() + 1, prior), choice, borrows=prior != "separate")
    params = {"criterion": "ebic", "tol": 0.01, **(params or {})}
    write_fit(adata, where.get("key", KEY), fit=fit, data=data, params=params, notes=[])
    return adata


def random_groups(seed, groups, size, density):
    """Edges for `fitted`, with most pairs in most groups."""
    rng = np.random.default_rng(seed)
    pairs = [(i, j) for i in range(size) for j in range(i + 1, size) if rng.random() < density]
    values = rng.uniform(0.02, 0.3, len(pairs)) * rng.choice([1, 1, 1, -1], len(pairs))
    return [
        {pair: (value, rng.uniform(0.4, 1)) for pair, value in zip(pairs, values, strict=True) if rng.random() < 0.8}
        for _ in range(groups)
    ]


def add_test(adata, condition=None, pair=None):
    """Store a test of three pairs, in which gene0-gene1 differs, in the first four groups."""
    if condition is None:
        condition = pd.Categorical(["well", "ill", "well", "ill"], categories=["well", "ill"])
    table = pd.DataFrame({"source": [1, 0, 0], "target": [2, 1, 3], "difference": [0.05, -0.3, 0.1]})
    table = table.assign(statistic=[0.5, -9.0, 1.0], pval=[0.6, 0.001, 0.4], pval_adj=[0.6, 0.003, 0.6])
    estimates = np.array([[0, 0.5, 0], [0.125, 0.25, np.nan], [0, 0.375, 0.125], [0, 0, 0.25]], dtype=np.float32)
    groups = pd.DataFrame({"condition": condition})
    if pair is not None:
        groups["pair"] = pair
    params = {"condition": "state", "reference": "well", "covariates": []}
    genes = by_gene(table, None)
    write_test(
        adata,
        KEY,
        None,
        "differential_edges",
        table=table,
        estimates=estimates,
        genes=genes,
        groups=groups,
        params=params,
    )
    return adata

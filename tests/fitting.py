"""Short ways to simulate, to fit, and to look at a fit."""

import anndata as ad
import numpy as np
import pandas as pd

import plnetworks as pl
from plnetworks._cells import Cells
from plnetworks._model.core.options import Problem
from plnetworks._parallel.cohort import LocalCohort, Shard

PRIORS = ["auto", "consensus", "joint", "separate"]


def small(kind="droplet", n_groups=3, n_cells=150, n_genes=12, **options):
    return pl.datasets.simulate(kind, n_groups=n_groups, n_cells=n_cells, n_genes=n_genes, **options)


def from_rates(log_rates, groups, size_factors=1.0, seed=0):
    """Poisson counts around cells x genes log rates, in groups of consecutive cells."""
    n, genes = log_rates.shape
    names = [f"g{k}" for k in range(groups)]
    obs = pd.DataFrame({"group": pd.Categorical(np.repeat(names, n // groups), names), "size_factor": size_factors})
    counts = np.random.default_rng([1, seed]).poisson(np.exp(log_rates)).astype(float)
    return ad.AnnData(counts, obs=obs.rename(index=str), var=pd.DataFrame(index=[f"gene{j}" for j in range(genes)]))


def independent(cells, genes, groups, level=0.5, spread=0.6, seed=0):
    return from_rates(np.random.default_rng(seed).normal(level, spread, (cells * groups, genes)), groups, seed=seed)


def from_networks(networks, cells, level=1.5, seed=0):
    """Counts from each group's precision matrix."""
    rng, mean = np.random.default_rng(seed), np.zeros(len(networks[0]))
    latent = [rng.multivariate_normal(mean, np.linalg.inv(own), cells, method="cholesky") for own in networks]
    return from_rates(level + np.vstack(latent), len(networks), seed=seed)


def network(genes, edges):
    """A precision matrix with a diagonal of 2, from {(i, j): partial correlation}."""
    precision = 2 * np.eye(genes)
    for (i, j), value in edges.items():
        precision[i, j] = precision[j, i] = -2 * value
    return precision


def dense(adata):
    adata.X = adata.to_df().to_numpy(float, copy=True)
    return adata


def fitted(adata, **options):
    """A fitted copy."""
    options = {"groupby": "group", "size_factors": "size_factor", "progress": False, "n_jobs": 1} | options
    return pl.tl.simultaneous_networks(adata, copy=True, **options)


def precisions(adata, groups=None):
    groups = adata.obs["group"].cat.categories if groups is None else groups
    return np.array([pl.get.precision(adata, group).to_numpy() for group in groups])


def matrices_of(adata, column):
    """Groups x genes x genes: a column of `get.edges`, and 0 where the fit has none."""
    edges, groups = pl.get.edges(adata, min_probability=0), adata.obs["group"].cat.categories
    matrices = np.zeros((len(groups), adata.n_vars, adata.n_vars))
    ends = (adata.var_names.get_indexer(edges[end]) for end in ("source", "target"))
    matrices[groups.get_indexer(edges["group"]), *ends] = edges[column]
    return matrices + matrices.transpose(0, 2, 1)


def probabilities(adata):
    return matrices_of(adata, "probability")


def truth(adata):
    return np.array([adata.uns["true_precision"][group].toarray() for group in adata.obs["group"].cat.categories])


def chosen(adata):
    return pl.get.prior_choice(adata)["prior"]


def pairs(matrices):
    return matrices[..., *np.triu_indices(matrices.shape[-1], 1)]


def distance(first, second):
    return np.linalg.norm(first - second) / np.linalg.norm(second)


def random_cells(seed, sizes=(40, 25), genes=6, level=1.0, terms=1, offsets_per_gene=False):
    rng, n = np.random.default_rng(seed), sum(sizes)
    design = np.column_stack([np.ones(n), rng.normal(size=(n, terms - 1))])
    offsets = rng.normal(0, 0.3, (n, genes if offsets_per_gene else 1))
    noise = rng.normal(0, 0.6, (n, genes))
    latent = level + offsets + design @ rng.normal(0, 0.3, (terms, genes)) + noise + np.roll(noise, 1, axis=1)
    counts = rng.poisson(np.exp(latent)).astype(np.float32)
    return Cells(np.arange(len(sizes)), [f"g{k}" for k in range(len(sizes))], np.array(sizes), counts, offsets, design)


def random_precision(rng, genes):
    factor = rng.normal(size=(genes, 2 * genes)) * (rng.random((genes, 2 * genes)) < 0.3)
    return factor @ factor.T / genes + 0.5 * np.eye(genes)


def cells_of(adata):
    """The model's input, from data whose groups are consecutive and whose design is an intercept."""
    sizes, counts = adata.obs["group"].value_counts(sort=False), adata.to_df().to_numpy(np.float32)
    offsets, design = np.log(adata.obs[["size_factor"]].to_numpy()), np.ones((adata.n_obs, 1))
    return Cells(np.arange(len(sizes)), list(sizes.index), sizes.to_numpy(), counts.copy("C"), offsets, design)


def cohort_of(cells, pools=None):
    """A local cohort of these cells, and their `Problem`."""
    pools = np.zeros(len(cells.n_cells), int) if pools is None else np.array(pools)
    return LocalCohort(Shard(cells)), Problem(cells.counts.shape[1], cells.names, cells.n_cells, pools)

"""Short ways to simulate, to fit, and to look at a fit."""

import numpy as np

import plnetworks as pl
from plnetworks._model.cells import Cells


def small(kind="droplet", n_groups=3, n_cells=150, n_genes=12, **options):
    return pl.datasets.simulate(kind, n_groups=n_groups, n_cells=n_cells, n_genes=n_genes, **options)


def fitted(adata, **options):
    """A fitted copy."""
    options = {"groupby": "group", "size_factors": "size_factor", "progress": False, "n_jobs": 1} | options
    return pl.tl.simultaneous_networks(adata, copy=True, **options)


def precisions(adata, groups=None):
    groups = adata.obs["group"].cat.categories if groups is None else groups
    return np.array([pl.get.precision(adata, group).to_numpy() for group in groups])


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

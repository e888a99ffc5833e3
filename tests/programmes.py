"""Counts whose genes come in correlated programmes, for the tests of correlations, modules and scores."""

import warnings

import anndata as ad
import numpy as np
import pandas as pd
from scipy import linalg

import plnetworks as pl

GENES = [f"gene{j}" for j in range(18)]
SETS = {"first": GENES[:6], "second": GENES[6:12], "loose": GENES[12:]}


def correlation(*within):
    """Blocks of six genes, each with one correlation."""
    return linalg.block_diag(*(r + (1 - r) * np.eye(6) for r in within))


def counts(rng, matrix, cells, *, depth=1.0, sd=0.6, level=1.0):
    """Counts, size factors and latent log rates."""
    latent = level + sd * rng.multivariate_normal(np.zeros(len(matrix)), matrix, cells, method="cholesky")
    size = depth * rng.lognormal(0, 0.3, cells)
    return rng.poisson(size[:, None] * np.exp(latent)), size, latent


def cohort(*, donors=4, cells=200, case=(0.1, 0.5, 0), seed=0):
    """Each donor as a control and as a case. By default the first programme loosens in cases, from 0.6 to 0.1."""
    rng = np.random.default_rng(seed)
    parts = [counts(rng, correlation(*(case if k % 2 else (0.6, 0.5, 0))), cells) for k in range(2 * donors)]
    x, size, latent = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    sample = np.repeat(np.arange(2 * donors), cells)
    obs = {"sample": [f"s{k}" for k in sample], "donor": sample // 2, "size": size}
    obs["condition"] = pd.Categorical.from_codes(sample % 2, ["control", "case"])
    var = pd.DataFrame({"symbol": [gene.upper() for gene in GENES]}, index=GENES)
    return ad.AnnData(x, obs=pd.DataFrame(obs).rename(index=str), var=var, layers={"latent": latent})


def fitted(adata, groupby="sample", **options):
    # What the fit says of isolated genes and of small groups is tested with the fit.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        options = {"size_factors": "size", "prior": "consensus", "progress": False} | options
        pl.tl.simultaneous_networks(adata, groupby, **options)
    return adata

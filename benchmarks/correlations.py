"""What users would do without plnetworks. Each gives a genes x genes score, with the groups' own means taken out."""

import numpy as np
import pandas as pd
from anndata import AnnData

#: What the ridge baseline adds to the diagonal of the correlation matrix.
RIDGE = 0.3


def plain(adata: AnnData) -> np.ndarray:
    """Pearson's correlation of log-normalised counts."""
    logs = pd.DataFrame(np.log1p(adata.X.toarray() / adata.obs[["size_factor"]].to_numpy()))
    centred = logs - logs.groupby(adata.obs["group"].cat.codes.to_numpy()).transform("mean")
    return centred.corr().fillna(0).to_numpy()


def ridge(adata: AnnData) -> np.ndarray:
    """Partial correlations from the plain ones."""
    inverse = np.linalg.inv(plain(adata) + RIDGE * np.eye(adata.n_vars))
    return -inverse / np.sqrt(np.outer(inverse.diagonal(), inverse.diagonal()))


def cs_core(adata: AnnData) -> np.ndarray:
    """The test statistic of CS-CORE (Su et al. 2023), which ranks pairs more steadily than its estimate does.

    Means, variances and covariances are weighted regressions of the counts' moments on the cells' sizes. The weights
    are inverse variances at the genes' median dispersion. Here each group has its own means.
    """
    counts, size = adata.X.toarray().astype(float), adata.obs[["size_factor"]].to_numpy()
    member = pd.get_dummies(adata.obs["group"]).to_numpy(float)
    weight = np.ones(counts.shape)
    for _ in range(10):
        mean = size * (member @ (member.T @ (weight * size * counts) / (member.T @ (weight * size**2)))) + 1e-9
        residual, squares = counts - mean, (weight * mean) ** 2
        dispersion = (squares * (residual**2 - mean)).sum(0) / (squares * mean**2).sum(0)
        weight = 1 / (mean + np.median(dispersion[dispersion > 0]) * mean**2)
    scores, noise = weight * mean * residual, (weight * mean) ** 2 * (mean + dispersion.clip(0) * mean**2)
    return scores.T @ scores / np.sqrt(noise.T @ noise)

"""Each cell's activity of some gene sets: a weighted mean of its genes' log rates, each centred over all cells."""

import numpy as np
from scipy import sparse, special


def rate_moments(counts: np.ndarray, sizes: np.ndarray, _genes: np.ndarray) -> np.ndarray:
    """2 x genes: sums over cells of y and y (y − 1) / size. Over Σ size they estimate E rate and E rate²."""
    return np.array([counts.sum(0), (1 / sizes) @ (counts * (counts - 1))])


def rate_prior(moments: np.ndarray) -> np.ndarray:
    """2 x genes: the mean and shape of a gamma distribution of rates, from `rate_moments` over Σ size.

    Its log has about the variance of a log-normal with these moments. To match the moments themselves would give a
    gene that bursts in a few cells a shape near 0, and every zero count a log rate near −1 / shape.
    """
    mean = moments[0]
    variance = np.log(np.maximum(moments[1] / np.where(mean > 0, mean, 1) ** 2, 1))
    return np.array([mean, 0.5 + 1 / np.maximum(variance, np.finfo(np.float32).eps)])


def unshrinking(prior: np.ndarray, weights: sparse.csr_array, size: float) -> np.ndarray:
    """For each set, the factor with which `count_scores` follow a shift of its genes in a cell of this size in full."""
    mean, shape = prior
    followed = (size * mean / (shape + size * mean)) @ abs(weights)
    return 1 / np.where(followed > 0, followed, 1)


def count_scores(
    prior: np.ndarray, weights: sparse.csr_array, counts: np.ndarray, sizes: np.ndarray, genes: np.ndarray
) -> np.ndarray:
    """Cells x sets, uncentred, from the counts of some `genes`: each log rate's posterior mean under `rate_prior`."""
    (mean, shape), seen = prior[:, genes], counts.nonzero()
    # digamma(shape + y) − log(shape / mean + size), less a constant for each gene
    rates = -np.log1p(np.outer(sizes, mean / shape))
    rates[seen] += special.digamma(shape[seen[1]] + counts[seen]) - special.digamma(shape)[seen[1]]
    return rates @ weights[genes]

"""A latent size for each cell, which absorbs errors in the size factors.

Such errors, and totals that are summed from few genes, put a weak partial correlation on every pair. With a latent size
t ~ N(0, v) added to all of a cell's genes, the sum is still normal, with the covariance Ω^-1 + v 11'.
"""

import numpy as np

#: With fewer genes than this, a latent size costs too much information.
MIN_GENES = 20
_VARIANCE = 3.0


def has_latent_size(isolated: np.ndarray) -> bool:
    """Whether a group with these isolated genes has enough others."""
    return bool((~isolated).sum() >= MIN_GENES)


def _regression(precision: np.ndarray, isolated: np.ndarray) -> tuple[np.ndarray, float]:
    """The weights that give the mean of t from the sums, and the variance that is left."""
    weights = precision @ ~isolated
    variance = 1 / (1 / _VARIANCE + weights @ ~isolated)
    return weights * variance, variance


def with_size(precision: np.ndarray, isolated: np.ndarray) -> np.ndarray:
    """The precision matrix of the genes' latent values plus the cell's size."""
    if not has_latent_size(isolated):
        return precision
    weights, variance = _regression(precision, isolated)
    return precision - np.outer(weights, weights / variance)


def remove_size(covariance: np.ndarray, precision: np.ndarray, isolated: np.ndarray) -> None:
    """Turn the expected covariance of the sums into that of the genes alone, whose precision matrix is given."""
    if has_latent_size(isolated):
        weights, variance = _regression(precision, isolated)
        cross = covariance @ weights
        half = np.outer(~isolated, (cross @ weights + variance) / 2 * ~isolated - cross)
        covariance += half
        covariance += half.T

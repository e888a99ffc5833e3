"""A latent size for each cell, which absorbs errors in the size factors, and the effect of a fixed total.

Both put a weak partial correlation on every pair. With t ~ N(0, v) added to all of a cell's log rates, the sum is still
normal, with the covariance Ω^-1 + v 11'. Arrays have a row for each group, and 1 stands for its `seen` genes.
"""

import numpy as np

from .. import tuning


def _regression(precision: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weights that give the mean of t from the sums (K x p), and the variance that is left (K x 1)."""
    weights = np.einsum("kij,kj->ki", precision, seen)
    left = 1 / (1 / tuning.SIZE_SD**2 + (weights * seen).sum(1, keepdims=True))
    return weights * left, left


def with_size(precision: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The precision matrices of the sums, and their log-determinants less those of Ω."""
    weights, left = _regression(precision, seen)
    return precision - weights[:, :, None] * (weights / left)[:, None, :], np.log(left[:, 0] / tuning.SIZE_SD**2)


def less_size(covariance: np.ndarray, precision: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The expected covariances of the genes alone, from those of the sums, and the expected t²."""
    weights, left = _regression(precision, seen)
    cross = np.einsum("kij,kj->ki", covariance, weights)
    square = (cross * weights).sum(1, keepdims=True) + left
    half = square / 2 * seen - cross
    return covariance + np.stack([seen, half], 2) @ np.stack([half, seen], 1), square[:, 0] * seen.any(1)

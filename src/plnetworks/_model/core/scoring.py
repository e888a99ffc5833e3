"""The likelihood of a network near a given one, as a quadratic in the change.

Everything is on the scale where the precision matrix Θ has a unit diagonal, so that -Θ_ij is a partial correlation. For
one cell, minus twice the log-likelihood of Θ + Δ is about

    <G, Δ> + tr(Δ H Δ H) / 2,        G = T + C - Σ,

with Σ = Θ^-1, T the second moment of the posterior means, and C the posterior covariance. EM would take H = Σ. Here H
is T's expectation, which is all of Σ that the counts reveal, so a step goes as far at low counts as at high ones.
"""

from dataclasses import dataclass

import numpy as np

from ..._kernels.dense import factorise, mirror
from ..._kernels.runtime import threads
from .. import tuning


def inverse(matrix: np.ndarray) -> np.ndarray:
    """The inverse of a symmetric matrix, in its own type. It is NaN unless the matrix is positive definite."""
    result = np.array(matrix, order="C")
    factorise(result, invert=True)
    return result


def log_determinant(matrix: np.ndarray) -> float:
    """Of a symmetric matrix: NaN unless it is positive definite."""
    return factorise(np.array(matrix, order="C"), invert=False)


def sandwich(outer: np.ndarray, inner: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """A M A' for a symmetric M, on this caller's threads. All are p x p, C-contiguous and of one type."""
    p, out = len(inner), np.empty_like(inner) if out is None else out
    band = p if p < tuning.BAND_ROWS else -(-p // (2 + p // (4 * tuning.BAND_ROWS) * 2))

    def fill(first: int) -> None:
        # Only half of the second product is needed.
        end = min(first + band, p)
        np.matmul(outer[first:end] @ inner, outer[:end].T, out=out[first:end, :end])
        mirror(out, first, end)

    with np.errstate(all="ignore"):  # a breakdown shows as NaN in the result
        threads.each(fill, range(0, p, band)[::-1], p**3 / 100)
    return out


def unit_diagonal(precision: np.ndarray) -> np.ndarray:
    """Θ, from Ω."""
    root = precision.diagonal() ** -0.5
    return precision * np.outer(root, root)


@dataclass(frozen=True)
class Quadratic:
    """The terms above, each p x p, for some cells."""

    cells: float
    #: G, T, and the expectation of T: Σ - C.
    gradient: np.ndarray
    second: np.ndarray
    expected: np.ndarray
    #: H.
    curvature: np.ndarray

    @classmethod
    def at(
        cls, precision: np.ndarray, covariance: np.ndarray, residual: np.ndarray, reliability: np.ndarray
    ) -> "Quadratic":
        """From Θ, Σ, and the r and b (cells x p) of an E-step at Θ: see `Posterior.standardised`.

        Independent normals leave out the posterior covariance between genes, which matters at low counts. So C is that
        of a cell with the mean reliabilities.
        """
        mean, posterior = reliability.mean(0, dtype=float).clip(0, 1 - 1e-6), precision.copy()
        np.fill_diagonal(posterior, precision.diagonal() + mean / (1 - mean))
        return cls.of(residual, len(residual), covariance - inverse(posterior))

    @classmethod
    def of(cls, means: np.ndarray, cells: int, expected: np.ndarray) -> "Quadratic":
        """From the posterior means (cells x p), the cells that they count as, and Σ - C."""
        second = means.T @ means / cells
        return cls(cells, second - expected, second, expected, expected)

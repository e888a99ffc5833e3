"""Each pair's partial correlation with the shrinkage undone, by one Newton step from a fit, and its variance.

With G, T and H of `scoring`, and a matrix A, the step for the pair (i, j) is taken on the score A G A'. With B = A H,
and a = A r for each cell's posterior mean r,

    estimate = -Θ_ij + (A G A')_ij / h,   h = B_ii B_jj + B_ij B_ji,   variance = var(a_i a_j) / (cells h²).

With A = I, all other pairs are held at the fit. That step is steady, and suits a fit that has given weight to every
pair that helps. With A = Θ, all others move too. That step is noisier, but owes nothing to the fit's shrinkage.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from .. import tuning
from ..core.scoring import Quadratic, inverse, sandwich
from ..core.summaries import PairEstimates


@lru_cache(maxsize=2)
def _above(genes: int) -> np.ndarray:
    return np.triu(np.ones((genes, genes), bool), 1)


def upper(matrix: np.ndarray) -> np.ndarray:
    """A p x p matrix's entry for each pair, row by row above the diagonal."""
    return matrix[_above(len(matrix))]


def symmetric(pairs: np.ndarray, genes: int) -> np.ndarray:
    """The p x p matrix with these entries for its pairs, and a zero diagonal."""
    matrix = np.zeros((genes, genes), pairs.dtype)
    matrix[_above(genes)] = pairs
    return matrix + matrix.T


def without_size(precision: np.ndarray, quadratic: Quadratic, direction: np.ndarray) -> np.ndarray:
    """A = Θ, less its response to an error in a cell's size, which moves all its log rates along `direction`.

    Such errors, and totals over few genes, would put a weak partial correlation on every pair.
    """
    if np.count_nonzero(direction) < tuning.SIZE_GENES:
        return precision
    score = precision @ direction
    response = precision @ (quadratic.expected @ score)
    return precision - np.outer(response / (response @ direction), score)


def blinded(quadratic: Quadratic, covariance: np.ndarray, transform: np.ndarray) -> Quadratic:
    """The quadratic less what the `transform` of `without_size` ignores, with T's expectation as its curvature."""
    blind = covariance @ transform
    return replace(quadratic, gradient=sandwich(blind, quadratic.gradient), curvature=blind @ quadratic.expected)


def joint_estimates(
    precision: np.ndarray, quadratic: Quadratic, pairs: np.ndarray, variances: np.ndarray
) -> PairEstimates:
    """The estimates of a few likely pairs that step together with the diagonal, while all others are held.

    Each pair has a normal prior around 0 with the given variance. Its estimate is its posterior with its own prior
    taken out again. In a sparse network, that is much steadier than a step in which all pairs move.
    """
    genes, (rows, columns) = np.arange(len(precision)), np.triu_indices(len(precision), 1)
    i, j, count = np.append(rows[pairs], genes), np.append(columns[pairs], genes), len(pairs)
    # A pair stands in the matrix twice, and a diagonal entry once.
    weight = np.where(i == j, 0.5, 1)
    # The Hessian is nearly singular, so its inverse would magnify float32 rounding, above all any asymmetry.
    curvature = np.add(quadratic.curvature, quadratic.curvature.T, dtype=float) / 2
    first, second = curvature[i], curvature[j]
    hessian = (first[:, i] * second[:, j] + first[:, j] * second[:, i]) * np.outer(quadratic.cells * weight, weight)
    right = hessian[:, :count] @ precision[i, j][:count] - quadratic.cells * weight * quadratic.gradient[i, j]
    np.fill_diagonal(hessian, hessian.diagonal() + 1 / np.append(variances, np.ones(len(genes))))
    posterior = inverse(hessian)[:count]
    left = 1 - posterior.diagonal() / variances
    known = left > 1e-6
    left = np.where(known, left, 1)
    return PairEstimates(
        np.where(known, -(posterior @ right) / left, 0), np.where(known, posterior.diagonal() / left, np.inf)
    )


@dataclass(frozen=True)
class Scores:
    """Sums over cells, for each pair, from which its estimate follows. They add up across groups that share a Θ."""

    #: Of the estimate times h, and of h.
    weighted: np.ndarray
    information: np.ndarray
    #: Of the variance of a_i a_j: as it would be for normal values, and as it is.
    normal: np.ndarray
    observed: np.ndarray

    def __add__(self, other: "Scores") -> "Scores":
        return Scores(
            *(np.add(a, b, dtype=float) for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def estimates(self, heavy: float) -> PairEstimates:
        """With the normal variance, unless the observed one is over `heavy` times as large: a few cells then carry it.

        The observed one alone would be too small where two rare genes never meet.
        """
        noise = np.maximum(self.normal, self.observed / heavy)
        known = (self.information > 1e-10) & (noise > 0)
        information = np.where(known, self.information, 1)
        values = np.where(known, self.weighted / information, 0)
        variances = np.where(known, noise / information / information, np.inf)
        return PairEstimates(values.astype(np.float32), variances.astype(np.float32))


def newton_scores(
    precision: np.ndarray,
    quadratic: Quadratic,
    residual: np.ndarray,
    seen: np.ndarray,
    transform: np.ndarray | None = None,
) -> Scores:
    """One group's, from Θ, the quadratic there, and r (cells x p). `transform` is A, by default I.

    They are zero for a pair with a gene that is not `seen`.
    """
    gradient, second, response, cells = quadratic.gradient, quadratic.second, quadratic.curvature, len(residual)
    if transform is not None:
        residual, response = residual @ transform.T, transform @ quadratic.expected
        gradient, second = sandwich(transform, gradient), sandwich(transform, second)
    squares = np.square(residual)
    information = np.outer(response.diagonal(), response.diagonal()) + response * response.T
    normal = np.outer(second.diagonal(), second.diagonal()) + (second - gradient) ** 2
    terms = gradient - precision * information, information, normal, squares.T @ squares / cells - second**2
    weight = upper(np.outer(seen, seen)).astype(gradient.dtype) * cells
    return Scores(*(upper(term) * weight for term in terms))

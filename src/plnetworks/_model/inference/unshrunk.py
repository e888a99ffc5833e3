"""Each pair's partial correlation with the shrinkage undone, by one Newton step from a fit, and its variance.

With G, T and H of `scoring`, and a matrix A, the step for the pair (i, j) is taken on the score A G A'. With B = A H,
and a = A r for each cell's posterior mean r,

    estimate = -Θ_ij + (A G A')_ij / h,   h = B_ii B_jj + B_ij B_ji,   variance = var(a_i a_j) / (cells h²).

With A = I, all other pairs would be held at the fit. With A = Θ they move too. That step is noisier, but owes nothing
to the fit's shrinkage.
"""

from dataclasses import replace

import numpy as np

from .. import tuning
from ..core.pairs import Pairs
from ..core.scoring import Quadratic, inverse, sandwich
from ..core.summaries import PairEstimates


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
    """The quadratic less what the `transform` of `without_size` ignores."""
    blind = covariance @ transform
    return replace(quadratic, gradient=sandwich(blind, quadratic.gradient), curvature=blind @ quadratic.expected)


def joint_estimates(
    precision: np.ndarray, quadratic: Quadratic, pairs: np.ndarray, variances: np.ndarray
) -> PairEstimates:
    """The estimates of a few likely pairs that step together with the diagonal, while all others are held.

    Each pair has a normal prior around 0 with the given variance. Its estimate is its posterior with its own prior
    taken out again. In a sparse network, that is much steadier than a step in which all pairs move.
    """
    genes, (rows, columns) = np.arange(len(precision)), Pairs.every(len(precision)).ends
    i, j, count = np.append(rows[pairs], genes), np.append(columns[pairs], genes), len(pairs)
    # A pair stands in the matrix twice, and a diagonal entry once.
    weight = np.where(i == j, 0.5, 1)
    # The Hessian is nearly singular, so its inverse would magnify float32 rounding, above all any asymmetry.
    curvature = np.add(quadratic.curvature, quadratic.curvature.T, dtype=float) / 2
    first, second = curvature[i], curvature[j]
    hessian, crossed = first.take(i, 1), first.take(j, 1)
    hessian *= second.take(j, 1)
    hessian += np.multiply(crossed, second.take(i, 1), out=crossed)
    hessian *= weight[:, None]
    hessian *= quadratic.cells * weight
    right = hessian[:, :count] @ precision[i, j][:count] - quadratic.cells * weight * quadratic.gradient[i, j]
    np.fill_diagonal(hessian, hessian.diagonal() + 1 / np.append(variances, np.ones(len(genes))))
    posterior = inverse(hessian)[:count]
    left = 1 - posterior.diagonal() / variances
    known = left > 1e-6
    left = np.where(known, left, 1)
    return PairEstimates(
        np.where(known, -(posterior @ right) / left, 0), np.where(known, posterior.diagonal() / left, np.inf)
    )


def newton_estimates(
    precision: np.ndarray, quadratic: Quadratic, residual: np.ndarray, seen: np.ndarray, transform: np.ndarray
) -> tuple[PairEstimates, np.ndarray]:
    """One group's estimates, from Θ, the quadratic there, r (cells x p) and A. A gene that is not `seen` has none.

    The variance is that for normal values, times a heaviness, which is returned too. That is above 1 where a few cells
    carry the pair. The observed variance alone would be too small where two rare genes never meet.
    """
    pairs, cells, response = Pairs.every(len(seen)), len(residual), transform @ quadratic.expected
    gradient, second = sandwich(transform, quadratic.gradient), sandwich(transform, quadratic.second)
    squares = np.square(residual @ transform.T)
    information = pairs.outer(response.diagonal()) + pairs.at(response * response.T)
    normal = pairs.outer(second.diagonal()) + pairs.at(second - gradient) ** 2
    known = pairs.outer(seen) & (information * cells > 1e-10) & (normal > 0)
    information, normal = np.where(known, [information, normal], 1)
    heaviness = np.maximum(pairs.at(squares.T @ squares / cells - second**2) / normal / tuning.HEAVY, 1)
    values = np.where(known, pairs.at(gradient) / information - pairs.at(precision), 0)
    variances = np.where(known, heaviness * normal / information / information / cells, np.inf)
    return PairEstimates(values.astype(np.float32), variances.astype(np.float32)), heaviness

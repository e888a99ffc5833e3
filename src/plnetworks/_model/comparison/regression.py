"""Weighted least squares across groups, for many features at once, each with weights of its own.

A feature is whatever has one estimate in each group: a gene pair, a gene or a gene set.
"""

from typing import NamedTuple

import numpy as np

from ..._input.design.contrast import Contrast
from .. import tuning


class Regression(NamedTuple):
    """The fits of some features, which are the first axis. The tests are each change, and then all tested terms."""

    #: Responses x changes: d'β. NaN where the groups with a weight cannot estimate it.
    changes: np.ndarray
    #: The first response's fitted value at the reference.
    reference: np.ndarray
    #: Changes: the variance of d'β if the weights were inverse variances.
    units: np.ndarray
    #: Responses: the weighted sum of squares that the tested terms explain, and how many of them can be estimated.
    explained: np.ndarray
    rank: np.ndarray
    #: Groups x tests: each group's share in the variance of the test. They sum to 1.
    shares: np.ndarray
    #: Tests: the first response's error Σ share w e² / (1 − h), and its degrees of freedom by Satterthwaite's rule.
    #: Those are 0 for a change that rests on a group with h = 1, which has no residual e and so no replicate.
    error: np.ndarray
    freedom: np.ndarray
    #: Groups: the first response's w e², and 1 − h.
    squares: np.ndarray
    spare: np.ndarray


def regress(contrast: Contrast, responses: np.ndarray, weights: np.ndarray, *, errors: bool = True) -> Regression:
    """Minimise Σ_k w_k (y_k − a_block(k) − x_k'β)² for each feature and response.

    `responses` is features x groups x responses, and `weights` features x groups. A weight of 0 leaves a group out.
    The terms may have a first axis of features. Without `errors`, the degrees of freedom are left at 0.
    """
    count, order = contrast.terms.shape[-1], np.argsort(contrast.blocks, kind="stable")
    _, starts, block = np.unique(contrast.blocks[order], return_index=True, return_inverse=True)
    block = block[np.argsort(order)]
    # With terms of unit length, one threshold tells collinearity in any units.
    norms = np.sqrt(weights[:, None] @ contrast.terms**2)[:, 0]
    norms[norms == 0] = 1
    columns = np.concatenate([contrast.terms / norms[:, None], responses], axis=2)

    def by_block(array: np.ndarray) -> np.ndarray:
        return np.add.reduceat(array[:, order], starts, axis=1)

    # Centring within blocks stands for their intercepts, which would be 500 more terms for 500 donors.
    totals, sums = by_block(weights) + 1e-300, by_block(columns * weights[..., None])
    centre = sums.sum(1) / totals.sum(1)[:, None]
    columns = (columns - (sums / totals[..., None])[:, block]) * np.sqrt(weights)[..., None]
    terms, values = columns[..., :count], columns[..., count:]

    inverse, solver, leverage = _solve(terms)
    coefficients = solver.mT @ values
    fitted = terms @ coefficients
    others = terms[..., : count - contrast.tested]
    _, other_solver, other_leverage = _solve(others)
    explained = np.square(fitted - others @ (other_solver.mT @ values)).sum(1)

    asked = contrast.changes.T / norms[..., None]
    parts = np.concatenate([np.square(solver @ asked), np.maximum(leverage - other_leverage, 0)[..., None]], axis=2)
    sizes = parts.sum(1)
    # Where d leaves the span of the terms, d' inverse d is mostly the inverse of the ridge.
    estimable = 2 * sizes[:, :-1] > (asked * (inverse @ asked)).sum(1)
    at = np.nan if contrast.reference is None else contrast.reference / norms - centre[:, :count]

    shares, own = parts / (sizes[:, None] + 1e-300), weights / totals[:, block]
    spare = 1 - leverage - own
    checked = spare > np.sqrt(tuning.COLLINEAR)
    reach = (checked[:, None] @ shares)[:, 0]
    factors = shares * (checked / np.where(checked, spare, 1))[..., None] / (reach[:, None] + 1e-300)
    freedom = np.zeros_like(sizes)
    for test in range(sizes.shape[1] * errors):
        # 1 / Σ_kl a_k a_l (I − H)_kl², with the hat matrix H as its blocks' part plus a part of low rank.
        a = factors[..., test]
        mixed, tied = (terms * a[..., None]).mT @ solver, (a * np.sqrt(own))[..., None]
        total = (a**2 * (2 * spare - 1)).sum(1) + np.square(by_block(a * own)).sum(1) + (mixed * mixed.mT).sum((1, 2))
        total += 2 * (by_block(tied * terms) * by_block(tied * solver)).sum((1, 2))
        np.divide(1, total, out=freedom[:, test], where=total > 0)
    freedom[:, :-1] *= reach[:, :-1] > 1 - np.sqrt(tuning.COLLINEAR)
    squares = np.square(values - fitted)[..., 0]
    return Regression(
        np.where(estimable[:, None], coefficients.mT @ asked, np.nan),
        centre[:, count] + (at * coefficients[..., 0]).sum(1),
        sizes[:, :-1],
        explained,
        sizes[:, -1].round(),
        shares,
        (squares[:, None] @ factors)[:, 0],
        freedom,
        squares,
        spare * (weights > 0),
    )


def _solve(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each X of a stack (features x groups x terms): G = (X'X + a trace of ridge)⁻¹, XG, and the leverages."""
    inverse = np.linalg.inv(terms.mT @ terms + tuning.COLLINEAR * np.eye(terms.shape[2]))
    solver = terms @ inverse
    return inverse, solver, (solver * terms).sum(2)

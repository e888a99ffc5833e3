"""Weighted least squares across groups, for many features at once, each with weights of its own.

A feature is whatever has one estimate in each group: a gene pair, a gene or a gene set.
"""

from typing import NamedTuple

import numpy as np

from ..._input.design.contrast import Contrast
from .. import tuning


class Regression(NamedTuple):
    """The fits of some features."""

    #: Features x tested terms. NaN if the groups with a weight cannot estimate them all.
    coefficients: np.ndarray
    #: For each feature, the weighted sums of squares that the tested terms explain, and that no term does.
    explained: np.ndarray
    residual: np.ndarray
    #: For each feature, the residual's degrees of freedom.
    freedom: np.ndarray
    #: Groups x features: each group's share in the variance of the tested terms. A column sums to 1.
    shares: np.ndarray


def regress(contrast: Contrast, values: np.ndarray, weights: np.ndarray) -> Regression:
    """Minimise Σ_k w_k (y_k − a_block(k) − x_k'β)² for each column y of `values` and w of `weights`.

    Both are groups x features, and finite. A weight of zero leaves a group out. The intercepts and then the untested
    terms are projected out of the rest (Frisch-Waugh), so `explained` is what the tested terms add to them.
    """
    order = np.argsort(contrast.blocks, kind="stable")
    _, starts, sizes = np.unique(contrast.blocks[order], return_index=True, return_counts=True)
    terms, weights = contrast.terms[order], weights[order]
    norms = np.sqrt(terms.T**2 @ weights)
    norms[norms == 0] = 1
    # (terms + 1) x groups x features. With terms of unit length, one threshold tells collinearity in any units.
    columns = np.concatenate([terms.T[:, :, None] / norms[:, None], values[None, order]])

    # Centring within blocks stands for their intercepts, which would be 500 more terms for 500 donors.
    totals = np.add.reduceat(weights, starts)
    means = np.add.reduceat(columns * weights, starts, axis=1) / np.where(totals > 0, totals, 1)
    columns -= np.repeat(means, sizes, axis=1)
    columns *= np.sqrt(weights)

    untested, rest = np.split(columns.T, [terms.shape[1] - contrast.tested], axis=2)
    freedom = np.count_nonzero(weights, axis=0) - np.count_nonzero(totals, axis=0)
    if untested.shape[2]:
        basis, _, rank = _orthonormal(untested)
        rest, freedom = rest - basis @ (basis.swapaxes(1, 2) @ rest), freedom - rank
    basis, rotation, rank = _orthonormal(rest[:, :, :-1])
    effects = np.einsum("fkt,fk->ft", basis, rest[:, :, -1])
    left = rest[:, :, -1] - np.einsum("fkt,ft->fk", basis, effects)
    coefficients = np.einsum("fst,ft->fs", rotation, effects) / norms[-contrast.tested :].T
    return Regression(
        np.where((rank == contrast.tested)[:, None], coefficients, np.nan),
        np.square(effects).sum(1),
        np.square(left).sum(1),
        freedom - rank,
        np.einsum("fkt,fkt->kf", basis, basis)[np.argsort(order)] / contrast.tested,
    )


def _orthonormal(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each matrix X of a stack (features x groups x terms): an orthonormal basis XR, that R, and X's rank.

    The basis has a column of zeros for each direction that X does not span.
    """
    lengths, directions = np.linalg.eigh(terms.swapaxes(1, 2) @ terms)
    spanned = lengths > tuning.COLLINEAR
    rotation = directions / np.sqrt(np.where(spanned, lengths, np.inf))[:, None]
    return terms @ rotation, rotation, spanned.sum(1)

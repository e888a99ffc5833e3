"""Weighted least squares across groups, for many gene pairs at once, each with weights of its own."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

#: A term cannot be estimated when the terms before it leave less than this share of its sum of squares.
_COLLINEAR = 1e-10


@dataclass(frozen=True)
class Contrast:
    """A linear model with one row a group. Each block of groups has an intercept of its own."""

    #: Groups x terms, without intercepts. The last `tested` terms are the condition's.
    terms: np.ndarray
    tested: int
    #: Each group's block: its donor in a paired test, and otherwise 0.
    blocks: np.ndarray


class Regression(NamedTuple):
    """One entry a pair."""

    #: Pairs x tested terms. NaN if the groups with a weight cannot estimate them all.
    coefficients: np.ndarray
    #: The weighted sums of squares that the tested terms explain, and that no term does.
    explained: np.ndarray
    residual: np.ndarray
    #: The residual's degrees of freedom.
    freedom: np.ndarray


def regress(contrast: Contrast, values: np.ndarray, weights: np.ndarray) -> Regression:
    """Fit each column of `values` (groups x pairs, finite). A weight of zero leaves a group out."""
    order = np.argsort(contrast.blocks, kind="stable")
    _, starts, sizes = np.unique(contrast.blocks[order], return_index=True, return_counts=True)
    weights, count = weights[order], contrast.terms.shape[1]
    columns = np.empty((count + 1, *weights.shape))
    columns[:count], columns[count] = contrast.terms[order].T[:, :, None], values[order]
    before = contrast.terms[order].T ** 2 @ weights

    # Centring within blocks stands for their intercepts, which would be 500 more terms for 500 donors.
    totals = np.add.reduceat(weights, starts)
    means = np.add.reduceat(columns * weights, starts, axis=1) / np.where(totals > 0, totals, 1)
    columns -= np.repeat(means, sizes, axis=1)
    columns *= np.sqrt(weights)
    gram = np.einsum("ikp,jkp->ijp", columns, columns)

    # Gauss-Jordan elimination, skipping the terms that a pair's groups cannot estimate.
    estimable, gains = np.empty(before.shape, bool), np.empty(before.shape)
    for term in range(count):
        estimable[term] = gram[term, term] > _COLLINEAR * before[term]
        row = gram[term] / np.where(estimable[term], gram[term, term], np.inf)
        gains[term] = row[count] * gram[term, count]
        gram -= gram[:, term, None] * row
        gram[term] = row
    own = slice(count - contrast.tested, count)
    return Regression(
        np.where(estimable[own].all(0), gram[own, count], np.nan).T,
        gains[own].sum(0),
        np.maximum(gram[count, count], 0),
        np.count_nonzero(weights, axis=0) - np.count_nonzero(totals, axis=0) - estimable.sum(0),
    )

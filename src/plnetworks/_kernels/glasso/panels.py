"""The lasso regressions of `lasso`, for large and dense networks, at the speed of matrix products.

A regression with hundreds of neighbours streams most of W through the cache on every pass of its coordinate descent.
Here a panel of columns takes each step together, in float32, so W is read once for all of them.
"""

from typing import NamedTuple

import numpy as np

from ..linalg import product
from ..runtime.jit import helper
from .lasso import shrunk

#: The columns of a panel, and the coordinates whose gradients come from one product. All of a panel's columns see W as
#: it was before any of them, so a wider one is less stable.
WIDTH = 64
#: Rows of `Panel.terms`: β, S, λ and Wβ.
_BETA, _TARGET, _LASSO, _FITTED = range(4)
_MAX_PASSES = 40


class Panel(NamedTuple):
    """One thread's work space."""

    #: 4 x genes x WIDTH, and each column's θ.
    terms: np.ndarray
    theta: np.ndarray
    #: WIDTH rows of W, and room for their product with β.
    rows: np.ndarray
    product: np.ndarray
    #: WIDTH x genes: how each finished column has changed W.
    changes: np.ndarray
    #: The order of the coordinates.
    order: np.ndarray


@helper
def set_column(c: int, j: int, column: np.ndarray, covariance: np.ndarray, lasso: np.ndarray, s: Panel) -> None:
    """Make the panel's column c the regression of gene j, starting from that column of Ω."""
    scale = -1 / column[j]
    for i in range(len(column)):
        s.terms[_BETA, i, c] = column[i] * scale
        s.terms[_TARGET, i, c] = covariance[i]
        s.terms[_LASSO, i, c] = min(lasso[i], 1e30)
    s.terms[_BETA, j, c], s.terms[_LASSO, j, c], s.theta[c] = 0.0, 1e30, column[j]


@helper
def _shuffle(order: np.ndarray, seed: int) -> None:
    """In one fixed order, coordinate descent crawls where many genes follow one factor."""
    for i in range(len(order)):
        seed = (seed * 48271 + 11) % 2147483647
        other = seed % (i + 1)
        order[i] = order[other]
        order[other] = i


@helper
def _gradients(dual: np.ndarray, first: int, count: int, s: Panel) -> None:
    """Wβ, for some coordinates from a place in the order."""
    for a in range(count):
        source, row = dual[s.order[first + a]], s.rows[a]
        for i in range(len(dual)):
            row[i] = source[i]
    product(s.rows, s.terms[_BETA], s.product[:count], 1.0, 0.0)


@helper
def _descend(dual: np.ndarray, s: Panel) -> float:
    """One pass of coordinate descent. Returns how far it moved a column, squared, on average."""
    moved = 0.0
    for first in range(0, len(dual), WIDTH):
        count = min(WIDTH, len(dual) - first)
        _gradients(dual, first, count, s)
        for a in range(count):
            gene, step, squares = s.order[first + a], s.product[a], np.float32(0)
            beta, target, lasso = s.terms[_BETA, gene], s.terms[_TARGET, gene], s.terms[_LASSO, gene]
            diagonal = s.rows[a, gene]
            inverse = np.float32(1) / diagonal
            for c in range(len(step)):
                new = shrunk(target[c] + diagonal * beta[c] - step[c], lasso[c]) * inverse
                step[c], beta[c] = new - beta[c], new
                squares += step[c] * step[c] * s.theta[c]
            moved += squares * diagonal
            for b in range(a + 1, count if squares > 0 else 0):
                weight, later = s.rows[a, s.order[first + b]], s.product[b]
                for c in range(WIDTH):
                    later[c] += weight * step[c]
    return moved / WIDTH


@helper
def regress(dual: np.ndarray, seed: int, s: Panel) -> None:
    """Improve the β of every column, and fill in Wβ."""
    enough = 0.0
    for step in range(_MAX_PASSES):
        _shuffle(s.order, seed * _MAX_PASSES + step)
        moved = _descend(dual, s)
        if step == 0:
            enough = min(0.15 * moved, 1e-4)
        if not moved > enough:
            break
    for first in range(0, len(dual), WIDTH):
        count = min(WIDTH, len(dual) - first)
        _gradients(dual, first, count, s)
        for a in range(count):
            fitted, row = s.terms[_FITTED, s.order[first + a]], s.product[a]
            for c in range(WIDTH):
                fitted[c] = row[c]


@helper
def take_column(c: int, first: int, dual: np.ndarray, beta: np.ndarray, fitted: np.ndarray, s: Panel) -> float:
    """Fill in column c's β and Wβ, for W as the panel's earlier columns have left it, and return β'Wβ.

    The panel starts at the gene `first`. The caller must put each column into W before it takes the next.
    """
    p = len(dual)
    for i in range(p):
        beta[i], fitted[i] = s.terms[_BETA, i, c], s.terms[_FITTED, i, c]
    for b in range(c):
        weight, change = beta[first + b], s.changes[b]
        for i in range(p if weight != 0 else 0):
            fitted[i] += weight * change[i]
    for b in range(c):
        total, row = 0.0, dual[first + b]
        for i in range(p):
            total += row[i] * beta[i]
        fitted[first + b] = total
    # Where genes share a factor, the earlier columns' changes add up along it and would grow from sweep to sweep.
    # The best multiple of β takes them out.
    gain, explained = 0.0, 0.0
    for i in range(p):
        gain += beta[i] * s.terms[_TARGET, i, c] - abs(beta[i]) * s.terms[_LASSO, i, c]
        explained += beta[i] * fitted[i]
    scale = max(gain / explained, 0.0) if explained > 0 else 1.0
    for i in range(p):
        beta[i] *= scale
        fitted[i] *= scale
        s.changes[c, i] = fitted[i] - dual[first + c, i]
    return explained * scale**2

"""The E-step: ADMM on each cell's latent mean, over chunks of cells.

For a cell with counts y and prior mean m, the residual r and the variances s minimise

    r'Ωr / 2 + sum_j [exp(m_j + r_j + s_j / 2) - y_j r_j + (Ω_jj s_j - log s_j) / 2].

ADMM splits the quadratic, which is one product with (Ω + ρ diag Ω)^-1, from the sum, which gets one Newton step for
each entry. That product is taken on the scale where Ω has a unit diagonal. A block of cells goes through all its
passes, and is summed, while in cache.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.jit import exp, exp32, helper, inlined, kernel, next_task
from ..runtime.linalg import add_gram, multiply, product

#: Rows of `Estep.bound`. With the rate w = exp(m + r + s / 2), they are the sums over cells of
#: w, w (r + s), w ((r + s)² + s), y (m + r) - w, s and log s.
RATE, SLOPE, CURVATURE, POISSON, VARIANCE, LOG_VARIANCE, BOUND_ROWS = range(7)
#: Rows of `Estep.scores`. With b = w / (w + Ω_jj), the share of an entry's precision that comes from its count,
#: they are the sums of r (y - w), b (b + Ω_jj r²) and b (2 r + Ω_jj s²).
FORCE, INFORMATION, CROSS, SCORE_ROWS = range(4)
#: Rows of `Estep.products`: the features' products with r, w - y and b.
RESIDUAL, DUAL, RELIABILITY, PRODUCT_ROWS = range(4)


class Estep(NamedTuple):
    """The kernel's arguments. "Real" arrays are all float32 or all float64. An output with no rows is skipped."""

    #: Cells x genes, in float32.
    counts: np.ndarray
    #: Real. The prior mean is features @ coefficients, plus `offsets` (cells x genes) if that has rows.
    features: np.ndarray
    offsets: np.ndarray
    #: Real, cells x genes, and updated in place: r, s, and ADMM's multiplier, which tends to w - y.
    residual: np.ndarray
    variance: np.ndarray
    dual: np.ndarray
    #: Real, groups x features x genes. Before the first pass, r becomes scale * (r - features @ shift).
    coefficients: np.ndarray
    shift: np.ndarray
    #: Real, groups x genes: that scale, and Ω_jj.
    scale: np.ndarray
    diagonal: np.ndarray
    #: Real: (Θ + ρ I)^-1 for each group's unit-diagonal Θ. With no rows, genes are independent.
    solver: np.ndarray
    #: ρ, the over-relaxation of the split, and each group's number of passes.
    step: float
    relaxation: float
    passes: np.ndarray
    #: Rows of (group, first cell, end).
    chunks: np.ndarray
    #: Output in float64, one entry a chunk: rows x genes twice, then rows x features x genes.
    bound: np.ndarray
    scores: np.ndarray
    products: np.ndarray
    #: Real output, chunks x genes x genes: the lower triangles of the cross-products of r √Ω_jj.
    gram: np.ndarray


class Scratch(NamedTuple):
    """One thread's work space. Elementwise loops run over flat strips of whole cells, however few the genes are."""

    #: Block x genes: the prior mean, and the two sides of ADMM's product.
    mean: np.ndarray
    right: np.ndarray
    solved: np.ndarray
    #: A strip each: the genes' Ω_jj, 1 / √Ω_jj and scale, repeated for each of its cells.
    diagonal: np.ndarray
    spread: np.ndarray
    scale: np.ndarray
    #: Running sums, as rows x strip: of `bound` in float64, and of `scores`. Then features x genes.
    bound: np.ndarray
    scores: np.ndarray
    products: np.ndarray


class Flat(NamedTuple):
    """The arrays of `Estep` and `Scratch` that have an entry for each cell and gene, with one axis."""

    counts: np.ndarray
    offsets: np.ndarray
    residual: np.ndarray
    variance: np.ndarray
    dual: np.ndarray
    mean: np.ndarray
    right: np.ndarray
    solved: np.ndarray


@inlined
def _exp(x: float, like: np.ndarray) -> float:
    return like.dtype.type(exp32(x) if isinstance(x, np.float32) else exp(x))


@kernel
def newton_pass(
    counts: np.ndarray,
    mean: np.ndarray,
    diagonal: np.ndarray,
    spread: np.ndarray,
    residual: np.ndarray,
    variance: np.ndarray,
    dual: np.ndarray,
    solved: np.ndarray,
    step: float,
    relaxation: float,
) -> None:
    """The elementwise half of a pass, on flat arrays. `solved` comes in solved, and leaves as the next right side."""
    real = residual.dtype.type
    one, half, most = real(1), real(0.5), real(0.75)
    for i in range(len(counts)):
        r, s, rho = residual[i], variance[i], real(step) * diagonal[i]
        rate = _exp(mean[i] + r + half * s, residual)
        pull = dual[i] + rho * real(relaxation) * (solved[i] * spread[i] - r)
        force, total, inverse = counts[i] - rate + pull, rate + diagonal[i], one / (rate + rho)
        # r and s step together. For a bursty gene s is large, and steps taken in turn would chase each other.
        coupling = s * rate * inverse
        widen = (one - s * total - coupling * force) / (total + half * rho * coupling)
        widen = widen if widen > -most * s else -most * s
        widen = widen if widen < s + one else s + one
        move = (force - half * rate * widen) * inverse
        # Newton's steps overshoot upward on an exponential, so the rate may grow by a factor of e at most.
        move = move if move < one - half * widen else one - half * widen
        multiplier = pull - rho * move
        residual[i], variance[i], dual[i] = r + move, s + widen, multiplier
        solved[i] = (rho * (r + move) - multiplier) * spread[i]


@helper
def _rescale(
    residual: np.ndarray, variance: np.ndarray, dual: np.ndarray, right: np.ndarray, step: float, s: Scratch
) -> None:
    """Scale a strip's posterior, and fill in ADMM's first right side."""
    for i in range(len(residual)):
        r, multiplier = residual[i] * s.scale[i], dual[i] / s.scale[i]
        residual[i], dual[i] = r, multiplier
        variance[i] *= s.scale[i] * s.scale[i]
        right[i] = (residual.dtype.type(step) * s.diagonal[i] * r - multiplier) * s.spread[i]


@helper
def _add_bound(
    counts: np.ndarray, mean: np.ndarray, residual: np.ndarray, variance: np.ndarray, sums: np.ndarray
) -> None:
    """Add a strip to the running sums, in float64 since huge counts cancel. Logs are slow, so that row is a product."""
    for i in range(len(counts)):
        r, s = np.float64(residual[i]), np.float64(variance[i])
        rate = exp(mean[i] + r + 0.5 * s)
        sums[RATE, i] += rate
        sums[SLOPE, i] += rate * (r + s)
        sums[CURVATURE, i] += rate * ((r + s) * (r + s) + s)
        sums[POISSON, i] += counts[i] * (mean[i] + r) - rate
    for i in range(len(counts)):
        sums[VARIANCE, i] += variance[i]
        sums[LOG_VARIANCE, i] *= variance[i]


@helper
def _flush_bound(running: np.ndarray, out: np.ndarray) -> None:
    """Add the running sums of `_add_bound` to a chunk's, and empty them."""
    p = out.shape[1]
    for first in range(0, running.shape[1], p):
        for row in range(LOG_VARIANCE):
            for j in range(p):
                out[row, j] += running[row, first + j]
                running[row, first + j] = 0.0
        for j in range(p):
            out[LOG_VARIANCE, j] += np.log(running[LOG_VARIANCE, first + j])
            running[LOG_VARIANCE, first + j] = 1.0


@helper
def _standardise(residual: np.ndarray, scaled: np.ndarray, s: Scratch) -> None:
    """Fill in r √Ω_jj for a strip."""
    for i in range(len(residual)):
        scaled[i] = residual[i] * s.diagonal[i] * s.spread[i]


@helper
def _reliability(counts: np.ndarray, dual: np.ndarray, out: np.ndarray, s: Scratch) -> None:
    """Fill in b for a strip."""
    for i in range(len(counts)):
        rate = counts[i] + dual[i]
        rate = rate if rate > 0 else dual.dtype.type(0)
        out[i] = rate / (rate + s.diagonal[i])


@helper
def _add_scores(
    residual: np.ndarray, variance: np.ndarray, dual: np.ndarray, reliability: np.ndarray, s: Scratch
) -> None:
    """Add a strip to the running sums of `Estep.scores`."""
    for i in range(len(residual)):
        r, b = residual[i], reliability[i]
        s.scores[FORCE, i] -= r * dual[i]
        s.scores[INFORMATION, i] += b * (b + s.diagonal[i] * r * r)
        s.scores[CROSS, i] += b * (r + r + s.diagonal[i] * variance[i] * variance[i])


@helper
def _add_products(features: np.ndarray, values: np.ndarray, scratch: np.ndarray, out: np.ndarray) -> None:
    """Add features' @ values to `out`."""
    product(features, values, scratch, 1.0, 0.0, np.bool_(True), np.bool_(False))
    for row in range(len(out)):
        for j in range(out.shape[1]):
            out[row, j] += scratch[row, j]


@helper
def _solve_block(a: Estep, k: int, first: int, cells: int, s: Scratch, f: Flat) -> None:
    """Take a block of a group's cells through its passes."""
    p, strip, plain = a.counts.shape[1], len(s.diagonal), np.bool_(False)
    size, base, features = cells * p, first * p, a.features[first : first + cells]
    product(features, a.coefficients[k], s.mean[:cells], 1.0, 0.0, plain, plain)
    product(features, a.shift[k], a.residual[first : first + cells], -1.0, 1.0, plain, plain)
    offsets, right, solved = f.offsets[base:], f.right, f.solved
    for i in range(size if len(a.offsets) else 0):
        f.mean[i] += offsets[i]
    for i in range(0, size, strip):
        at = slice(base + i, base + min(i + strip, size))
        _rescale(f.residual[at], f.variance[at], f.dual[at], right[i:], a.step, s)
    for _ in range(a.passes[k]):
        if len(a.solver):
            multiply(right, cells, a.solver[k], solved)
        else:
            for i in range(size):
                solved[i] = right[i] * right.dtype.type(1 / (1 + a.step))
        for i in range(0, size, strip):
            at = slice(base + i, base + min(i + strip, size))
            residual, variance, dual = f.residual[at], f.variance[at], f.dual[at]
            newton_pass(
                f.counts[at],
                f.mean[i:],
                s.diagonal,
                s.spread,
                residual,
                variance,
                dual,
                solved[i:],
                a.step,
                a.relaxation,
            )
        right, solved = solved, right


@helper
def _sum_block(a: Estep, chunk: int, first: int, cells: int, s: Scratch, f: Flat) -> None:
    """Add a solved block to its chunk's output."""
    p, strip = a.counts.shape[1], len(s.diagonal)
    size, base, rows = cells * p, first * p, slice(first, first + cells)
    for i in range(0, size, strip):
        at = slice(base + i, base + min(i + strip, size))
        if len(a.gram):
            _standardise(f.residual[at], f.right[i:], s)
        if len(a.scores):
            _reliability(f.counts[at], f.dual[at], f.solved[i:], s)
            _add_scores(f.residual[at], f.variance[at], f.dual[at], f.solved[i:], s)
        if len(a.bound):
            _add_bound(f.counts[at], f.mean[i:], f.residual[at], f.variance[at], s.bound)
            if i // strip % 16 == 15 or i + strip >= size:  # 16 variances of 1e-18 multiply without underflow
                _flush_bound(s.bound, a.bound[chunk])
    _add_products(a.features[rows], a.residual[rows], s.products, a.products[chunk, RESIDUAL])
    if len(a.scores):
        _add_products(a.features[rows], a.dual[rows], s.products, a.products[chunk, DUAL])
        _add_products(a.features[rows], s.solved[:cells], s.products, a.products[chunk, RELIABILITY])
    keep = 0.0 if first == a.chunks[chunk, 1] else 1.0
    if len(a.gram):
        add_gram(f.right, cells, keep, a.gram[chunk])


@helper
def _chunk(a: Estep, chunk: int, s: Scratch, f: Flat) -> None:
    """Solve and sum one chunk. The caller has set its float64 output to zero."""
    p, k, end = a.counts.shape[1], a.chunks[chunk, 0], a.chunks[chunk, 2]
    for first in range(0, len(s.diagonal), p):
        for j in range(p):
            s.diagonal[first + j], s.scale[first + j] = a.diagonal[k, j], a.scale[k, j]
            s.spread[first + j] = 1 / np.sqrt(a.diagonal[k, j])
    for first in range(a.chunks[chunk, 1], end, len(s.mean)):
        _solve_block(a, k, first, min(len(s.mean), end - first), s, f)
        _sum_block(a, chunk, first, min(len(s.mean), end - first), s, f)
    for row in range(SCORE_ROWS if len(a.scores) else 0):
        for first in range(0, len(s.diagonal), p):
            for j in range(p):
                a.scores[chunk, row, j] += s.scores[row, first + j]
                s.scores[row, first + j] = 0.0


@kernel
def work(queue: np.ndarray, a: Estep) -> None:
    """Take chunks from the queue until none is left."""
    p, real = a.counts.shape[1], a.residual.dtype
    # A strip is a whole number of vectors and stays in the first cache. A block is long enough for a quick product.
    strip, block = (8 if p < 128 else 1) * p, (max(128, p // 2), p)
    s = Scratch(
        np.empty(block, real),
        np.empty(block, real),
        np.empty(block, real),
        np.empty(strip, real),
        np.empty(strip, real),
        np.empty(strip, real),
        np.empty((BOUND_ROWS, strip), np.float64),
        np.empty((SCORE_ROWS, strip), real),
        np.empty((a.features.shape[1], p), real),
    )
    for i in range(strip):
        for row in range(BOUND_ROWS):
            s.bound[row, i] = row == LOG_VARIANCE
        for row in range(SCORE_ROWS):
            s.scores[row, i] = 0.0
    f = Flat(
        a.counts.ravel(),
        a.offsets.ravel(),
        a.residual.ravel(),
        a.variance.ravel(),
        a.dual.ravel(),
        s.mean.ravel(),
        s.right.ravel(),
        s.solved.ravel(),
    )
    while True:
        chunk = next_task(queue)
        if chunk < 0:
            return
        _chunk(a, chunk, s, f)

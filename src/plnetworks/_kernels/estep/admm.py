"""The E-step: ADMM on each cell's latent mean, over chunks of cells.

A cell with counts y and prior mean m has the posterior N(m + r, S R S), where S = diag √s and the correlations R are
given. The residual r and the variances s minimise

    r'Ωr / 2 + √s'(Ω∘R)√s / 2 + sum_j [exp(m_j + r_j + s_j / 2) - y_j r_j - log(s_j) / 2].

ADMM splits the first term, which is one product with (Ω + ρ diag Ω)^-1, from the rest, which gets one Newton step for
each entry. Products are taken on the scale where Ω has a unit diagonal. A block of cells goes through all its passes,
and is summed, while in cache. A sparse Ω is not inverted: a few steps of Richardson's iteration from r stand for that
product. At the optimum they have nothing to do, so it is the same.
"""

from typing import NamedTuple

import numpy as np
from numba import prange

from .. import sampled
from ..exp import exp, exp32
from ..linalg import add_gram, cross_product, product
from ..runtime.jit import compiled, helper, inlined, next_task, parallel

#: Rows of `Estep.bound`. With the rate w = exp(m + r + s / 2), they are the sums over cells of
#: w, w (r + s), w ((r + s)² + s), y r, y (m + r) - w, s and log s.
RATE, SLOPE, CURVATURE, PULL, POISSON, VARIANCE, LOG_VARIANCE, BOUND_ROWS = range(8)
#: Rows of `Estep.scores`. With b = w s, the share of an entry's precision that comes from its count,
#: they are the sums of r (y - w), b (b + Ω_jj r²) and b (2 r + Ω_jj s²).
FORCE, INFORMATION, CROSS, SCORE_ROWS = range(4)
#: Rows of `Estep.products`: the features' products with r and w - y, then with b times each of the first features.
RESIDUAL, DUAL, RELIABILITY = range(3)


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
    #: Real, groups x features x genes. At first, r becomes scale (r - features @ shift), and s stretch scale² s.
    coefficients: np.ndarray
    shift: np.ndarray
    #: Real, groups x genes: that scale and stretch, Ω_jj, and a factor on the counts.
    scale: np.ndarray
    stretch: np.ndarray
    diagonal: np.ndarray
    weight: np.ndarray
    #: Real, for each unit-diagonal precision Θ: (Θ + ρ I)^-1 and Θ∘R - I. With no rows, Θ = I and R = I.
    solver: np.ndarray
    cross: np.ndarray
    #: The same for sparse ones, in compressed rows: each Θ's starts, and the columns of all. Then real: 2 x entries, of
    #: Θ and of Θ∘R - I, and each Θ's step lengths.
    starts: np.ndarray
    columns: np.ndarray
    entries: np.ndarray
    lengths: np.ndarray
    #: Each group's row in those.
    network: np.ndarray
    #: ρ, the over-relaxation of the split, and each group's number of passes.
    step: float
    relaxation: float
    passes: np.ndarray
    #: Rows of (group, first cell, end, row of the two grams).
    chunks: np.ndarray
    #: Output in float64, one entry a chunk: rows x genes twice, then rows x features x genes.
    bound: np.ndarray
    scores: np.ndarray
    products: np.ndarray
    #: Real output, rows x genes x genes: the lower triangles of the cross-products of r √Ω_jj, and of √(s Ω_jj).
    gram: np.ndarray
    spread_gram: np.ndarray


class Block(NamedTuple):
    """Some cells of one group. The loops over their genes are innermost and free of calls, so that they vectorise."""

    #: Cells x genes: their rows of the arrays of `Estep`, their prior mean, and the Ω_jj that s feels under R.
    counts: np.ndarray
    residual: np.ndarray
    variance: np.ndarray
    dual: np.ndarray
    mean: np.ndarray
    felt: np.ndarray
    #: Ω_jj and 1 / √Ω_jj for the genes, repeated for some cells, since a short row ends in a slow part of a vector.
    diagonal: np.ndarray
    spread: np.ndarray


@inlined
def _exp(x: float, like: np.ndarray) -> float:
    return like.dtype.type(exp32(x) if isinstance(x, np.float32) else exp(x))


@helper
def _rescale(b: Block, scale: np.ndarray, stretch: np.ndarray, step: float, right: np.ndarray) -> None:
    """Scale the posterior, and fill in the right side of ADMM's first product."""
    for c in range(len(right)):
        for j in range(len(scale)):
            r, multiplier = b.residual[c, j] * scale[j], b.dual[c, j] / scale[j]
            b.residual[c, j], b.dual[c, j] = r, multiplier
            b.variance[c, j] *= stretch[j] * scale[j] * scale[j]
            right[c, j] = (right.dtype.type(step) * b.diagonal[j] * r - multiplier) * b.spread[j]


@helper
def _standardised(b: Block, out: np.ndarray) -> None:
    """Fill in r √Ω_jj."""
    for c in range(len(out)):
        for j in range(out.shape[1]):
            out[c, j] = b.residual[c, j] * b.diagonal[j] * b.spread[j]


@helper
def _spreads(b: Block, out: np.ndarray) -> None:
    """Fill in √(s Ω_jj)."""
    for c in range(len(out)):
        for j in range(out.shape[1]):
            out[c, j] = np.sqrt(b.variance[c, j] * b.diagonal[j])


@helper
def newton_pass(b: Block, solved: np.ndarray, step: float, relaxation: float) -> None:
    """The elementwise half of a pass. `solved` comes in solved, and leaves as the next right side."""
    counts, mean, felt, diagonal, spread = b.counts.flat, b.mean.flat, b.felt.flat, b.diagonal, b.spread
    residual, variance, dual, side = b.residual.flat, b.variance.flat, b.dual.flat, solved.flat
    real = solved.dtype.type
    one, half, most = real(1), real(0.5), real(0.75)
    for first in range(0, solved.size, len(diagonal)):
        for j in range(min(len(diagonal), solved.size - first)):
            i = np.uint64(first + j)
            r, s, rho = residual[i], variance[i], real(step) * diagonal[j]
            rate = _exp(mean[i] + r + half * s, solved)
            pull = dual[i] + rho * real(relaxation) * (side[i] * spread[j] - r)
            force, total, inverse = counts[i] - rate + pull, rate + diagonal[j], one / (rate + rho)
            # r and s step together. For a bursty gene s is large, and steps taken in turn would chase each other.
            coupling = s * rate * inverse
            widen = (one - s * (rate + felt[i]) - coupling * force) / (total + half * rho * coupling)
            widen = widen if widen > -most * s else -most * s
            widen = widen if widen < s + one else s + one
            move = (force - half * rate * widen) * inverse
            # Newton's steps overshoot upward on an exponential, so the rate may grow by a factor of e at most.
            move = move if move < one - half * widen else one - half * widen
            multiplier = pull - rho * move
            residual[i], variance[i], dual[i] = r + move, s + widen, multiplier
            side[i] = (rho * (r + move) - multiplier) * spread[j]


@helper
def _add(values: np.ndarray, sums: np.ndarray) -> None:
    """Add the first rows of some values to float64 `sums`."""
    for row in range(len(sums)):
        for j in range(sums.shape[1]):
            sums[row, j] += values[row, j]


@helper
def _add_bound(b: Block, sums: np.ndarray) -> None:
    """Add to a chunk's `Estep.bound`, in float64 since huge counts cancel."""
    counts, residual, variance, _, mean, _, _, _ = b
    cells, p = counts.shape
    # A new array overlaps no other, which spares the loop its checks. Its last row is for products of variances.
    own = np.zeros((BOUND_ROWS + 1, p))
    for j in range(p):
        own[BOUND_ROWS, j] = 1.0
    for first in range(0, cells, 12):
        for c in range(np.uint64(first), np.uint64(min(first + 12, cells))):
            for j in range(p):
                y, r, s = counts[c, j], np.float64(residual[c, j]), np.float64(variance[c, j])
                level = mean[c, j] + r
                rate = exp(level + 0.5 * s)
                own[RATE, j] += rate
                own[SLOPE, j] += rate * (r + s)
                own[CURVATURE, j] += rate * ((r + s) * (r + s) + s)
                own[PULL, j] += y * r
                own[POISSON, j] += y * level - rate
                own[VARIANCE, j] += s
                own[BOUND_ROWS, j] *= s
        for j in range(p):  # logs are slow, so one is taken only where 12 more variances of 1e-18 could underflow
            if first + 12 >= cells or not 1e-80 < own[BOUND_ROWS, j] < 1e80:
                own[LOG_VARIANCE, j] += np.log(own[BOUND_ROWS, j])
                own[BOUND_ROWS, j] = 1.0
    _add(own, sums)


@helper
def _add_scores(b: Block, reliability: np.ndarray, sums: np.ndarray) -> None:
    """Add to a chunk's `Estep.scores`, and fill in the `reliability` b."""
    counts, residual, variance, dual, _, _, diagonal, _ = b
    for c in range(len(counts)):
        for j in range(counts.shape[1]):
            rate = counts[c, j] + dual[c, j]
            rate = rate if rate > 0 else dual.dtype.type(0)
            r, s = residual[c, j], variance[c, j]
            reliability[c, j] = share = rate * s
            sums[FORCE, j] -= r * dual[c, j]
            sums[INFORMATION, j] += share * (share + diagonal[j] * r * r)
            sums[CROSS, j] += share * (r + r + diagonal[j] * s * s)


@helper
def _add_products(features: np.ndarray, values: np.ndarray, room: np.ndarray, sums: np.ndarray) -> None:
    """Add features' @ values to float64 `sums`."""
    cross_product(features, values, room)
    _add(room, sums)


@helper
def _iterate(a: Estep, n: int, b: Block, right: np.ndarray, solved: np.ndarray, panels: np.ndarray) -> None:
    """Set `solved` near `right` @ (Θ + ρ I)^-1, for the n-th sparse Θ."""
    x, wanted, found, step = panels[0], panels[1], panels[2], right.dtype.type(a.step)
    _standardised(b, solved)
    sampled.to_panel(solved, x)
    sampled.to_panel(right, wanted)
    for length in a.lengths[n]:
        if length:
            sampled.times(a.starts[n], a.columns, a.entries[0], x, found)
            for j in range(len(x)):
                for c in range(sampled.PANEL):
                    x[j, c] += length * (wanted[j, c] - found[j, c] - step * x[j, c])
    sampled.from_panel(x, solved)


@compiled
def _solve_chunk(chunk: int, a: Estep, stop: np.ndarray, panels: np.ndarray | None = None) -> None:
    """Solve and sum one chunk, block by block. The caller has set its float64 output to zero.

    `panels` is room for sparse products. Without it, numba does not compile them.
    """
    p, real = a.counts.shape[1], a.residual.dtype
    k, start, end = a.chunks[chunk, 0], a.chunks[chunk, 1], a.chunks[chunk, 2]
    # A block is to stay in the cache, but a dense product needs many cells to be quick.
    n, length = a.network[k], min(max(2**15 // p, p // 2), 1024, end - start) if len(a.solver) else sampled.PANEL
    room, terms = np.empty((5, length, p), real), np.empty(a.shift[k].shape, real)
    weighted, repeats = np.empty((length, terms.shape[0]), real), 1 + 1024 // p
    diagonal, spread = np.empty(repeats * p, real), np.empty(repeats * p, real)
    for j in range(len(diagonal)):
        diagonal[j] = diagonal[j - p] if j >= p else a.diagonal[k, j]
        spread[j] = spread[j - p] if j >= p else 1 / np.sqrt(diagonal[j])
    for c in range(length):
        for j in range(p):
            room[4, c, j] = diagonal[j]

    for first in range(start, end, length):
        cells = min(length, end - first)
        rows = slice(first, first + cells)
        features, right, solved = a.features[rows], room[0, :cells], room[1, :cells]
        counts, mean, felt = room[2, :cells], room[3, :cells], room[4, :cells]
        b = Block(counts, a.residual[rows], a.variance[rows], a.dual[rows], mean, felt, diagonal, spread)
        product(features, a.coefficients[k], mean, 1.0, 0.0)
        for c in range(cells if len(a.offsets) else 0):
            for j in range(p):
                mean[c, j] += a.offsets[first + c, j]
        for c in range(cells):
            for j in range(p):
                counts[c, j] = a.counts[first + c, j] * a.weight[k, j]
        product(features, a.shift[k], b.residual, -1.0, 1.0)
        _rescale(b, a.scale[k], a.stretch[k], a.step, right)
        if len(a.cross) or len(a.entries) > 1:  # the other genes' s are held through the passes, which spares products
            _spreads(b, solved)
            if panels is not None:
                sampled.to_panel(solved, panels[0])
                sampled.times(a.starts[n], a.columns, a.entries[1], panels[0], panels[1])
                sampled.from_panel(panels[1], felt)
            else:
                product(solved, a.cross[n], felt, 1.0, 0.0)
            for c in range(cells):
                for j in range(p):
                    felt[c, j] = diagonal[j] + diagonal[j] * felt[c, j] / solved[c, j]

        for _ in range(a.passes[k]):
            if stop[0]:
                return
            if panels is not None:
                _iterate(a, n, b, right, solved, panels)
            elif len(a.solver):
                product(right, a.solver[n], solved, 1.0, 0.0)
            else:
                for c in range(cells):
                    for j in range(p):
                        solved[c, j] = right[c, j] * real.type(1 / (1 + a.step))
            newton_pass(b, solved, a.step, a.relaxation)
            right, solved = solved, right

        _add_products(features, b.residual, terms, a.products[chunk, RESIDUAL])
        if len(a.bound):
            _add_bound(b, a.bound[chunk])
        if len(a.scores):
            _add_scores(b, solved, a.scores[chunk])
            _add_products(features, b.dual, terms, a.products[chunk, DUAL])
            for row in range(RELIABILITY, a.products.shape[1]):
                for c in range(cells):
                    for t in range(len(terms)):
                        weighted[c, t] = features[c, t] * features[c, row - RELIABILITY]
                _add_products(weighted[:cells], solved, terms, a.products[chunk, row])
        if len(a.gram):
            _standardised(b, right)
            add_gram(right, 0.0 if first == start else 1.0, a.gram[a.chunks[chunk, 3]])
        if len(a.spread_gram):
            _spreads(b, right)
            add_gram(right, 0.0 if first == start else 1.0, a.spread_gram[a.chunks[chunk, 3]])


@parallel(_solve_chunk)
def work(tasks: np.ndarray, a: Estep, stop: np.ndarray, queue: np.ndarray) -> None:
    """Solve chunks side by side."""
    for thread in prange(queue[0]):
        i = np.int64(thread)
        while i < len(tasks):
            _solve_chunk(tasks[i], a, stop)
            i = next_task(queue.ctypes.data, i)


@compiled
def _solve_sparse_chunk(chunk: int, a: Estep, stop: np.ndarray) -> None:
    _solve_chunk(chunk, a, stop, sampled.new_panels(3, a.residual))


@parallel(_solve_sparse_chunk)
def sparse_work(tasks: np.ndarray, a: Estep, stop: np.ndarray, queue: np.ndarray) -> None:
    """The same under sparse networks."""
    for thread in prange(queue[0]):
        i = np.int64(thread)
        while i < len(tasks):
            _solve_sparse_chunk(tasks[i], a, stop)
            i = next_task(queue.ctypes.data, i)

"""The E-step: ADMM on each cell's latent mean, over chunks of cells.

For a cell with counts y and prior mean b, the residual r and the variances s minimise

    r'Ωr / 2 + sum_j [exp(b_j + r_j + s_j / 2) - y_j r_j + (Ω_jj s_j - log s_j) / 2].

ADMM splits the quadratic, which is one product with (Ω + diag ρ)^-1, from the sum, which gets one Newton step for each
entry. A block of cells goes through all its passes, and is summed up, while it is in cache.
"""

from typing import NamedTuple

import numpy as np

from .runtime.jit import exp, helper, inlined, kernel, next_task
from .runtime.linalg import add_gram, multiply

#: ρ as a share of Ω_jj, and the over-relaxation of the split.
STEP, _RELAXATION = 0.6, 1.6

#: Rows of `Estep.sums`, each a sum over cells for every gene. With the rate w = exp(b + r + s / 2), they are of
#: w, w (r + s), w ((r + s)^2 + s), y (b + r) - w, s and log s. Then comes a row for each term, of r times the term.
RATE, SLOPE, CURVATURE, POISSON, VARIANCE, LOG_VARIANCE, TERMS = range(7)


class Estep(NamedTuple):
    """The kernel's arguments. The type of `solver` is the precision of the matrix products."""

    #: One row a cell.
    counts: np.ndarray
    log_offsets: np.ndarray
    basis: np.ndarray
    residual: np.ndarray
    variance: np.ndarray
    dual: np.ndarray
    #: One entry a group. Before the first pass, r becomes scale * (r - basis @ shift).
    coefficients: np.ndarray
    shift: np.ndarray
    scale: np.ndarray
    precision: np.ndarray
    solver: np.ndarray
    passes: np.ndarray
    #: One entry a chunk: (group, first cell, end), then the output. `variance_gram` may be empty, to skip it.
    chunks: np.ndarray
    sums: np.ndarray
    gram: np.ndarray
    variance_gram: np.ndarray


@kernel
def newton_pass(
    counts: np.ndarray,
    prior_mean: np.ndarray,
    diagonal: np.ndarray,
    residual: np.ndarray,
    variance: np.ndarray,
    dual: np.ndarray,
    product: np.ndarray,
) -> None:
    """The elementwise half of a pass, on flat arrays. `product` comes in solved and leaves as the next right side."""
    for i in range(len(counts)):
        r, s, rho = residual[i], np.float64(variance[i]), STEP * diagonal[i]
        rate = exp(prior_mean[i] + r + 0.5 * s)
        pull = dual[i] + rho * _RELAXATION * (product[i] - r)
        force, total = counts[i] - rate + pull, rate + diagonal[i]
        # r and s step together. For a bursty gene s is large, and steps taken in turn would chase each other.
        widen = ((rate + rho) * (1.0 - s * total) - s * rate * force) / ((rate + rho) * total + 0.5 * rho * s * rate)
        widen = widen if widen > -0.75 * s else -0.75 * s
        widen = widen if widen < s + 1.0 else s + 1.0
        step = (force - 0.5 * rate * widen) / (rate + rho)
        # Newton's steps overshoot upward on an exponential, so the rate may grow by a factor of e at most.
        step = step if step < 1.0 - 0.5 * widen else 1.0 - 0.5 * widen
        variance[i] = s + widen
        residual[i] = r + step
        multiplier = pull - rho * step
        dual[i] = multiplier
        product[i] = rho * (r + step) - multiplier


@inlined
def _prepare(a: Estep, k: int, cell: int, prior_mean: np.ndarray, diagonal: np.ndarray, right: np.ndarray) -> None:
    """Bring a cell up to date with its group's coefficients and scale."""
    p = len(right)
    residual, variance, dual, scale = a.residual[cell], a.variance[cell], a.dual[cell], a.scale[k]
    if a.log_offsets.shape[1] == 1:
        offset = a.log_offsets[cell, 0]
        for j in range(p):
            prior_mean[j] = offset
    else:
        for j in range(p):
            prior_mean[j] = a.log_offsets[cell, j]
    for term in range(a.basis.shape[1]):
        value = a.basis[cell, term]
        for j in range(p):
            prior_mean[j] += value * a.coefficients[k, term, j]
            residual[j] -= value * a.shift[k, term, j]
    for j in range(p):
        residual[j] *= scale[j]
        variance[j] *= scale[j] * scale[j]
        dual[j] /= scale[j]
        right[j] = STEP * diagonal[j] * residual[j] - dual[j]


@helper
def _add_sums(
    counts: np.ndarray, prior_mean: np.ndarray, residual: np.ndarray, variance: np.ndarray, sums: np.ndarray
) -> None:
    """Add a strip of cells to the running sums. The row LOG_VARIANCE holds a product, since logs are slow."""
    for i in range(len(counts)):
        r, s = residual[i], np.float64(variance[i])
        rate = exp(prior_mean[i] + r + 0.5 * s)
        sums[RATE, i] += rate
        sums[SLOPE, i] += rate * (r + s)
        sums[CURVATURE, i] += rate * ((r + s) * (r + s) + s)
        sums[POISSON, i] += counts[i] * (prior_mean[i] + r) - rate
    for i in range(len(counts)):
        sums[VARIANCE, i] += variance[i]
        sums[LOG_VARIANCE, i] *= variance[i]


@helper
def _flush(running: np.ndarray, sums: np.ndarray) -> None:
    p = sums.shape[1]
    for i in range(running.shape[1]):
        running[LOG_VARIANCE, i] = np.log(running[LOG_VARIANCE, i])
    for row in range(TERMS):
        for first in range(0, running.shape[1], p):
            part = running[row, first : first + p]
            for j in range(p):
                sums[row, j] += part[j]
                part[j] = row == LOG_VARIANCE


@helper
def _chunk(
    a: Estep,
    chunk: int,
    flat: tuple[np.ndarray, ...],
    prior_mean: np.ndarray,
    right: np.ndarray,
    solved: np.ndarray,
    diagonal: np.ndarray,
    running: np.ndarray,
) -> None:
    p, strip = a.counts.shape[1], len(diagonal)
    block = len(right) // p
    counts, residual, variance, dual = flat
    k, start, end = a.chunks[chunk, 0], a.chunks[chunk, 1], a.chunks[chunk, 2]
    sums, strips = a.sums[chunk], 0
    for row in range(len(sums)):
        for j in range(p):
            sums[row, j] = 0.0
    for i in range(strip):
        diagonal[i] = a.precision[k, i, i] if i < p else diagonal[i - p]
    for first in range(start, end, block):
        cells = min(block, end - first)
        size, base = cells * p, first * p
        for c in range(cells):
            _prepare(a, k, first + c, prior_mean[c * p : c * p + p], diagonal, right[c * p : c * p + p])
        for _ in range(a.passes[k]):
            multiply(right, cells, a.solver[k], solved)
            for i in range(0, size, strip):
                at = slice(base + i, base + min(i + strip, size))
                newton_pass(counts[at], prior_mean[i:], diagonal, residual[at], variance[at], dual[at], solved[i:])
            right, solved = solved, right
        for i in range(0, size, strip):
            at = slice(base + i, base + min(i + strip, size))
            _add_sums(counts[at], prior_mean[i:], residual[at], variance[at], running)
            strips += 1
            if strips % 16 == 0:  # 16 variances of 1e-18 still multiply without underflow
                _flush(running, sums)
        for c in range(first, first + cells):
            for term in range(a.basis.shape[1]):
                value = a.basis[c, term]
                for j in range(p):
                    sums[TERMS + term, j] += value * a.residual[c, j]
        keep = 0.0 if first == start else 1.0
        residuals, variances = residual[base:], variance[base:]
        for i in range(size):
            right[i] = residuals[i]
            solved[i] = variances[i]
        add_gram(right, cells, keep, a.gram[chunk])
        if len(a.variance_gram):
            add_gram(solved, cells, keep, a.variance_gram[chunk])
    _flush(running, sums)


@kernel
def work(queue: np.ndarray, a: Estep) -> None:
    """Take chunks from the queue until none is left."""
    p = a.counts.shape[1]
    # Elementwise loops run over flat strips of whole cells, which fill vector lanes however few the genes are.
    strip = max(1, 1024 // p // 4 * 4) * p
    block = (128 if p < 256 else 256) * p
    prior_mean, diagonal, running = np.empty(block), np.empty(strip), np.empty((TERMS, strip))
    right, solved = np.empty(block, a.solver.dtype), np.empty(block, a.solver.dtype)
    flat = a.counts.reshape(-1), a.residual.reshape(-1), a.variance.reshape(-1), a.dual.reshape(-1)
    for row in range(TERMS):
        for i in range(strip):
            running[row, i] = row == LOG_VARIANCE
    while True:
        chunk = next_task(queue)
        if chunk < 0:
            return
        _chunk(a, chunk, flat, prior_mean, right, solved, diagonal, running)

"""One Newton step for each entry of Ω on its own, as `_model.estimates` describes it, for many groups at once."""

from typing import NamedTuple

import numpy as np

from .runtime.jit import helper, kernel, next_task
from .runtime.linalg import mirror, multiply

#: The sample's fourth moments rise and fall with the estimate, so weights from them would bias a mean of estimates.
#: They count only beyond this multiple of a normal's, where a few outlying cells carry the estimate.
HEAVY = 1.25


class Estimates(NamedTuple):
    """The kernel's arguments. Group k has the chunks from `bounds[k]` to `bounds[k + 1]`."""

    bounds: np.ndarray
    #: A lower triangle for each chunk: the sums of r_i r_j before `shift` is taken out, and of a_i² a_j².
    gram: np.ndarray
    fourth: np.ndarray
    #: One entry a group: its cells, the regression of its residuals on the basis, Ω, S, and its isolated genes.
    sizes: np.ndarray
    shift: np.ndarray
    precision: np.ndarray
    covariance: np.ndarray
    isolated: np.ndarray
    #: Whether each group's cells have a latent size.
    sized: np.ndarray
    #: Output: groups x pairs, row by row above the diagonal.
    estimates: np.ndarray
    variances: np.ndarray


@helper
def _mean(a: Estimates, k: int, sums: np.ndarray, terms: int, out: np.ndarray) -> None:
    """The mean over the group's cells, less the share of the first `terms` of the basis."""
    weight = 1 / a.sizes[k]
    for i in range(len(out)):
        for j in range(i + 1):
            out[i, j] = 0.0
        for chunk in range(a.bounds[k], a.bounds[k + 1]):
            for j in range(i + 1):
                out[i, j] += weight * sums[chunk, i, j]
        for term in range(terms):
            own = a.shift[k, term, i]
            for j in range(i + 1):
                out[i, j] -= own * a.shift[k, term, j]
    mirror(out)


@helper
def _dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@helper
def _without_size(matrix: np.ndarray, size: np.ndarray, seen: np.ndarray, sums: np.ndarray, both_sides: bool) -> None:
    """Multiply by I - size seen' from the left, and perhaps by its transpose from the right."""
    p = len(matrix)
    for j in range(p):
        sums[j] = 0.0
    for i in range(p):
        for j in range(p if seen[i] else 0):
            sums[j] += matrix[i, j]
    for i in range(p):
        row, own = matrix[i], size[i]
        for j in range(p):
            row[j] -= own * sums[j]
        total = _dot(row, seen) if both_sides else 0.0
        for j in range(p):
            row[j] -= total * size[j]


@helper
def _group(a: Estimates, k: int, matrices: np.ndarray, vectors: np.ndarray) -> None:
    precision, p, n = a.precision[k], a.precision.shape[1], a.sizes[k]
    other, observed, response, expected = matrices[0], matrices[1], matrices[2], matrices[3]
    seen, size, sums = vectors[0], vectors[1], vectors[2]
    _mean(a, k, a.gram, a.shift.shape[1], other)
    multiply(precision, p, other, expected)
    multiply(expected, p, precision, observed)
    for i in range(p):
        for j in range(p):
            other[i, j] -= a.covariance[k, i, j]
    multiply(precision, p, other, response)
    for i in range(p):
        response[i, i] += 1.0
        seen[i] = not a.isolated[k, i]
    multiply(response, p, precision, expected)
    if a.sized[k]:
        # The score of a cell's size is the sum of a. Regressing it out leaves what no error in size can cause.
        for i in range(p):
            size[i] = _dot(expected[i], seen)
        total = _dot(size, seen)
        for i in range(p):
            size[i] /= total
        # Numba would compile a helper anew for each literal argument.
        _without_size(observed, size, seen, sums, np.bool_(True))
        _without_size(expected, size, seen, sums, np.bool_(True))
        _without_size(response, size, seen, sums, np.bool_(False))
    _mean(a, k, a.fourth, np.int64(0), other)
    root, own, variance = size, sums, vectors[3]
    for i in range(p):
        root[i], own[i], variance[i] = np.sqrt(precision[i, i]), response[i, i], observed[i, i]
    pair = 0
    for i in range(p):
        for j in range(i + 1, p):
            information, scale = own[i] * own[j] + response[i, j] * response[j, i], root[i] * root[j]
            known = seen[i] * seen[j] > 0 and information > 1e-12
            noise = max(variance[i] * variance[j] + expected[i, j] ** 2, (other[i, j] - observed[i, j] ** 2) / HEAVY)
            step = (observed[i, j] - expected[i, j]) / information
            a.estimates[k, pair] = (step - precision[i, j]) / scale if known else 0.0
            a.variances[k, pair] = noise / (n * (information * scale) ** 2) if known and noise > 0 else np.inf
            pair += 1


@kernel
def work(queue: np.ndarray, a: Estimates) -> None:
    """Take tasks from the queue until none is left."""
    p = a.precision.shape[1]
    matrices, vectors = np.empty((4, p, p)), np.empty((4, p))
    while True:
        k = next_task(queue)
        if k < 0:
            return
        _group(a, k, matrices, vectors)

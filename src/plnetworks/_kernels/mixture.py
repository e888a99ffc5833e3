"""The likelihood of a gene pair's estimates, under each way in which the pair can be present.

A component is a share s of the groups that have the edge, and a shape: a size m, with the sign always +, always -, or
drawn in each group. An edge's partial correlation is normal around ±m, with the standard deviation 0.3 m.
"""

from typing import NamedTuple

import numpy as np

from .runtime.jit import exp, helper, kernel, next_task

SHARES = np.array([0.05, 0.2, 0.4, 0.6, 0.8, 0.97])
SIZES = np.array([0.05, 0.08, 0.12, 0.17, 0.23, 0.3, 0.4, 0.55])
SPREAD = 0.3
#: Shapes run over the three signs, then the sizes. Components run over the shares, then the shapes.
SHAPES = 3 * len(SIZES)
COMPONENTS = len(SHARES) * SHAPES
#: Pairs in one task.
TILE = 128


class Mixture(NamedTuple):
    """The kernel's arguments."""

    #: Groups x pairs. An infinite variance is a missing estimate.
    estimates: np.ndarray
    variances: np.ndarray
    #: The rows and the columns to use.
    groups: np.ndarray
    pairs: np.ndarray
    #: If empty, `out` becomes components x pairs: the log-likelihood over that of an absent pair. Else this is
    #: components x pairs of posterior weights, and `out` becomes groups x pairs: the probability of each group's edge.
    posterior: np.ndarray
    out: np.ndarray


@helper
def _densities(estimate: np.ndarray, variance: np.ndarray, size: int, density: np.ndarray) -> None:
    """Fill in a row for each shape, then one for "absent", all divided by the largest, whose log is the last row."""
    top, sizes = density[SHAPES + 1], len(SIZES)
    for i in range(size):
        top[i] = 0.0
    for m in range(sizes):
        mean, plus, minus, height = SIZES[m], density[m], density[sizes + m], density[2 * sizes + m]
        for i in range(size):
            inverse, value = 1 / (variance[i] + (SPREAD * mean) ** 2), estimate[i]
            absent = 0.5 * value * value / variance[i]
            plus[i], minus[i] = (
                absent - 0.5 * (value - mean) ** 2 * inverse,
                absent - 0.5 * (value + mean) ** 2 * inverse,
            )
            height[i] = np.sqrt(variance[i] * inverse)
        for i in range(size):
            larger = plus[i] if plus[i] > minus[i] else minus[i]
            top[i] = larger if larger > top[i] else top[i]
    for m in range(sizes):
        plus, minus, height = density[m], density[sizes + m], density[2 * sizes + m]
        for i in range(size):
            # The floor lets 16 groups multiply without underflow.
            plus[i] = height[i] * exp(plus[i] - top[i]) + 1e-17
            minus[i] = height[i] * exp(minus[i] - top[i]) + 1e-17
            height[i] = 0.5 * (plus[i] + minus[i])
    for i in range(size):
        density[SHAPES, i] = exp(-top[i])


@helper
def _tile(a: Mixture, first: int, density: np.ndarray, product: np.ndarray, vectors: np.ndarray) -> None:
    estimate, variance, offset = vectors[0], vectors[1], vectors[2]
    size = min(TILE, len(a.pairs) - first)
    for g in range(len(a.groups)):
        for i in range(size):
            estimate[i] = a.estimates[a.groups[g], a.pairs[first + i]]
            variance[i] = min(a.variances[a.groups[g], a.pairs[first + i]], 1e30)
        _densities(estimate, variance, size, density)
        for i in range(size):
            offset[i] = density[SHAPES + 1, i] + (offset[i] if g % 16 else 0.0)
        for component in range(COMPONENTS):
            share, present, absent = SHARES[component // SHAPES], density[component % SHAPES], density[SHAPES]
            if len(a.posterior):
                weight, out = a.posterior[component, first:], a.out[g, first:]
                for i in range(size):
                    out[i] += weight[i] * share * present[i] / (share * present[i] + (1 - share) * absent[i])
                continue
            running, out = product[component], a.out[component, first:]
            for i in range(size):
                running[i] = (running[i] if g % 16 else 1.0) * (share * present[i] + (1 - share) * absent[i])
            if g % 16 == 15 or g == len(a.groups) - 1:
                for i in range(size):
                    out[i] += np.log(running[i]) + offset[i]


@kernel
def work(queue: np.ndarray, a: Mixture) -> None:
    """Take tiles from the queue, each named by its first pair, until none is left."""
    density, product, vectors = np.empty((SHAPES + 2, TILE)), np.empty((COMPONENTS, TILE)), np.empty((3, TILE))
    while True:
        first = next_task(queue)
        if first < 0:
            return
        _tile(a, first, density, product, vectors)

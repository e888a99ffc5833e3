"""The likelihood of a gene pair's estimates in all groups, under each way in which the pair can be present.

A component is the share of the groups that have the edge, and a shape: a size m, with the sign always +, always -, or
drawn in each group. An edge's partial correlation is normal around ±m, and its estimate normal around that.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.jit import exp, helper, kernel, next_task

#: Pairs in one task.
TILE = 128
#: Groups whose densities are multiplied before a log is taken, and a floor under which their product cannot underflow.
_RUN, _FLOOR = 16, 1e-17


class Mixture(NamedTuple):
    """The kernel's arguments. Components run over the shares, then the signs (+, -, either), then the sizes."""

    #: Groups x pairs. An infinite variance is a missing estimate.
    estimates: np.ndarray
    variances: np.ndarray
    shares: np.ndarray
    sizes: np.ndarray
    #: The standard deviation of an edge around its size, over that size.
    spread: float
    #: Components x pairs. If it has no rows, `out` becomes components x pairs: the log-likelihood over that of an
    #: absent pair. Else it holds posterior weights, and `out` (zero, 2 x groups by pairs) becomes the probability of
    #: each group's positive edge, and then of each group's negative edge.
    posterior: np.ndarray
    out: np.ndarray


@helper
def _densities(a: Mixture, estimate: np.ndarray, variance: np.ndarray, density: np.ndarray) -> None:
    """Fill in a row for each shape, then one for "absent", all divided by the largest, whose log is the last row."""
    top, sizes, size = density[-1], len(a.sizes), len(estimate)
    for i in range(size):
        top[i] = 0.0
    for m in range(sizes):
        mean, plus, minus, height = a.sizes[m], density[m], density[sizes + m], density[2 * sizes + m]
        for i in range(size):
            own, value = min(np.float64(variance[i]), 1e30), np.float64(estimate[i])
            inverse, absent = 1 / (own + (a.spread * mean) ** 2), 0.5 * value * value / own
            plus[i] = absent - 0.5 * (value - mean) ** 2 * inverse
            minus[i] = absent - 0.5 * (value + mean) ** 2 * inverse
            height[i] = np.sqrt(own * inverse)
        for i in range(size):
            larger = plus[i] if plus[i] > minus[i] else minus[i]
            top[i] = larger if larger > top[i] else top[i]
    for m in range(sizes):
        plus, minus, height = density[m], density[sizes + m], density[2 * sizes + m]
        for i in range(size):
            plus[i] = height[i] * exp(plus[i] - top[i]) + _FLOOR
            minus[i] = height[i] * exp(minus[i] - top[i]) + _FLOOR
            height[i] = 0.5 * (plus[i] + minus[i])
    for i in range(size):
        density[3 * sizes, i] = exp(-top[i])


@helper
def _add_likelihoods(a: Mixture, g: int, first: int, size: int, density: np.ndarray, product: np.ndarray) -> None:
    """Take group g into a tile's running products. Their last row is the log of what has been divided out."""
    shapes, offset = 3 * len(a.sizes), product[-1]
    for i in range(size):
        offset[i] = density[-1, i] + (offset[i] if g % _RUN else 0.0)
    for component in range(len(product) - 1):
        share, present, absent = a.shares[component // shapes], density[component % shapes], density[shapes]
        running, out = product[component], a.out[component, first:]
        for i in range(size):
            running[i] = (running[i] if g % _RUN else 1.0) * (share * present[i] + (1 - share) * absent[i])
        if g % _RUN == _RUN - 1 or g == len(a.estimates) - 1:
            for i in range(size):
                out[i] = np.log(running[i]) + offset[i] + (out[i] if g >= _RUN else 0.0)


@helper
def _add_probabilities(a: Mixture, g: int, first: int, size: int, density: np.ndarray) -> None:
    """Fill in group g's probabilities of a positive and of a negative edge, for a tile."""
    sizes, positive, negative = len(a.sizes), a.out[g, first:], a.out[len(a.estimates) + g, first:]
    for component in range(len(a.posterior)):
        share, shape, weight = (
            a.shares[component // (3 * sizes)],
            component % (3 * sizes),
            a.posterior[component, first:],
        )
        present, absent, plus, minus = (
            density[shape],
            density[3 * sizes],
            density[shape % sizes],
            density[sizes + shape % sizes],
        )
        up = 1.0 if shape < sizes else 0.0 if shape < 2 * sizes else 0.5
        for i in range(size):
            factor = weight[i] * share / (share * present[i] + (1 - share) * absent[i])
            positive[i] += factor * up * plus[i]
            negative[i] += factor * (1 - up) * minus[i]


@kernel
def work(queue: np.ndarray, a: Mixture) -> None:
    """Take tiles from the queue, each named by its first pair, until none is left."""
    shapes = 3 * len(a.sizes)
    density, product = np.empty((shapes + 2, TILE)), np.empty((shapes * len(a.shares) + 1, TILE))
    while True:
        first = next_task(queue)
        if first < 0:
            return
        end = min(first + TILE, a.estimates.shape[1])
        for g in range(len(a.estimates)):
            _densities(a, a.estimates[g, first:end], a.variances[g, first:end], density)
            if len(a.posterior):
                _add_probabilities(a, g, first, end - first, density)
            else:
                _add_likelihoods(a, g, first, end - first, density, product)

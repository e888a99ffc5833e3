"""From the likelihoods of `mixture` to each pair's posterior over the components."""

from typing import NamedTuple

import numpy as np

from .mixture import COMPONENTS, TILE
from .runtime.jit import exp, helper, kernel, next_task


class Posterior(NamedTuple):
    """The kernel's arguments."""

    #: Components x pairs, over that of an absent pair, and each component's prior weight.
    log_likelihood: np.ndarray
    weights: np.ndarray
    #: Rows of values, one for each component, whose posterior means are wanted.
    values: np.ndarray
    #: Output: components x pairs in float32, the log Bayes factor of each pair, and rows x pairs.
    posterior: np.ndarray
    log_factor: np.ndarray
    means: np.ndarray


@helper
def _tile(a: Posterior, first: int, scaled: np.ndarray, top: np.ndarray, total: np.ndarray) -> None:
    size = min(TILE, len(a.log_factor) - first)
    for i in range(size):
        top[i], total[i] = -np.inf, 0.0
    for component in range(COMPONENTS):
        logs = a.log_likelihood[component, first:]
        for i in range(size):
            top[i] = logs[i] if logs[i] > top[i] else top[i]
    for component in range(COMPONENTS):
        logs, weight = a.log_likelihood[component, first:], a.weights[component]
        for i in range(size):
            # The floor keeps float32 clear of subnormal numbers, which are slow.
            scaled[component, i] = weight * (exp(logs[i] - top[i]) + 2e-22)
            total[i] += scaled[component, i]
    for i in range(size):
        a.log_factor[first + i], total[i] = np.log(total[i]) + top[i], 1 / total[i]
    for component in range(COMPONENTS):
        out = a.posterior[component, first:]
        for i in range(size):
            out[i] = scaled[component, i] * total[i]
        for row in range(len(a.values)):
            mean, value = a.means[row, first:], a.values[row, component]
            for i in range(size):
                mean[i] = (mean[i] if component else 0.0) + value * scaled[component, i] * total[i]


@kernel
def work(queue: np.ndarray, a: Posterior) -> None:
    """Take tiles from the queue, each named by its first pair, until none is left."""
    scaled, top, total = np.empty((COMPONENTS, TILE)), np.empty(TILE), np.empty(TILE)
    while True:
        first = next_task(queue)
        if first < 0:
            return
        _tile(a, first, scaled, top, total)

"""The E-step for the weights of the components of `mixture`: how many pairs each one explains."""

from typing import NamedTuple

import numpy as np

from .mixture import COMPONENTS
from .runtime.jit import helper, kernel, next_task

#: Pairs in one task. Their likelihoods stay in cache between their two uses.
STRIP = 1024


class Explained(NamedTuple):
    """The kernel's arguments."""

    #: Components x pairs in float32. For each pair: its likelihood if absent, and how many pairs it stands for.
    likelihood: np.ndarray
    absent: np.ndarray
    counts: np.ndarray
    #: The share of present pairs, and each component's among them. A component of weight 0 costs nothing.
    share: float
    weights: np.ndarray
    #: Output: strips x components.
    found: np.ndarray


@helper
def _strip(a: Explained, strip: int, factor: np.ndarray) -> None:
    first = strip * STRIP
    size, counts, absent = min(STRIP, len(a.counts) - first), a.counts[first:], a.absent[first:]
    for i in range(size):
        factor[i] = 0.0
    for component in range(COMPONENTS):
        weight, row = np.float32(a.weights[component]), a.likelihood[component, first:]
        for i in range(size if weight > 0 else 0):
            factor[i] += weight * row[i]
    for i in range(size):
        factor[i] = counts[i] * a.share / (a.share * factor[i] + (1 - a.share) * absent[i])
    for component in range(COMPONENTS):
        total, row = np.float32(0), a.likelihood[component, first:]
        for i in range(size if a.weights[component] > 0 else 0):
            total += factor[i] * row[i]
        a.found[strip, component] = a.weights[component] * total


@kernel
def work(queue: np.ndarray, a: Explained) -> None:
    """Take strips from the queue until none is left."""
    factor = np.empty(STRIP, np.float32)
    while True:
        strip = next_task(queue)
        if strip < 0:
            return
        _strip(a, strip, factor)

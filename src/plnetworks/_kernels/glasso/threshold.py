"""The entrywise half of a pass of the ADMM in `_model.consensus.elastic_net`, in NumPy."""

from typing import NamedTuple

import numpy as np

from ..runtime import threads

#: Entries in a band of rows, whose temporary arrays stay in the cache.
BAND = 2**16


class Threshold(NamedTuple):
    """The arguments. All matrices are p x p and of one type."""

    #: Θ, G, λ, the damping and κ.
    start: np.ndarray
    gradient: np.ndarray
    lasso: np.ndarray
    damping: np.ndarray
    stiffness: np.ndarray
    #: ρ, and the over-relaxation.
    step: float
    relaxation: float
    #: Updated in place: the penalised copy of Θ + Δ, and the multiplier.
    result: np.ndarray
    dual: np.ndarray
    #: The smooth copy of Δ, and the output: the right side of the next linear system.
    smooth: np.ndarray
    right: np.ndarray


def update(a: Threshold) -> None:
    """Take the pass, on this caller's threads."""
    p, rho = len(a.start), a.step
    height = max(BAND // p, 1)

    def band(first: int) -> None:
        rows = slice(first, first + height)
        start, lasso, weight = a.start[rows], a.lasso[rows], rho + a.damping[rows]
        dual = a.dual[rows] + rho * (1 - a.relaxation) * (a.result[rows] - start) + rho * a.relaxation * a.smooth[rows]
        pull = weight * start + dual
        pull -= np.maximum(np.minimum(pull, lasso), -lasso)
        change = rho * (np.divide(pull, weight + a.stiffness[rows], out=a.result[rows]) - start)
        np.subtract(change - np.subtract(dual, change, out=a.dual[rows]), a.gradient[rows], out=a.right[rows])

    with np.errstate(all="ignore"):  # a breakdown shows as NaN in the result
        threads.each(band, range(0, p, height), p * p)

"""Each cell's posterior log rates under a fitted model."""

from dataclasses import replace

import numpy as np

from .cells import Cells
from .state import MISSING, State


def posterior_means(
    cells: Cells, precision: np.ndarray, coefficients: np.ndarray, slopes: np.ndarray, isolated: np.ndarray
) -> np.ndarray:
    """Cells x genes in float32: the posterior mean of the log rate, less the offset and its slope.

    `precision` is groups x genes x genes, `coefficients` groups x genes x terms, and `isolated` groups x genes.
    """
    groups = range(len(cells.sizes))
    level = np.vstack([cells.design[cells.rows(k)] @ np.nan_to_num(coefficients[k]).T for k in groups])
    size = np.concatenate([(own := cells.log_offsets[cells.rows(k)].mean(1)) - own.mean() for k in groups])
    missing = np.repeat(isolated, cells.sizes, axis=0)
    offsets = np.where(missing, MISSING, level + cells.log_offsets + np.outer(size, slopes))
    counts = np.where(missing, np.float32(0), cells.counts)
    state = State(
        replace(cells, counts=counts, log_offsets=offsets, design=np.ones((len(size), 1))), exact=False, isolate=False
    )
    state.load(precision, np.zeros_like(state.coefficients))
    state.residual[missing] = 0
    state.expect(state.everyone, corrected=False, passes=30)
    return (level + state.residual).astype(np.float32)

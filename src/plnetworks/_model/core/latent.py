"""Each cell's posterior log rates under a fitted model."""

from dataclasses import replace

import numpy as np

from ..._cells import Cells
from .. import tuning
from .estep import Posterior
from .scoring import solver
from .summaries import Parameters


def posterior_means(
    cells: Cells, precision: np.ndarray, coefficients: np.ndarray, slopes: np.ndarray, isolated: np.ndarray
) -> np.ndarray:
    """Cells x genes in float32: the posterior mean of the log rate, less the offset and its slope.

    `precision` is groups x genes x genes, `coefficients` groups x genes x terms, and `isolated` groups x genes.
    """
    level = np.vstack([cells.design[rows] @ np.nan_to_num(coefficients[k]).T for k, rows in enumerate(cells.slices)])
    size = np.concatenate([(own := cells.log_offsets[rows].mean(1)) - own.mean() for rows in cells.slices])
    means = level + cells.log_offsets + np.outer(size, slopes)
    means[np.repeat(isolated, cells.n_cells, axis=0)] = tuning.MISSING_LOG_RATE
    # The whole prior mean goes in as an offset, so that no coefficients are left.
    posterior = Posterior(
        replace(cells, log_offsets=means, design=np.ones((len(size), 1))), exact=False, isolated=isolated
    )
    posterior.guess()
    zeros, diagonal = (
        np.zeros((len(precision), posterior.design.features.shape[1], len(slopes))),
        precision.diagonal(0, 1, 2),
    )
    parameters, solvers = (
        Parameters(zeros, diagonal, zeros, np.ones(diagonal.shape)),
        np.array([solver(own) for own in precision]),
    )
    posterior.update(parameters, posterior.everyone, tuning.LATENT_PASSES, solver=solvers)
    return (level + posterior.residual).astype(np.float32)

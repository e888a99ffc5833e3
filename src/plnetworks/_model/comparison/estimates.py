"""What the tests work on: an estimate of each feature (a pair, a gene or a set) in each group."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .. import tuning


class Bias(NamedTuple):
    """An estimate of r may be off by up to exposure x hypot(floor, slope r), to the same side in every group."""

    #: Groups x features, or groups x 1.
    exposure: np.ndarray
    floor: float
    slope: float


@dataclass(frozen=True)
class Estimates:
    """The first three are groups x features."""

    values: np.ndarray
    #: The sampling variances that the model expects, which set the weights. Infinite for a missing estimate.
    variances: np.ndarray
    #: The sampling variances that each group's own cells show, where they are known apart from `variances`. They grow
    #: with the estimate, so as weights they would bias the mean.
    observed: np.ndarray | None
    #: Each group's number of cells.
    n_cells: np.ndarray
    bias: Bias
    #: No true value lies further from 0.
    bound: float = 1.0

    @classmethod
    def of_partial_correlations(cls, values: np.ndarray, variances: np.ndarray, n_cells: np.ndarray) -> Self:
        """Their bias follows the share of the standard error that is Poisson noise: without it, that is 1 / sqrt(n)."""
        poisson = np.maximum(1 - 1 / np.sqrt(variances * n_cells[:, None].astype(np.float32)), 0)
        return cls(
            values, variances, None, n_cells, Bias(poisson, tuning.PARTIAL_BIAS_FLOOR, tuning.PARTIAL_BIAS_SLOPE)
        )

"""What the tests work on: an estimate of each feature (a pair, a gene or a set) in each group."""

from dataclasses import dataclass

import numpy as np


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
    #: Groups x features, or groups x 1. An estimate of r may be off by this times hypot(r, `leak`), always to one side.
    bias: np.ndarray
    #: No true value lies further from 0.
    bound: float = 1.0
    leak: float = 0.0

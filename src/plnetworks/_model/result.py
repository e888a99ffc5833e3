"""What a fit gives back."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import sparse


@dataclass
class Network:
    """One group's fitted model."""

    #: Genes x genes, symmetric and positive definite, with no stored zeros.
    precision: sparse.csr_matrix
    #: Genes x terms. NaN for a term that the group cannot estimate.
    coefficients: np.ndarray
    #: True for a gene that is all zero or constant in this group, and so has no edges.
    isolated: np.ndarray
    elbo: float
    ebic: float
    converged: bool
    #: NaN under the consensus prior.
    v0: float = np.nan
    #: These two hold one value for each non-zero entry above the diagonal of `precision`, row by row.
    z: np.ndarray = field(default_factory=lambda: np.empty(0))
    probability: np.ndarray = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True)
class Choice:
    """Why `prior="auto"` chose as it did. The figures are NaN where no comparison could be made."""

    prior: str
    reason: str
    #: Nats that a held-out cell gains under `consensus` over `joint`, with its standard error.
    difference: float
    standard_error: float
    cells: int


@dataclass
class Fit:
    """All the groups' models. A pool is a set of groups that borrow from one another."""

    #: "consensus", "joint" or "separate".
    prior: str
    networks: list[Network]
    #: Each group's pool: its level of `share_within`, or under "separate" its own position.
    pools: np.ndarray
    #: One row for each pool and v0: pool, v0, edges, elbo, aic, bic, ebic, converged, failed, selected.
    #: The consensus prior has no grid, and so no rows.
    selection: pd.DataFrame
    #: One row for each pool and round of the fits that were kept: pool, stage, round, objective, change.
    #: The objective is NaN under the consensus prior, which has none.
    trace: pd.DataFrame
    choice: Choice | None = None
    #: For each gene, the slope of its log rate on the log size, beyond the offset's 1. None stands for zeros.
    size_slopes: np.ndarray | None = None

"""What a fit gives back."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from ..._parallel.cohort import Cohort, Shard, by_group
from .. import tuning
from .basis import CURVE, INTERCEPT, OFFSET, SIZE
from .estep import Posterior
from .pairs import Pairs

CRITERIA = ("aic", "bic", "ebic")
_FLAGS = ["converged", "failed", "selected"]
#: The columns of `FittedModel.selection`, and their types.
SELECTION = {"pool": int} | dict.fromkeys(["v0", "edges", "elbo", *CRITERIA], float) | dict.fromkeys(_FLAGS, bool)


def no_selection() -> pd.DataFrame:
    """The path of a prior that has no grid."""
    return pd.DataFrame({name: np.empty(0, kind) for name, kind in SELECTION.items()})


@dataclass(frozen=True)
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
    #: 3 x genes, or no rows: what the group adds to the shared slopes, on 1, d and d² for the centred log size d.
    size_terms: np.ndarray = field(default_factory=lambda: np.empty((0, 1)))

    def size_effects(self, centred: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Cells x genes: what a cell's centred log size adds to its log rates, besides itself."""
        return np.outer(centred, slopes) + np.vander(centred, len(self.size_terms), True) @ self.size_terms


def _detected(shard: Shard) -> dict[int, np.ndarray]:
    cells = shard.cells
    return {int(k): (cells.counts[rows] > 0).sum(0) for k, rows in zip(cells.groups, cells.slices, strict=True)}


def doubted(cohort: Cohort, networks: list[Network]) -> list[Network]:
    """Nothing is sure in a fit that has not converged, or at a gene that only a handful of a group's cells have."""
    found = []
    for network, cells in zip(networks, by_group(cohort, _detected), strict=True):
        most = np.interp(cells * network.converged, tuning.DETECTED_CELLS, (tuning.UNSURE, 1))
        most = np.minimum(*most[np.array(Pairs.of(network.precision)[0].ends)])
        found.append(replace(network, probability=np.minimum(network.probability, most)))
    return found


def criteria(elbo: Any, edges: Any, genes: int, terms: Any, cells: Any) -> dict[str, Any]:
    """The AIC, the BIC and the EBIC of one group or of several, with the ELBO for the log-likelihood."""
    parameters, entries = edges + genes * terms, genes * (genes + 1) / 2
    models = special.gammaln(entries + 1) - special.gammaln(edges + 1) - special.gammaln(entries - edges + 1)
    bic = parameters * np.log(cells) - 2 * elbo
    return dict(zip(CRITERIA, (2 * parameters - 2 * elbo, bic, bic + tuning.EBIC_WEIGHT * models), strict=True))


def user_coefficients(posterior: Posterior, k: int, coefficients: np.ndarray) -> np.ndarray:
    """Genes x terms for a shard's k-th group, from F x p. An isolated gene gets one rate, of half a count or more."""
    census, transform = posterior.census, posterior.design.transforms[k]
    isolated, coefficients = census.isolated[k], (transform @ coefficients).T
    if isolated.any():
        offsets = posterior.cells.log_offsets[posterior.cells.rows(k)]
        rate = np.log(np.maximum(census.mean_counts[k] * len(offsets), 0.5)) - special.logsumexp(offsets, axis=0)
        coefficients[isolated] = 0
        coefficients[isolated, INTERCEPT] = rate[isolated]
    coefficients[:, ~transform.any(1)] = np.nan
    return coefficients


def with_size_terms(
    posterior: Posterior, k: int, coefficients: np.ndarray, slopes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`user_coefficients` and `Network.size_terms`, for a group with its own coefficients on the size."""
    rows, shared = posterior.cells.rows(k), coefficients.copy()
    features, log_size = posterior.design.features[rows], posterior.cells.log_offsets[rows].mean(1)
    shared[CURVE], shared[SIZE] = 0, slopes
    basis = np.column_stack([np.vander(log_size - log_size.mean(), 3, True), features[:, 1:CURVE]])
    own = np.linalg.lstsq(basis, features[:, CURVE:OFFSET])[0] @ (coefficients - shared)[CURVE:OFFSET]
    shared[1:CURVE] += own[3:]
    return user_coefficients(posterior, k, shared), own[:3] * ~posterior.census.isolated[k]


@dataclass(frozen=True)
class Choice:
    """Why `prior="auto"` chose as it did. The figures are NaN where no comparison could be made."""

    prior: str
    reason: str
    #: What the groups' correlations have in common beyond the share at which the choice turns, in nats a cell, and its
    #: standard error. Then the cells behind it.
    difference: float
    standard_error: float
    cells: int

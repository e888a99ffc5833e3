"""What a fit gives back."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from ..._kernels.glasso.lasso import CAP
from .. import tuning
from .basis import INTERCEPT
from .estep import Posterior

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


def criteria(elbo: Any, edges: Any, genes: int, terms: Any, cells: Any) -> dict[str, Any]:
    """The AIC, the BIC and the EBIC of one group or of several, with the ELBO for the log-likelihood."""
    parameters, entries = edges + genes * terms, genes * (genes + 1) / 2
    models = special.gammaln(entries + 1) - special.gammaln(edges + 1) - special.gammaln(entries - edges + 1)
    bic = parameters * np.log(cells) - 2 * elbo
    return dict(zip(CRITERIA, (2 * parameters - 2 * elbo, bic, bic + tuning.EBIC_WEIGHT * models), strict=True))


@dataclass(frozen=True)
class GroupFit:
    """One group's model, before the evidence for its edges is known."""

    #: As in `Network`.
    precision: sparse.csr_matrix
    coefficients: np.ndarray
    isolated: np.ndarray
    elbo: float
    ebic: float
    #: For each non-zero entry above the diagonal: its position among all pairs, its partial correlation, and how far
    #: its evidence counts, which is not at all where only a handful of cells have one of the genes.
    pairs: np.ndarray
    partial_correlations: np.ndarray
    credit: np.ndarray

    def network(self, z: np.ndarray, probability: np.ndarray, *, converged: bool, v0: float = np.nan) -> Network:
        """The model with the evidence for its `pairs`."""
        evidence = {"z": z * self.credit + 0.0, "probability": np.minimum(probability, 1) * self.credit}
        return Network(
            self.precision, self.coefficients, self.isolated, self.elbo, self.ebic, converged, v0, **evidence
        )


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


def group_fit(posterior: Posterior, k: int, precision: np.ndarray, coefficients: np.ndarray, elbo: float) -> GroupFit:
    """A shard's k-th group in the user's terms, from Ω (p x p, overwritten) and the coefficients (F x p)."""
    census, transform = posterior.census, posterior.design.transforms[k]
    isolated, coefficients = census.isolated[k], user_coefficients(posterior, k, coefficients)
    precision[isolated, isolated] = CAP
    matrix, p = _sparse(precision), len(precision)
    rows = np.repeat(np.arange(p, dtype=np.int32), np.diff(matrix.indptr))
    above = np.flatnonzero(matrix.indices > rows)
    i, j, root = rows[above], matrix.indices[above], np.sqrt(precision.diagonal())
    credit = np.interp(census.detected[k], tuning.DETECTED_CELLS, (0, 1)).astype(np.float32)
    return GroupFit(
        precision=matrix,
        coefficients=coefficients,
        isolated=isolated,
        elbo=float(elbo),
        ebic=float(criteria(elbo, len(i), p, transform.any(1).sum(), posterior.cells.n_cells[k])["ebic"]),
        pairs=i * (2 * p - i - 3) // 2 + j - 1,
        partial_correlations=(-matrix.data[above] / (root[i] * root[j])).astype(np.float32),
        credit=np.minimum(credit[i], credit[j]),
    )


def _sparse(matrix: np.ndarray) -> sparse.csr_matrix:
    """As `csr_matrix(matrix)`, which takes longer since it goes by way of coordinates."""
    kept = matrix != 0
    columns = np.broadcast_to(np.arange(len(matrix), dtype=np.int32), matrix.shape)[kept]
    return sparse.csr_matrix((matrix[kept], columns, np.append(0, kept.sum(1).cumsum())), matrix.shape)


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

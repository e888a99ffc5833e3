"""What a fit has learned. There are K groups and p genes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from importlib.metadata import version
from operator import or_

import numpy as np
import pandas as pd
from scipy import sparse

from .._cells import Cells
from . import tuning
from .core.estep import posterior_residuals
from .core.pairs import Pairs
from .core.result import Choice, Network
from .core.scoring import inverse


@dataclass(frozen=True)
class Halves:
    """Sums over each half of a pool's cells, 2 x panel x panel: of q_i q_j z_i z_j, and of q_i² q_j² (see `scores`)."""

    products: np.ndarray
    information: np.ndarray

    def __add__(self, other: "Halves") -> "Halves":
        return Halves(self.products + other.products, self.information + other.information)


@dataclass(frozen=True)
class Centre:
    """The network around which a pool's groups lie, under the consensus prior, and what it takes to add a group."""

    #: p x p: of the log rates, each divided by the spread that its gene shows alone.
    precision: sparse.csr_matrix
    #: For each of its non-zero entries above the diagonal: the unshrunk partial correlation, its variance, and the
    #: probability of an edge.
    estimates: np.ndarray
    variances: np.ndarray
    probability: np.ndarray
    #: The share of the groups that have an edge of the pool.
    share: float
    #: p: the genes' reliabilities, and their counts for each unit of size, in the groups that the links come from.
    reliability: np.ndarray
    rate: np.ndarray
    #: The positions of the genes by which groups are compared as a whole, and the sums for those.
    panel: np.ndarray
    halves: Halves
    #: Its pool, and along a number its knot between 0 and 1.
    pool: int = 0
    knot: float = np.nan

    @property
    def cells(self) -> float:
        """How many cells it was learned from, for a typical gene of the panel."""
        information = np.einsum("hjj->j", self.halves.information)
        return max(float(information.sum() / np.square(self.reliability[self.panel]).sum().clip(1e-30)), 1)


@dataclass(frozen=True)
class Wiring:
    """How the groups depart from their centres."""

    #: K x p: how closely a gene follows its neighbours, the probability that its links differ, and whether it is on.
    coupling: np.ndarray
    probability: np.ndarray
    expressed: np.ndarray
    #: K: the mean square difference of the latent correlations from the other groups', and its standard error.
    distance: np.ndarray
    distance_error: np.ndarray


@dataclass(frozen=True)
class Course:
    """How the networks vary along a number between 0 and 1. A piece is one group's cells at one knot."""

    #: For each piece, by group and then by knot.
    groups: np.ndarray
    knots: np.ndarray
    cells: np.ndarray
    #: K x 2: each group's least and greatest value.
    reach: np.ndarray
    #: The pieces' fits. They have their groups' coefficients.
    networks: list[Network]
    wiring: Wiring

    def covers(self, value: float) -> np.ndarray:
        """K: whether the group's cells come about as near to this value as its knots are to one another."""
        margin = 1 / (2 * tuning.KNOTS)
        return (self.reach[:, 0] - margin <= value) & (value <= self.reach[:, 1] + margin)

    def weights(self, value: float) -> np.ndarray:
        """Each piece's share in its group's network at this value: the two knots beside it, or the last."""
        knots = np.split(self.knots, np.flatnonzero(np.diff(self.groups)) + 1)
        return np.array([np.interp(value, own, row) for own in knots for row in np.eye(len(own))])

    def blend(self, weights: np.ndarray) -> tuple[list[Network], Wiring]:
        """Each group's mean network and wiring, by weights that add up to 1 over its pieces."""
        means = sparse.csr_array((weights, (self.groups, np.arange(len(weights)))))
        rows = [np.flatnonzero((self.groups == k) * weights) for k in range(len(self.reach))]
        own = self.wiring
        wiring = means @ own.coupling, means @ own.probability, means @ own.expressed > 0.5, means @ own.distance
        networks = [_mean([self.networks[piece] for piece in row], weights[row]) for row in rows]
        return networks, Wiring(*wiring, np.sqrt(means**2 @ own.distance_error**2))


def _mean(networks: Sequence[Network], weights: np.ndarray) -> Network:
    """The network with the mean covariances. A piece's evidence counts where it has the mean's sign.

    The mean of the precisions has weaker programmes than any of them. It serves where the pieces have zeros that the
    mean of the covariances would fill in.
    """
    found, seen = [Pairs.of(own.precision) for own in networks], ~np.array([own.isolated for own in networks])
    pairs, diagonals = reduce(or_, (own for own, _ in found)), np.array([own.precision.diagonal() for own in networks])
    values, linked = (
        np.array([pairs.taken(*own) for own in found]),
        np.count_nonzero(pairs.by_gene(np.ones(len(pairs)))),
    )
    if len(pairs) == linked * (linked - 1) // 2:
        whole = inverse(np.tensordot(weights, [inverse(own.precision.toarray()) for own in networks], 1))
        mean, diagonal = pairs.at(whole), whole.diagonal()
    else:
        diagonal = np.exp(np.average(np.log(diagonals), 0, weights[:, None] * (seen | ~seen.any(0))))
        mean = weights @ (values / pairs.outer(np.sqrt(diagonals))) * pairs.outer(np.sqrt(diagonal))
    z, probability = np.zeros((2, len(pairs)))
    for network, (own, _), counts in zip(networks, found, weights[:, None] * (values * mean > 0), strict=True):
        z += counts * pairs.taken(own, network.z)
        probability += counts * pairs.taken(own, network.probability)
    fit = replace(networks[0], isolated=seen.sum(0) == 0, converged=all(own.converged for own in networks))
    return replace(fit, precision=pairs.sparse(mean, diagonal), z=z[mean != 0], probability=probability[mean != 0])


@dataclass(frozen=True)
class FittedModel:
    """A cell of group k with the log size s has the log rates N(s + f_k(s - m_k) + coefficients_k x, Ω_k^-1).

    f_k is `Network.size_effects`. A prior fills in the statistics, `fit` the groups' sizes, and the caller what the
    genes and terms are.
    """

    #: The name of the prior that was used, which is never "auto".
    prior: str
    #: Each group's Ω, coefficients and evidence.
    networks: list[Network]
    #: Each group's pool: its level of `share_within`, or its own position if the prior does not borrow.
    pools: np.ndarray
    #: One row for each pool and v0, with the columns of `result.SELECTION`. The consensus prior has no grid or rows.
    selection: pd.DataFrame
    #: One row for each pool and round of the fits that were kept: pool, stage, round, objective, change.
    #: Formats 2 and 3 have no objective under the consensus prior.
    trace: pd.DataFrame
    choice: Choice | None = None
    #: p: the slopes. None stands for zeros.
    size_slopes: np.ndarray | None = None
    #: K: m. Formats 1 and 2 lack it, so their models serve only the cells that they were fitted to.
    mean_log_sizes: np.ndarray | None = None
    #: K x cells x (1 + terms): the log size and the terms of a fixed number of cells, at even quantiles of the size.
    #: Formats 1 to 3 lack them.
    typical_cells: np.ndarray | None = None
    #: One for each pool. Other priors than the consensus, and formats 1 and 2, have neither these nor `wiring`.
    centres: list[Centre] = field(default_factory=list)
    wiring: Wiring | None = None
    #: Along a number, `networks` and `wiring` are means over it, and there is a centre for each pool and knot.
    course: Course | None = None
    #: Whether groups borrow at all. If not, each is a pool.
    borrows: bool = True
    #: The names of the genes and of the terms x, and the knots, centres and scales of a formula that makes the terms.
    genes: tuple[str, ...] = ()
    terms: tuple[str, ...] = ()
    formula_state: str | None = None
    #: The release that made it, or None for 0.1 and 0.2.
    version: str | None = version("plnetworks")

    @property
    def slopes(self) -> np.ndarray:
        """Each gene's slope on the log size."""
        return np.zeros(len(self.networks[0].isolated)) if self.size_slopes is None else self.size_slopes

    def at(self, value: float) -> "FittedModel":
        """The model with the networks and the wiring that it has at this value between 0 and 1 of its number."""
        assert self.course is not None
        networks, wiring = self.course.blend(self.course.weights(value))
        return replace(self, networks=networks, wiring=wiring)

    def transform(self, cells: Cells, k: int) -> np.ndarray:
        """Cells x genes in float32: the posterior mean of the log rates, less what the cells' sizes add.

        They are the k-th group held in `cells`, whose `groups` are positions in this model. Each cell is taken alone,
        so it need not have been in the fit.
        """
        rows, group = cells.rows(k), int(cells.groups[k])
        network, offsets = self.networks[group], cells.log_offsets[rows]
        level, log_size = cells.design[rows] @ np.nan_to_num(network.coefficients).T, offsets.mean(1)
        centre = log_size.mean() if self.mean_log_sizes is None else self.mean_log_sizes[group]
        means = level + offsets + network.size_effects(log_size - centre, self.slopes)
        means[:, network.isolated] = tuning.MISSING_LOG_RATE
        counts = cells.counts[rows] * ~network.isolated
        return (level + posterior_residuals(counts, means, network.precision)).astype(np.float32)

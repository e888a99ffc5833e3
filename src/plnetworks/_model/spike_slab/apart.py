"""Evidence for the edges of groups that each have a lasso fit of their own.

Each estimate is a Newton step from the group's fit in which all pairs move (A = Θ in `unshrunk`), since a lasso leaves
out pairs that would help. Groups then borrow through the `mixture`, within their pool.

The published fit takes errors in the cells' sizes for edges, and no single step undoes that. Where a pool shows such
errors, its estimates come from a second fit, which has a latent size.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..._kernels.glasso.lasso import CAP
from ..._kernels.runtime import threads
from ..._parallel.cohort import Held, Shard, by_group
from ..._sums import add_up
from .. import tuning
from ..core.job import Job
from ..core.pairs import Pairs
from ..core.result import Network, criteria, user_coefficients
from ..core.scoring import Quadratic, inverse, unit_diagonal
from ..core.summaries import PairEstimates
from ..inference.mixture import TILE, weigh
from ..inference.unshrunk import blinded, joint_estimates, newton_estimates, without_size
from ..model import FittedModel
from .mstep import Lasso, Networks, fit_networks, start
from .selection import Selected, settle


@dataclass(frozen=True)
class Likely:
    """What a first look at the evidence says of a pool's pairs."""

    #: The pairs that are more likely present than not, as p x p.
    mask: np.ndarray
    #: The positions of the largest of them, and the mean square of their partial correlations over the groups.
    pairs: np.ndarray
    variances: np.ndarray


def _estimates(
    shard: Shard, held: Held[Networks], likely: list[Likely] | None, pools: np.ndarray
) -> dict[int, PairEstimates]:
    networks, groups = shard[held], shard.cells.groups.tolist()
    posterior = networks.posterior

    def estimate(k: int) -> PairEstimates:
        diagonal, seen = networks.total[k].diagonal(), ~posterior.census.isolated[k]
        precision = unit_diagonal(networks.total[k]).astype(posterior.real)
        centre = (networks.precision[k] / np.sqrt(np.outer(diagonal, diagonal))).astype(posterior.real)
        residual, reliability = posterior.standardised(k, diagonal), posterior.reliability(k, diagonal)
        covariance = inverse(precision)
        quadratic = Quadratic.at(precision, covariance, residual, reliability)
        transform = without_size(precision, quadratic, (np.sqrt(diagonal) * seen).astype(posterior.real))
        found, heaviness = newton_estimates(centre, quadratic, residual, seen, transform)
        if likely is not None:
            own = likely[pools[groups[k]]]
            known = np.isfinite(found.variances[own.pairs])
            pairs = own.pairs[known]
            together = joint_estimates(centre, blinded(quadratic, covariance, transform), pairs, own.variances[known])
            found.values[pairs], found.variances[pairs] = together.values, together.variances * heaviness[pairs]
        return found

    rows = posterior.genes + max((len(own.pairs) for own in likely or ()), default=0)
    size = rows**3 + posterior.residual.size / len(groups)
    return dict(zip(groups, threads.each(estimate, posterior.everyone, size), strict=True))


def _compressed(matrix: np.ndarray) -> sparse.csr_matrix:
    """In a third of the time that SciPy takes by way of coordinates."""
    rows, columns = matrix.nonzero()
    return sparse.csr_matrix(
        (matrix[rows, columns], columns, rows.searchsorted(np.arange(len(matrix) + 1))), matrix.shape
    )


def _fits(shard: Shard, held: Held[Networks], elbo: np.ndarray) -> dict[int, tuple[Network, np.ndarray, np.ndarray]]:
    """Each group's model in the user's terms, as yet without evidence, and the sign of each pair in it.

    Then how far each edge's evidence counts, which is not at all where only a handful of cells have one of its genes.
    """
    networks, groups = shard[held], shard.cells.groups.tolist()
    posterior, pairs = networks.posterior, Pairs.every(networks.posterior.genes)

    def fit(k: int) -> tuple[Network, np.ndarray, np.ndarray]:
        precision, isolated, own = networks.precision[k].copy(), posterior.census.isolated[k], float(elbo[groups[k]])
        precision[isolated, isolated] = CAP
        sign, coefficients = -np.sign(pairs.at(precision)), user_coefficients(posterior, k, networks.coefficients[k])
        edges, terms = pairs[sign != 0], np.isfinite(coefficients[0]).sum()
        ebic = float(criteria(own, len(edges), pairs.genes, terms, shard.cells.n_cells[k])["ebic"])
        network = Network(_compressed(precision), coefficients, isolated, own, ebic, False)
        cells = posterior.census.detected[k][np.array(edges.ends)].min(0)
        return network, sign.astype(np.int8), np.interp(cells, tuning.DETECTED_CELLS, (0, 1))

    return dict(zip(groups, threads.each(fit, networks.everyone, pairs.genes**2), strict=True))


def _covariances(shard: Shard, held: Held[Networks], pools: np.ndarray) -> dict[int, np.ndarray]:
    """Each pool's latent covariances, summed over its cells. A group that lacks a gene adds 0 to its pairs."""
    networks, pairs = shard[held], Pairs.every(shard[held].posterior.genes)
    own = zip(pools[shard.cells.groups].tolist(), shard.cells.n_cells, networks.posterior.census.isolated, strict=True)
    return add_up(
        {pool: cells * pairs.at(networks.covariance[k]) * pairs.outer(~isolated)}
        for k, (pool, cells, isolated) in enumerate(own)
    )


def _sizes_are_off(job: Job, networks: Held[Networks]) -> np.ndarray:
    """For each pool, whether 0 lies outside the quartiles of its covariances. Sizes move all pairs, and edges some."""
    sums = job.cohort.total(_covariances, networks, job.problem.pools)
    signs = np.array([[(sums[pool] > 0).sum(), (sums[pool] < 0).sum()] for pool in range(len(sums))])
    return (signs.max(1) > 3 * signs.min(1)) & (job.problem.genes >= tuning.SIZE_GENES)


def _add_size(shard: Shard, held: Held[Networks], prior: Lasso) -> None:
    shard[held].set_sized(True)
    start(shard, held, prior)


def _stacked(estimates: list[PairEstimates], members: np.ndarray) -> PairEstimates:
    own = [estimates[k] for k in members.flat]
    parts = [each.values for each in own], [each.variances for each in own]
    return PairEstimates(*(np.reshape(part, (*members.shape, -1)) for part in parts))


def first_look(job: Job, networks: Held[Networks]) -> list[Likely]:
    """Each pool's likely pairs, from the shards' present networks.

    The cut is sharp. Among few genes, one pair that crosses it can move the probabilities of weak edges by 0.4.
    """
    estimates, likely = by_group(job.cohort, _estimates, networks, None, job.problem.pools), []
    pairs = Pairs.every(job.problem.genes)
    for members in job.problem.members:
        own = _stacked(estimates, members)
        weighed = weigh(pairs, own, np.zeros(own.values.shape, np.int8), job.options.odds)
        present, squares = weighed.present > 0.5, weighed.present * weighed.mean_square
        largest = np.sort(np.argsort(-squares * present, kind="stable")[: min(present.sum(), tuning.DENSE_ROWS)])
        likely.append(Likely(pairs.dense(present, False), largest, squares[largest]))
    return likely


def with_evidence(
    job: Job, name: str, networks: Held[Networks], selected: Selected, prior: Lasso, likely: list[Likely] | None = None
) -> FittedModel:
    """The shards' present networks, fitted under `prior`, with a z and a probability for each non-zero entry.

    Both go by its sign. After a `first_look`, at a fit with a latent size, the `likely` pairs get `joint_estimates`.
    """
    job.schedule.report("evidence", 0)
    cohort, pools = job.cohort, job.problem.pools
    estimates = by_group(cohort, _estimates, networks, likely, pools)
    fits, signs, credits = zip(*by_group(cohort, _fits, networks, selected.elbo), strict=True)
    if likely is None and (off := _sizes_are_off(job, networks)).any():
        cohort.each(_add_size, networks, prior)
        fit_networks(cohort, networks, job.problem, prior, job.schedule.part(0, 0.5), "evidence")
        cohort.each(settle, networks)
        sized = by_group(cohort, _estimates, networks, None, pools)
        estimates = [sized[k] if off[pool] else estimates[k] for k, pool in enumerate(pools)]
    pairs, odds = Pairs.every(job.problem.genes), job.options.odds

    def of_pools(some: list[np.ndarray]) -> dict[int, Network]:
        members = np.array(some).T
        own, sign = _stacked(estimates, members), np.array([[signs[k] for k in row] for row in members])
        z = np.where(own.values * sign > 0, own.values / np.sqrt(own.variances), 0)
        probability, found = weigh(pairs, own, sign, odds).probability, {}
        for at, k in np.ndenumerate(members):
            converged, v0, edge = bool(selected.converged[pools[k]]), float(selected.v0[pools[k]]), sign[at] != 0
            own_z, own_probability = z[at][edge] * credits[k] + 0.0, probability[at][edge] * credits[k]
            found[int(k)] = replace(fits[k], converged=converged, v0=v0, z=own_z, probability=own_probability)
        return found

    job.schedule.report("evidence", 0.5)
    # Groups that are each a pool are weighed many at once, since a small one is little work for a call of NumPy.
    members, width = job.problem.members, max(TILE // (len(pairs) + 1), 1) if len(selected.v0) == len(pools) else 1
    batches = [members[first : first + width] for first in range(0, len(members), width)]
    found = {k: own for part in threads.each(of_pools, batches, 20 * len(pairs)) for k, own in part.items()}
    return FittedModel(name, [found[k] for k in range(len(fits))], pools, selected.path, selected.trace)

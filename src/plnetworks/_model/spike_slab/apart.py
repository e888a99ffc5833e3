"""Evidence for the edges of groups that each have a lasso fit of their own.

Each estimate is a Newton step from the group's fit in which all pairs move (A = Θ in `estimates`), since a lasso leaves
out pairs that would help. Groups then borrow through the `mixture`, within their pool.
"""

from dataclasses import dataclass

import numpy as np

from ..._kernels.runtime import threads
from ..._parallel.cohort import Held, Shard, by_group
from .. import tuning
from ..core.job import Job
from ..core.result import GroupFit, Network, group_fit
from ..core.scoring import Quadratic, inverse, unit_diagonal
from ..core.summaries import Moments, PairEstimates
from ..inference.mixture import Weighed, weigh
from ..inference.unshrunk import blinded, joint_estimates, newton_scores, symmetric, without_size
from ..model import FittedModel
from .mstep import Networks
from .selection import Selected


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
        (residual, reliability), covariance = posterior.standardised(k, diagonal), inverse(precision)
        quadratic = Quadratic.at(precision, covariance, Moments.of(residual, reliability))
        transform = without_size(precision, quadratic, (np.sqrt(diagonal) * seen).astype(posterior.real))
        scores = newton_scores(centre, quadratic, residual, seen, transform)
        found = scores.estimates(tuning.HEAVY)
        if likely is not None:
            own = likely[pools[groups[k]]]
            known = np.isfinite(found.variances[own.pairs])
            pairs = own.pairs[known]
            together = joint_estimates(centre, blinded(quadratic, covariance, transform), pairs, own.variances[known])
            heavy = np.maximum(scores.observed[pairs] / scores.normal[pairs] / tuning.HEAVY, 1)
            found.values[pairs], found.variances[pairs] = together.values, together.variances * heavy
        return found

    return dict(zip(groups, threads.each(estimate, posterior.everyone, posterior.cube), strict=True))


def _fits(shard: Shard, held: Held[Networks], elbo: np.ndarray) -> dict[int, GroupFit]:
    networks, groups = shard[held], shard.cells.groups.tolist()

    def fit(k: int) -> GroupFit:
        return group_fit(networks.posterior, k, networks.precision[k].copy(), networks.coefficients[k], elbo[groups[k]])

    return dict(zip(groups, threads.each(fit, networks.everyone, networks.posterior.genes**2), strict=True))


def _weigh(job: Job, estimates: list[PairEstimates], wanted: np.ndarray) -> Weighed:
    stacked = PairEstimates(np.array([own.values for own in estimates]), np.array([own.variances for own in estimates]))
    return weigh(stacked, job.problem.genes, wanted, job.options.odds)


def first_look(job: Job, networks: Held[Networks]) -> list[Likely]:
    """Each pool's likely pairs, from the shards' present networks."""
    estimates, likely = by_group(job.cohort, _estimates, networks, None, job.problem.pools), []
    for members in job.problem.members:
        weighed = _weigh(job, [estimates[k] for k in members], np.zeros(len(estimates[0].values), bool))
        present, squares = weighed.present, weighed.mean_square
        mask, pairs = symmetric(present > 0.5, job.problem.genes), np.flatnonzero(present > 0.5)
        pairs = np.sort(pairs[np.argsort(-(present * squares)[pairs], kind="stable")[: tuning.JOINT_PAIRS]])
        likely.append(Likely(mask, pairs, (present * squares)[pairs]))
    return likely


def with_evidence(
    job: Job, prior: str, networks: Held[Networks], selected: Selected, likely: list[Likely] | None = None
) -> FittedModel:
    """The shards' present networks, with a z and a probability for each non-zero entry. Both go by its sign.

    After a `first_look`, the `likely` pairs get their `joint_estimates`.
    """
    job.schedule.report("evidence", 0)
    estimates = by_group(job.cohort, _estimates, networks, likely, job.problem.pools)
    fits = by_group(job.cohort, _fits, networks, selected.elbo)

    def of_pool(pool: int) -> dict[int, Network]:
        members, wanted, found = job.problem.members[pool].tolist(), np.zeros(len(estimates[0].values), bool), {}
        for k in members:
            wanted[fits[k].pairs] = True
        weighed = _weigh(job, [estimates[k] for k in members], wanted)
        converged, v0 = bool(selected.converged[pool]), float(selected.v0[pool])
        for rank, k in enumerate(members):
            pairs, negative = fits[k].pairs, fits[k].partial_correlations < 0
            z = estimates[k].values[pairs] / np.sqrt(estimates[k].variances[pairs])
            either, own = weighed.signed[:, rank, pairs].sum(0), weighed.signed[negative.astype(int), rank, pairs]
            # The probability of an edge, which fades where the other sign is the likelier.
            probability = weighed.present[pairs] * np.minimum(either, 2 * own)
            found[k] = fits[k].network(z * ((z < 0) == negative), probability, converged=converged, v0=v0)
        return found

    job.schedule.report("evidence", 0.5)
    parts = threads.each(of_pool, range(len(selected.v0)), len(estimates[0].values))
    found = {k: network for part in parts for k, network in part.items()}
    return FittedModel(prior, [found[k] for k in range(len(fits))], job.problem.pools, selected.path, selected.trace)

"""Evidence for the edges of groups that each have a lasso fit of their own.

Each estimate is a Newton step from the group's fit in which all pairs move (A = Θ in `estimates`), since a lasso leaves
out pairs that would help. Groups then borrow through the `mixture`, within their pool.
"""

import numpy as np

from ..._kernels.runtime import threads
from .. import tuning
from ..cohort import Held, Shard, by_group
from ..job import Job
from ..mstep import Networks
from ..result import Fit, GroupFit, Network, group_fit
from ..scoring import Quadratic, inverse, unit_diagonal
from ..selection import Selected
from ..types import Moments, PairEstimates
from .estimates import newton_scores, symmetric, without_size
from .mixture import Weighed, weigh


def _estimates(shard: Shard, held: Held[Networks]) -> dict[int, PairEstimates]:
    networks = shard[held]
    posterior = networks.posterior

    def estimate(k: int) -> PairEstimates:
        diagonal, seen = networks.precision[k].diagonal(), ~posterior.census.isolated[k]
        precision = unit_diagonal(networks.precision[k]).astype(posterior.real)
        residual, reliability = posterior.standardised(k, diagonal)
        quadratic = Quadratic.at(precision, inverse(precision), Moments.of(residual, reliability))
        transform = without_size(precision, quadratic, (np.sqrt(diagonal) * seen).astype(posterior.real))
        return newton_scores(precision, quadratic, residual, seen, transform).estimates(tuning.HEAVY)

    return dict(
        zip(shard.cells.groups.tolist(), threads.each(estimate, posterior.everyone, posterior.cube), strict=True)
    )


def _fits(shard: Shard, held: Held[Networks], elbo: np.ndarray) -> dict[int, GroupFit]:
    networks, groups = shard[held], shard.cells.groups.tolist()

    def fit(k: int) -> GroupFit:
        return group_fit(networks.posterior, k, networks.precision[k].copy(), networks.coefficients[k], elbo[groups[k]])

    return dict(zip(groups, threads.each(fit, networks.everyone, 10.0 * networks.posterior.genes**2), strict=True))


def _weigh(job: Job, estimates: list[PairEstimates], wanted: np.ndarray) -> Weighed:
    stacked = PairEstimates(np.array([own.values for own in estimates]), np.array([own.variances for own in estimates]))
    return weigh(stacked, job.problem.genes, wanted, job.options.odds)


def likely_pairs(job: Job, networks: Held[Networks]) -> np.ndarray:
    """Pools x p x p: the pairs that are more likely present than not, and large enough to matter to the others."""
    estimates, likely = by_group(job.cohort, _estimates, networks), []
    for members in job.problem.members:
        pairs = _weigh(job, [estimates[k] for k in members], np.zeros(len(estimates[0].values), bool))
        likely.append(symmetric((pairs.present > 0.5) & (pairs.mean_square > tuning.LIKELY_SIZE**2), job.problem.genes))
    return np.array(likely)


def with_evidence(job: Job, prior: str, networks: Held[Networks], selected: Selected) -> Fit:
    """The shards' present networks, with a z and a probability for each non-zero entry. Both go by its sign."""
    job.schedule.report("evidence", 0)
    estimates, fits = by_group(job.cohort, _estimates, networks), by_group(job.cohort, _fits, networks, selected.elbo)
    found: dict[int, Network] = {}
    for pool, members in enumerate(job.problem.members):
        wanted = np.zeros(len(estimates[0].values), bool)
        for k in members:
            wanted[fits[k].pairs] = True
        weighed = _weigh(job, [estimates[k] for k in members], wanted)
        for rank, k in enumerate(members.tolist()):
            pairs, negative = fits[k].pairs, fits[k].partial_correlations < 0
            z = estimates[k].values[pairs] / np.sqrt(estimates[k].variances[pairs])
            probability = weighed.present[pairs] * weighed.signed[negative.astype(int), rank, pairs]
            converged, v0 = bool(selected.converged[pool]), float(selected.v0[pool])
            found[k] = fits[k].network(z * ((z < 0) == negative), probability, converged=converged, v0=v0)
        job.schedule.report("evidence", (pool + 1) / len(selected.v0))
    return Fit(prior, [found[k] for k in range(len(fits))], job.problem.pools, selected.path, selected.trace)

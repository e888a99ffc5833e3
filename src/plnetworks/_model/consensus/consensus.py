"""The consensus prior: one network for each pool (`shared`), and each group's own around it (`own`)."""

import numpy as np
import pandas as pd

from ..._kernels.runtime import threads
from ..core.job import Job
from ..core.margins import fit_margins
from ..core.result import Fit, GroupFit, Network, no_selection
from ..core.scoring import inverse
from ..core.summaries import PairEstimates
from ..inference.unshrunk import upper
from .own import OwnPrior, estimates_at, fit_own, freed, heterogeneity
from .pooled import PooledEvidence, discounted
from .shared import Shared, Shrinkage, fit_shared


class Consensus:
    """Groups share where their edges are, their signs and their sizes."""

    name = "consensus"
    options = frozenset({"p0"})
    borrows = True
    robust_totals = True

    def fit(self, job: Job) -> Fit:
        """The genes alone, then the shared networks, then the groups' own, and the evidence at the shared fit."""
        cohort, problem, schedule, p0 = job.cohort, job.problem, job.schedule, np.asarray(job.options.p0)
        margins = fit_margins(cohort, job.posterior, problem, schedule.part(0, 0.1))
        with np.errstate(divide="ignore"):
            shared = fit_shared(cohort, job.posterior, margins, schedule.part(0.1, 0.65), weights=-np.log2(p0))
        schedule.report("evidence", 0.65)
        pooled, estimates = estimates_at(cohort, job.posterior, shared)
        cost = 100.0 * problem.genes**2
        spreads = [
            heterogeneity(network, [estimates[k] for k in members])
            for network, members in zip(shared.networks, problem.members, strict=True)
        ]
        centres = [shared.networks[pool] for pool in problem.pools]
        groups = range(len(centres))
        estimates = threads.each(lambda k: discounted(estimates[k], -upper(centres[k]), problem.genes), groups, cost)
        prior = OwnPrior(
            pools=problem.pools,
            shared=shared.networks,
            heterogeneity=spreads,
            spreads=shared.margins.deviation,
            freed=threads.each(lambda k: freed(centres[k], estimates[k]), groups, cost),
            possible=p0 > 0,
        )
        fits, run = fit_own(cohort, job.posterior, shared.margins.parameters, prior, schedule.part(0.75, 0.95))
        schedule.report("evidence", 0.95)
        converged = shared.run.converged[problem.pools] & run.converged
        networks = _networks(job, shared, pooled, estimates, fits, converged)
        slowest = run.trace.assign(pool=problem.pools[run.trace["pool"]]).groupby(["pool", "stage", "round"]).max()
        trace = pd.concat([shared.run.trace, slowest.reset_index()])
        return Fit(self.name, networks, problem.pools, no_selection(), trace, size_slopes=shared.margins.slopes)


def _networks(
    job: Job,
    shared: Shared,
    pooled: list[PairEstimates],
    estimates: list[PairEstimates],
    fits: list[GroupFit],
    converged: np.ndarray,
) -> list[Network]:
    """Each group's fit with the evidence for its edges."""
    problem, members = job.problem, job.problem.members

    def of_pool(pool: int) -> PooledEvidence:
        own, network = [estimates[k] for k in members[pool]], shared.networks[pool]
        isolation = Shrinkage.of(network, inverse(network)).isolation
        return PooledEvidence.of(network, shared.margins.level[pool], pooled[pool], own, job.options.odds, isolation)

    def of_group(k: int) -> Network:
        pool = problem.pools[k]
        rank = int(np.searchsorted(members[pool], k))
        z, probability = evidence[pool].of_group(rank, estimates[k], fits[k].pairs, fits[k].partial_correlations)
        return fits[k].network(z, probability, converged=bool(converged[k]))

    evidence = threads.each(of_pool, range(len(members)), 100.0 * problem.genes**2)
    return threads.each(of_group, range(len(fits)), 10.0 * problem.genes**2)

"""Every group's unshrunk partial correlations, with their variances.

All groups are fitted around one centre, so what is left of its shrinkage knows nothing of the condition. A fit that
borrowed within conditions would make their groups look alike, and them look different. Each estimate is then a
Newton step from the group's own fit in which all pairs move (`unshrunk`), so that a change in one edge does not show in
the pairs around it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..._kernels.runtime import threads
from ..._parallel.cohort import Cohort, Held, Shard, by_group, holding
from .. import tuning
from ..consensus.centres import fit_centres, start
from ..consensus.climb import Latents
from ..consensus.coupling import Couplings
from ..consensus.groups import fit_groups
from ..consensus.scores import Readings, Scores, pooled_sums, readings_of
from ..core import em
from ..core.batches import batches
from ..core.estep import new_posterior
from ..core.job import Job
from ..core.margins import fit_margins
from ..core.options import Options, Problem
from ..core.scoring import Quadratic, inverse, unit_diagonal
from ..core.summaries import PairEstimates
from ..inference.unshrunk import newton_estimates, without_size
from .estimates import Estimates


def partial_estimates(cohort: Cohort, problem: Problem, varies: np.ndarray, tick: Callable[..., None]) -> Estimates:
    """The pairs go row by row above the diagonal. A pair is missing unless both its genes vary, by `varies` (K x p)."""
    problem = replace(problem, pools=np.zeros(len(problem.n_cells), np.int64))
    schedule, couplings = em.Schedule(tuning.START_TOL, 100, tick), Couplings.plain(np.ones(varies.shape))
    with holding(cohort, new_posterior, schedule.tol) as posterior:
        job = Job(cohort, posterior, problem, Options(), schedule)
        margins = fit_margins(cohort, posterior, problem, schedule.part(0, 0.1))
        with holding(cohort, Scores, posterior, margins.parameters) as scores:
            reliability = Readings.joined(cohort.each(readings_of, scores)).reliability
            sample = cohort.total(pooled_sums, scores, problem.pools, couplings.weight)[0].sample()
        with holding(cohort, Latents, posterior, margins.parameters) as latents:
            fit_centres(job.part(0.1, 0.6), latents, ascent := start([sample], np.eye(1), job), [sample])
            centre = ascent.pairs.sparse(*np.split(ascent.point.values[0], [len(ascent.pairs)]))
            fits = fit_groups(job.part(0.6, 1), latents, [centre], couplings, reliability, margins.slopes)
            precisions, found = [own.network.precision for own in fits], list[PairEstimates]()
            for batch in batches(len(fits), problem.genes, lambda share: schedule.report("estimates", 1)):
                found += by_group(cohort, _estimates, latents, {k: precisions[k] for k in batch}, varies)
    values, variances = np.array([own.values for own in found]), np.array([own.variances for own in found])
    # The share of the standard error that is Poisson noise: without it, that is 1 / sqrt(n).
    poisson = np.maximum(1 - 1 / np.sqrt(variances * problem.n_cells[:, None].astype(np.float32)), 0)
    return Estimates(values, variances, None, problem.n_cells, tuning.PARTIAL_BIAS * poisson, leak=tuning.PARTIAL_LEAK)


def _estimates(
    shard: Shard, held: Held[Latents], precisions: dict[int, sparse.csr_matrix], varies: np.ndarray
) -> dict[int, PairEstimates]:
    posterior = shard[held].posterior
    here = {k: group for k, group in enumerate(shard.cells.groups.tolist()) if group in precisions}

    def estimate(k: int) -> PairEstimates:
        unit, diagonal = unit_diagonal(precisions[here[k]].toarray()).astype(posterior.real), shard[held].diagonal[k]
        residual, reliability = posterior.standardised(k, diagonal), posterior.reliability(k, diagonal)
        seen = ~posterior.census.isolated[k]
        quadratic = Quadratic.at(unit, inverse(unit), residual, reliability)
        transform = without_size(unit, quadratic, (np.sqrt(diagonal) * seen).astype(posterior.real))
        return newton_estimates(unit, quadratic, residual, seen & varies[here[k]], transform)[0]

    return dict(zip(here.values(), threads.each(estimate, here, posterior.cube), strict=True))

"""The consensus prior: one network for each pool (`shared`), and each group's own around it (`own`)."""

from dataclasses import replace

import numpy as np
from scipy import special

from ..._parallel.cohort import by_group
from .. import tuning
from ..core.job import Job
from ..inference.presence import presence
from ..model import Centre, FittedModel
from .distance import deviations, lending, panel_of, pool_sums
from .groups import fit_groups
from .scores import read_scores
from .shared import fit_shared


class Consensus:
    """Groups share where their edges are, their signs and their sizes, as far as their cells agree."""

    name = "consensus"
    options = frozenset({"p0"})
    borrows = True
    robust_totals = True

    def fit(self, job: Job) -> FittedModel:
        """The genes alone, then the shared networks with the genes' couplings, then each group's own."""
        cohort, problem, schedule, p0 = job.cohort, job.problem, job.schedule, np.asarray(job.options.p0, np.float32)
        with read_scores(job.part(0, 0.15)) as (scores, readings, margins):
            panel = panel_of(readings)
            found = cohort.total(pool_sums, scores, problem.pools, panel)
            sums = [found[pool] for pool in range(len(found))]
            distances = np.array(by_group(cohort, deviations, scores, problem.pools, panel, sums, True))
            lent = lending(sums, np.bincount(problem.pools, readings.freedom))
            favour = -1 / np.log2(p0.clip(1e-30, 1 - 1e-6)) * (p0 > 0)
            shared = fit_shared(cohort, scores, problem, readings, lent, schedule.part(0.15, 0.6), favour=favour)
            schedule.report("evidence", 0.6)
            centres = []
            for pool, (graph, estimates) in enumerate(zip(shared.graphs, shared.estimates, strict=True)):
                odds = special.logit(graph.pairs.at(p0))
                leak = min(tuning.LEAK_SHARE * shared.spreads[pool], tuning.MOST_LEAK)
                present = presence(graph.pairs, estimates, -np.sign(graph.values), odds, leak)
                edge = graph.values != 0
                centre = Centre(
                    precision=graph.pairs.sparse(graph.values / graph.pairs.outer(graph.scale), graph.scale**-2),
                    estimates=estimates.values[edge],
                    variances=estimates.variances[edge],
                    probability=present[edge],
                    share=1.0,
                    reliability=shared.reliability[pool],
                    rate=shared.rate[pool],
                    typical=shared.typical[pool],
                    panel=panel,
                    halves=sums[pool],
                )
                centres.append(centre)
            fit = fit_groups(
                job.part(0.65, 1), scores, readings, centres, shared.couplings, shared.on, distances, shared.run
            )
        return replace(fit, size_slopes=margins.slopes)

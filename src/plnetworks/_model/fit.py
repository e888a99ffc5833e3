"""A whole fit, under the prior that the options name."""

from dataclasses import replace

import numpy as np

from .._parallel.cohort import Cohort, holding
from .core.em import Schedule
from .core.estep import new_posterior
from .core.job import Job
from .core.options import Options, Problem
from .core.result import Fit
from .priors import PRIORS


def fit(cohort: Cohort, problem: Problem, options: Options, schedule: Schedule) -> Fit:
    """Fit every group's network."""
    prior = PRIORS[options.prior]
    if not prior.borrows:
        problem = replace(problem, pools=np.arange(len(problem.n_cells)))
    with holding(cohort, new_posterior, schedule.tol) as posterior:
        result = prior.fit(Job(cohort, posterior, problem, options, schedule))
    return replace(result, trace=result.trace.sort_values("pool", kind="stable", ignore_index=True))

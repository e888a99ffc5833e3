"""A whole fit, under the prior that the options name."""

from dataclasses import replace

import numpy as np

from .cohort import Cohort, holding
from .em import Schedule
from .estep import new_posterior
from .job import Job
from .options import Options, Problem
from .priors.registry import PRIORS
from .result import Fit


def fit(cohort: Cohort, problem: Problem, options: Options, schedule: Schedule) -> Fit:
    """Fit every group's network."""
    prior = PRIORS[options.prior]
    if not prior.borrows:
        problem = replace(problem, pools=np.arange(len(problem.sizes)))
    with holding(cohort, new_posterior, schedule.tol) as posterior:
        result = prior.fit(Job(cohort, posterior, problem, options, schedule))
    return replace(result, trace=result.trace.sort_values("pool", kind="stable", ignore_index=True))

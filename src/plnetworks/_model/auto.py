"""The default: the consensus prior, unless the groups' correlations are clearly their own (`choice`)."""

from dataclasses import dataclass, replace

import numpy as np

from . import tuning
from .choice import sharing
from .consensus.consensus import Consensus
from .core.job import Job
from .core.margins import fit_margins
from .core.result import Choice
from .model import FittedModel
from .spike_slab.joint import Joint


@dataclass(frozen=True)
class Auto:
    """One choice for all pools. The consensus prior is the quicker, so it wins all that is not clear."""

    #: A choice that was made earlier.
    choice: Choice | None = None
    name = "auto"
    options = Joint.options
    borrows = True

    def fit(self, job: Job) -> FittedModel:
        """Choose, and fit."""
        job.schedule.report("choosing a prior", 0)
        choice = self.choice or _choose(job)
        if choice.prior == Consensus.name:
            return replace(Consensus().fit(job), choice=choice)
        slopes = fit_margins(job.cohort, job.posterior, job.problem, job.schedule.part(0, 0.05)).slopes
        return replace(Joint().fit_completed(job.part(0.05, 1), slopes), choice=choice)


def _choose(job: Job) -> Choice:
    if job.problem.genes > tuning.DENSE_ROWS:
        return Choice(Consensus.name, f"there are too many genes for the {Joint.name} prior", np.nan, np.nan, 0)
    found = sharing(job.cohort, job.posterior, job.problem)
    lead, error = found.excess_over(tuning.LEAST_SHARE)
    share = f"{min(max(found.share, 0), 1):.0%}"
    if found.cells == 0:
        prior, reason = Consensus.name, "no two groups can be compared"
    elif lead > tuning.CLEAR_Z * error and found.is_clear:
        prior, reason = Consensus.name, f"the groups share {share} of their correlations"
    elif lead >= -tuning.CLEAR_Z * error:
        prior, reason = Consensus.name, "the cells do not show whether the groups share their correlations"
    elif job.problem.has_few_cells:
        prior, reason = Consensus.name, f"the groups have too few cells for the {Joint.name} prior"
    else:
        prior, reason = Joint.name, f"the groups share only {share} of their correlations"
    return Choice(prior, reason, lead, error, found.cells)

"""What a prior is given."""

from dataclasses import dataclass, replace

from ..._parallel.cohort import Cohort, Held
from .em import Schedule
from .estep import Posterior
from .options import Options, Problem


@dataclass(frozen=True)
class Job:
    """Some groups to fit. Their cells, and the cells' posterior, are reached through the cohort."""

    cohort: Cohort
    posterior: Held[Posterior]
    problem: Problem
    options: Options
    schedule: Schedule

    def part(self, begin: float, end: float) -> "Job":
        """The same job, whose progress counts as lying between two fractions of this one's."""
        return replace(self, schedule=self.schedule.part(begin, end))

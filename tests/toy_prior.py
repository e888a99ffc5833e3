"""A whole prior, as `docs/contributing.md` shows it."""

import numpy as np

from plnetworks._model.spike_slab.apart import with_evidence
from plnetworks._model.spike_slab.mstep import new_networks
from plnetworks._model.spike_slab.selection import select
from plnetworks._parallel.cohort import holding


class Fixed:
    """Every Ω_ij is Laplace, at one rate."""

    name = "fixed"
    options = frozenset()
    borrows = True
    diagonal, sorts, rate = 0.0, False, 15.0

    def rates(self, pools, absolute, groups, step):
        """Pools x p x p rates, and each pool's log prior. With `diagonal` and `sorts`, an `mstep.Lasso`."""
        return np.full(absolute.shape, self.rate), -self.rate * np.triu(absolute, 1).sum((1, 2))

    def fit(self, job):
        """EM with no slopes on the size, for a grid of one candidate, and then the evidence."""
        v0 = np.full(len(job.problem.members), 1 / self.rate)
        with holding(job.cohort, new_networks, job.posterior, np.zeros(job.problem.genes)) as networks:
            selected = select(job.part(0, 0.9), self.name, networks, [(v0, self)])
            return with_evidence(job.part(0.9, 1), self.name, networks, selected, self)

"""Networks for new groups around the centres of an earlier fit, which stay as they are.

Each gene's level, spread and slope on the size are learned anew, so another depth or chemistry does no harm.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ..._parallel.cohort import by_group, holding
from ..core.job import Job
from ..core.margins import fit_margins
from ..core.matrices import matrices_on
from ..core.pairs import Pairs
from ..core.scoring import inverse, unit_diagonal
from ..model import Centre, FittedModel, Halves
from .centres import budget, definite
from .climb import Latents
from .consensus import around
from .coupling import expressed, find_couplings
from .distance import deviations
from .scores import Readings, Sample, Scores, readings_of


def restricted(centre: Centre, genes: np.ndarray) -> Centre:
    """The centre of the genes at these positions, in their order, with all others integrated out.

    That links the neighbours of a missing gene to one another. Those links are no edges of the reference, so they have
    no evidence, and among many genes only the strongest are kept.
    """
    missing, count = np.setdiff1d(np.arange(len(centre.rate)), genes), len(genes)
    precision, (pairs, _) = centre.precision[genes][:, genes], Pairs.of(centre.precision)
    if len(missing):
        lower = linalg.cholesky(centre.precision[missing][:, missing].toarray(), lower=True)
        through = linalg.solve_triangular(lower, centre.precision[missing][:, genes].toarray(), lower=True)
        whole = precision.toarray() - through.T @ through
        kept = Pairs.largest(np.abs(unit_diagonal(whole)), precision.nnz // 2 + budget(count))
        values = definite(matrices_on(kept), np.r_[kept.at(whole), whole.diagonal()][None])[0]
        precision = kept.sparse(values[:-count], values[-count:])
    ends = np.sort(genes[np.array(Pairs.of(precision)[0].ends)], axis=0)
    places = Pairs(pairs.genes, ends[0] * pairs.genes + ends[1])
    in_panel = np.flatnonzero(np.isin(centre.panel, genes))
    return replace(
        centre,
        precision=precision.sorted_indices(),
        estimates=places.taken(pairs, centre.estimates),
        variances=places.taken(pairs, centre.variances, np.inf),
        probability=places.taken(pairs, centre.probability),
        reliability=centre.reliability[genes],
        rate=centre.rate[genes],
        panel=np.argsort(genes)[np.searchsorted(np.sort(genes), centre.panel[in_panel])],
        halves=Halves(*(own[:, in_panel][:, :, in_panel] for own in vars(centre.halves).values())),
    )


def _implied(centre: Centre) -> Sample:
    """The scores of cells that follow a centre. They count as the reference's own, so its noise is no link to lose."""
    root = np.sqrt(centre.reliability, dtype=np.float32)
    correlations = unit_diagonal(inverse(centre.precision.astype(np.float32).toarray())) * np.outer(root, root)
    np.fill_diagonal(correlations, 1)
    return Sample(correlations, centre.reliability, np.full(len(root), centre.cells))


@dataclass(frozen=True)
class Projection:
    """A prior with one given centre for each pool. Groups are judged against the reference, and not one another."""

    centres: list[Centre]
    name = "consensus"
    options = frozenset[str]()
    borrows = True

    def fit(self, job: Job) -> FittedModel:
        """The genes alone, their couplings, and each group's own network."""
        cohort, problem, centres = job.cohort, job.problem, self.centres
        margins = fit_margins(cohort, job.posterior, problem, job.schedule.part(0, 0.2))
        with holding(cohort, Scores, job.posterior, margins.parameters) as scores:
            readings, halves = Readings.joined(cohort.each(readings_of, scores)), [own.halves for own in centres]
            distances = np.array(by_group(cohort, deviations, scores, problem.pools, centres[0].panel, halves, False))
            rate = np.array([own.rate for own in centres])
            # The two data sets need not have the same unit of size.
            mean = margins.pooled(readings.rate) / np.bincount(problem.pools)[:, None]
            on = expressed(readings, (rate * np.median(mean / rate.clip(1e-12), axis=1, keepdims=True))[problem.pools])
            couplings = find_couplings(cohort, scores, problem, readings, on, dict(enumerate(map(_implied, centres))))
        with holding(cohort, Latents, job.posterior, margins.parameters) as latents:
            return around(job.part(0.3, 1), latents, centres, couplings, readings, margins, distances, inside=False)

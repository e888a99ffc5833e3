"""Networks for new groups around the centres of an earlier fit, which stay as they are.

Each gene's level, spread and slope on the size are learned anew, so another depth or chemistry does no harm.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ..._parallel.cohort import by_group
from ..core.job import Job
from ..core.pairs import Pairs
from ..core.scoring import log_determinant
from ..model import Centre, FittedModel, Halves
from .coupling import Agreement, Couplings, Neighbours, agreement, expressed, weigh
from .distance import deviations
from .groups import fit_groups, graph_of
from .newton import Graph, budget, safe_length
from .scores import read_scores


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
        root = whole.diagonal() ** 0.5
        whole /= np.outer(root, root)
        size, most = np.abs(np.triu(whole, 1)).ravel(), min(precision.nnz // 2 + budget(count), count**2 - 1)
        kept = Pairs(count, np.flatnonzero(size > np.partition(size, -most - 1)[-most - 1]))
        values = kept.at(whole)
        if len(kept) < np.count_nonzero(size) and not np.isfinite(log_determinant(kept.dense(values, 1))):
            values = values * safe_length(Graph(kept, 0 * values, root), values)
        precision = kept.sparse(values * kept.outer(root), root**2)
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
        typical=centre.typical[:, genes],
        panel=np.argsort(genes)[np.searchsorted(np.sort(genes), centre.panel[in_panel])],
        halves=Halves(*(own[:, in_panel][:, :, in_panel] for own in vars(centre.halves).values())),
    )


@dataclass(frozen=True)
class Projection:
    """A prior with one given centre for each pool. Groups are judged against the reference, and not one another."""

    centres: list[Centre]
    name = "consensus"
    options = frozenset[str]()
    borrows = robust_totals = True

    def fit(self, job: Job) -> FittedModel:
        """The genes alone, their couplings, and each group's own network."""
        cohort, problem, centres = job.cohort, job.problem, self.centres
        with read_scores(job.part(0, 0.3)) as (scores, readings, margins):
            real, sums = readings.reliability.dtype, [centre.halves for centre in centres]
            distances = np.array(by_group(cohort, deviations, scores, problem.pools, centres[0].panel, sums, False))
            neighbours = {
                pool: Neighbours.of(graph_of(centre, real), centre.reliability.astype(real))
                for pool, centre in enumerate(centres)
            }
            found = Agreement.joined(
                cohort.each(agreement, scores, neighbours, problem.pools, 0 * readings.reliability)
            )
            on, parts = np.zeros(readings.rate.shape), []
            for pool, (centre, own) in enumerate(zip(centres, problem.members, strict=True)):
                # The two data sets need not have the same unit of size.
                unit = np.median(readings.rate[own].mean(0) / centre.rate.clip(1e-12))
                on[own] = expressed(readings.rate[own], unit * centre.rate) * ~readings.isolated[own]
                others = centre.typical[:, None]
                parts.append((own, weigh(found.take(own), others, neighbours[pool], on[own])))
            model = fit_groups(job.part(0.45, 1), scores, readings, centres, Couplings.joined(parts), on, distances)
        return replace(model, size_slopes=margins.slopes)

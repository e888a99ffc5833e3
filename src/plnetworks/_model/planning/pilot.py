"""What the test of gene sets measures in a pilot's cells, and in cells like them at another depth."""

from collections.abc import Sequence

import numpy as np

from ..._cells import Cells
from ..._input.gene_sets import GeneSet
from ..._parallel.cohort import Cohort, LocalCohort, Shard
from .. import tuning
from ..comparison.activity import activity_estimates
from ..comparison.baseline import pooled
from ..comparison.correlation import correlation_estimates
from ..comparison.estimates import Estimates
from .drawing import Template


def set_estimates(
    cohort: Cohort, n_cells: np.ndarray, sets: Sequence[GeneSet], measure: str, unit_total: float | None = None
) -> Estimates:
    """Groups x sets. The groups are dealt into two like arms, since the test's weights are those of a difference."""
    if measure == "activity":
        return activity_estimates(cohort, n_cells, sets)
    arms = np.argsort(np.argsort(n_cells, kind="stable")) % 2
    baseline = pooled(cohort, n_cells, arms, [own.genes for own in sets])
    return correlation_estimates(cohort, n_cells, arms, baseline, sets, pairs=False, unit_total=unit_total).sets


def at_depth(
    pilot: Sequence[Template], genes: np.ndarray, sets: Sequence[GeneSet], measure: str, depth: float
) -> Estimates:
    """The same for simulated cells, which have the same log rates at every depth. `sets` are positions in `genes`."""
    (groups, count), parts = tuning.SIMULATED, []
    for k in range(groups):
        own, rng = pilot[k * len(pilot) // groups], np.random.default_rng(k)
        counts = own.draw(rows := own.rows(count, rng), own.law(), depth, rng)[:, genes]
        offsets = own.log_offsets[rows] if own.log_offsets.shape[1] == 1 else own.log_offsets[np.ix_(rows, genes)]
        parts.append((counts, offsets, own.design[rows]))
    cells = Cells(np.arange(groups), [""] * groups, np.full(groups, count), *map(np.vstack, zip(*parts, strict=True)))
    return set_estimates(LocalCohort(Shard(cells)), cells.n_cells, sets, measure)

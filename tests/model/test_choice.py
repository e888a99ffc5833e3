from itertools import permutations

import numpy as np
import pytest
from fitting import cells_of, cohort_of, pairs, random_cells, small

from plnetworks._model.choice import sharing
from plnetworks._model.core.estep import new_posterior
from plnetworks._parallel.cohort import holding


def found(cells, pools=None):
    cohort, problem = cohort_of(cells, pools)
    with holding(cohort, new_posterior, 1e-3) as posterior:
        return sharing(cohort, posterior, problem)


def plain(cells, rows):
    """A group's degrees of freedom, its correlations, and the sum of their squares less its noise."""
    size, values = cells.log_offsets[rows], np.log1p(cells.counts[rows].astype(float))
    terms = np.column_stack([cells.design[rows], size, size**2])
    values -= terms @ np.linalg.lstsq(terms, values)[0]
    values /= np.linalg.norm(values, axis=0)
    n, correlations = len(terms) - terms.shape[1], pairs(values.T @ values)
    return n, correlations, correlations @ correlations - pairs(values.T**2 @ values**2).sum() * len(terms) / n


def test_sharing_matches_a_plain_version_and_leaves_out_a_pool_of_one():
    cells = random_cells(0, (200, 50, 70, 120), 9)
    groups = [plain(cells, cells.rows(k)) for k in (0, 1, 3)]
    products, weights = np.transpose([(c @ d, n * m) for (n, c, _), (m, d, _) in permutations(groups, 2)])
    ours = found(cells, [0, 0, 1, 0])
    assert ours.common == pytest.approx(np.average(products, weights=weights) / 2, rel=1e-4)
    assert ours.total == pytest.approx(sum(n * own for n, _, own in groups) / sum(n for n, *_ in groups) / 2, rel=1e-4)
    assert ours.cells == 370


@pytest.mark.parametrize("depth", [0.3, 5])
def test_for_independent_genes_both_figures_are_zero_within_their_standard_errors(depth):
    runs = [found(cells_of(small("droplet", 4, 150, 25, strength=0, depth=depth, rng=seed))) for seed in range(60)]
    z = np.array([[one.common / one.common_variance**0.5, one.total / one.total_variance**0.5] for one in runs])
    np.testing.assert_allclose(z.mean(0), 0, atol=0.5)
    np.testing.assert_allclose(z.std(0), 1, atol=0.3)

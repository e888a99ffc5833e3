"""The fit of independent genes, against the conditions of its optimum."""

import numpy as np
import pytest
from fitting import cohort_of, random_cells
from reference import estep

from plnetworks._model import tuning
from plnetworks._model.core.basis import CURVE, OFFSET, TERMS, Design
from plnetworks._model.core.em import Schedule
from plnetworks._model.core.estep import new_posterior
from plnetworks._model.core.margins import fit_margins
from plnetworks._parallel.cohort import holding

#: The gradients are sums over cells, with standard errors near 10.
SLACK = 0.2


@pytest.mark.parametrize("level", [-1.5, 1.0, 5.0])
def test_the_bound_plus_the_log_prior_has_no_gradient_at_the_fit(monkeypatch, level):
    monkeypatch.setattr(tuning, "START_TOL", 1e-7)
    cells = random_cells(0, (300, 80, 150), 5, level, terms=2)
    cells.log_offsets[:] *= 2
    cohort, problem = cohort_of(cells, [0, 0, 1])
    with holding(cohort, new_posterior, 1e-7) as posterior:
        margins = fit_margins(cohort, posterior, problem, Schedule(1e-7, 300))
    features, of_slopes, of_spreads = Design.of(cells).features, 0, []
    for k, rows in enumerate(cells.slices):
        diagonal = np.exp(-2 * margins.log_spread[k])
        mean = features[rows] @ margins.coefficients[k]
        residual, variance = estep.posterior(cells.counts[rows], mean, np.diag(diagonal))
        of_coefficients = features[rows].T @ residual * diagonal
        pull = margins.coefficients[k, TERMS] * [[0], [tuning.SIZE_SD**-2]]  # the intercept has no prior
        np.testing.assert_allclose(of_coefficients[TERMS], pull, atol=SLACK)
        pull = (margins.coefficients[k, CURVE:OFFSET] - margins.shared) / tuning.GROUP_SD**2
        np.testing.assert_allclose(of_coefficients[CURVE:OFFSET], pull, atol=SLACK)
        of_slopes += of_coefficients[CURVE:OFFSET]
        of_spreads.append(((residual**2 + variance) * diagonal - 1).sum(0))
    np.testing.assert_allclose(of_slopes, margins.shared / tuning.SIZE_SD**2, atol=SLACK)
    np.testing.assert_allclose(of_spreads, margins.deviation / tuning.GROUP_SD**2, atol=SLACK)
    pull = (margins.level - np.log(tuning.LEVEL_CENTRE)) / tuning.LEVEL_SD**2
    np.testing.assert_allclose(margins.pooled(np.array(of_spreads)), pull, atol=SLACK)

"""The fit of the shared network, against the truth."""

import numpy as np
import pytest
from fitting import cells_of, cohort_of, distance, from_networks, network, pairs

from plnetworks._model.consensus.shared import fit_shared
from plnetworks._model.core.em import Schedule
from plnetworks._model.core.estep import new_posterior
from plnetworks._model.core.margins import fit_margins
from plnetworks._model.core.scoring import unit_diagonal
from plnetworks._parallel.cohort import holding


def shared(truth, cells, level, tol=3e-3):
    cohort, problem = cohort_of(cells_of(from_networks([truth] * 2, cells, level)))
    with holding(cohort, new_posterior, tol) as posterior:
        margins = fit_margins(cohort, posterior, problem, Schedule(tol, 500))
        found = fit_shared(cohort, posterior, margins, Schedule(tol, 500))
    assert found.run.converged.all()
    return found


SPARSE = network(20, {(j, j + 1): 0.35 * (-1) ** j for j in range(0, 18, 3)})
PROGRAMME = np.linalg.inv(0.5 * np.eye(20) + 0.3 * np.outer(np.arange(20) < 12, np.arange(20) < 12))


@pytest.mark.parametrize("truth", [SPARSE, PROGRAMME], ids=["sparse", "programme"])
@pytest.mark.parametrize(("level", "error"), [(0.0, 0.15), (3.0, 0.06)])
def test_with_many_cells_it_comes_near_the_truth(truth, level, error):
    found = shared(truth, 10_000, level)
    ours, true = pairs(found.networks[0]), pairs(unit_diagonal(truth))
    assert ours @ true / (true @ true) == pytest.approx(1, abs=error)
    assert abs(ours - true).max() < error / 2
    np.testing.assert_allclose(found.margins.parameters.diagonal.mean(0), truth.diagonal(), rtol=2 * error)
    np.testing.assert_allclose(found.margins.coefficients[:, 0], level, atol=error / 2)


def test_the_shrinkage_follows_the_data_from_few_strong_edges_to_many_weak_ones():
    sparse, programme = (pairs(shared(truth, 300, 2.0).networks[0]) for truth in (SPARSE, PROGRAMME))
    strong, weak = pairs(SPARSE) != 0, abs(pairs(PROGRAMME)) > 1e-9
    assert abs(sparse[strong]).min() > abs(sparse[~strong]).max()
    assert (sparse[~strong] == 0).mean() > 0.6
    assert (programme[weak] < 0).mean() > 0.85


@pytest.mark.parametrize("level", [-1.0, 2.0])
def test_the_default_tolerance_ends_near_where_a_tight_one_does(level):
    quick, tight = (pairs(shared(PROGRAMME, 500, level, tol).networks[0]) for tol in (3e-3, 1e-6))
    assert distance(quick, tight) < 0.02

"""Newton steps from a given network, on cells whose true network is known."""

import numpy as np
import pytest
from fitting import cells_of, from_networks, from_rates, network, pairs
from reference import estep

from plnetworks._model.core.scoring import Quadratic
from plnetworks._model.inference.unshrunk import joint_estimates, newton_estimates, without_size

GENES = 40
TRUTH = network(GENES, {(j, j + 1): 0.3 for j in range(0, GENES, 2)})
EDGES = pairs(TRUTH) != 0


def at(adata, precision, level):
    """Θ, the quadratic and r, from a plain E-step at an Ω whose diagonal is even."""
    diagonal = precision[0, 0]
    residual, variance = estep.posterior(cells_of(adata).counts, level, precision)
    residual, theta = (residual - residual.mean(0)) * np.sqrt(diagonal), precision / diagonal
    return theta, Quadratic.at(theta, np.linalg.inv(theta), residual, 1 - variance * diagonal), residual


def estimated(theta, quadratic, residual, transform=None):
    transform = np.eye(len(theta)) if transform is None else transform
    found, _ = newton_estimates(theta, quadratic, residual, np.ones(len(theta), bool), transform)
    return found.values, found.values / np.sqrt(found.variances)


@pytest.mark.parametrize("level", [-1.0, 1.0, 4.0])
@pytest.mark.parametrize("all_move", [False, True])
def test_at_the_true_network_z_is_standard_normal_on_absent_edges(level, all_move):
    theta, quadratic, residual = at(from_networks([TRUTH], 1000, level), TRUTH, level)
    z = estimated(theta, quadratic, residual, theta if all_move else None)[1][~EDGES]
    assert z.mean() == pytest.approx(0, abs=0.12)
    assert z.std() == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize(("all_move", "error"), [(False, 0.05), (True, 0.03)])
def test_a_step_undoes_a_shrinkage_by_half(all_move, error):
    theta, quadratic, residual = at(from_networks([TRUTH], 3000, 1.0), 0.5 * TRUTH + 0.86 * np.eye(GENES), 1.0)
    values, _ = estimated(theta, quadratic, residual, theta if all_move else None)
    assert values[EDGES].mean() == pytest.approx(0.3, abs=error)


def test_likely_pairs_that_step_together_are_unbiased_and_no_surer_than_they_should_be():
    theta, quadratic, _ = at(from_networks([TRUTH], 1000, 2.0), 0.8 * TRUTH + 0.33 * np.eye(GENES), 2.0)
    likely = np.flatnonzero(EDGES | (np.arange(len(EDGES)) % 2 == 0))
    found, edges = joint_estimates(theta, quadratic, likely, np.where(EDGES[likely], 0.1, 1e-3)), EDGES[likely]
    assert found.values[edges].mean() == pytest.approx(0.3, abs=0.03)
    # The variances allow for neighbours as large as their priors say, and here most are 0.
    assert 0.8 < (found.values / np.sqrt(found.variances))[~edges].std() < 1.05


def test_errors_in_the_cells_sizes_are_taken_out():
    rng = np.random.default_rng(0)
    adata = from_rates(rng.normal(2, 0.5**0.5, (1000, GENES)) + rng.normal(0, 0.3, (1000, 1)), 1)
    theta, quadratic, residual = at(adata, 2 * np.eye(GENES), 2.0)
    assert estimated(theta, quadratic, residual, theta)[1].mean() > 3
    z = estimated(theta, quadratic, residual, without_size(theta, quadratic, np.ones(GENES)))[1]
    assert z.mean() == pytest.approx(0, abs=0.12)
    assert z.std() == pytest.approx(1, abs=0.08)


def test_an_unseen_gene_has_no_estimate():
    seen = np.arange(GENES) > 0
    found, _ = newton_estimates(*at(from_networks([TRUTH], 100), TRUTH, 1.5), seen, np.eye(GENES))
    known = pairs(np.outer(seen, seen))
    np.testing.assert_array_equal(np.isfinite(found.variances), known)
    assert not found.values[~known].any()


def test_one_odd_cell_does_not_make_a_sure_pair():
    adata = from_networks([TRUTH], 300)
    adata.X[0, [0, 5]] = 1e6
    assert abs(estimated(*at(adata, TRUTH, 1.5))[1][4]) < 2

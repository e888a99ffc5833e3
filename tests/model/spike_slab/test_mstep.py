"""The covariance and the bound that `Networks` gives the M-step, each against plain NumPy."""

import numpy as np
import pytest
from fitting import random_cells, random_precision
from reference import estep, glasso
from scipy import special, stats

from plnetworks._model.core.basis import SIZE, TERMS
from plnetworks._model.core.estep import Posterior
from plnetworks._model.spike_slab.mstep import Networks


def settled(cells, slopes):
    """Random networks, with the coefficients and the posterior that are best for them."""
    networks, rng = Networks(Posterior(cells, exact=False), slopes), np.random.default_rng(0)
    networks.start(narrow=True)
    networks.load(np.array([random_precision(rng, len(slopes)) for _ in cells.n_cells]), networks.coefficients.copy())
    for _ in range(100):
        networks.expect(networks.everyone, passes=10)
    return networks


def prior_mean(networks, k):
    """From the coefficients in the user's terms."""
    cells, rows = networks.posterior.cells, networks.posterior.cells.rows(k)
    beta, size = networks.posterior.design.transforms[k] @ networks.coefficients[k], cells.log_offsets[rows]
    return cells.design[rows] @ beta + size + (size - size.mean()) * networks.coefficients[k, SIZE]


def test_coefficients_and_covariance_match_a_plain_version():
    cells = random_cells(1, (1300, 50), 9, terms=3)
    networks = settled(cells, np.linspace(-0.5, 0.5, 9))
    networks.coefficients[:, TERMS] += 0.2
    before = [prior_mean(networks, k) for k in networks.everyone]
    networks.expect(networks.everyone, passes=300)
    for k, rows in enumerate(cells.slices):
        residual, variance = estep.posterior(cells.counts[rows], before[k], networks.precision[k])
        explained = cells.design[rows] @ np.linalg.lstsq(cells.design[rows], residual)[0]
        covariance = np.cov((residual - explained).T, bias=True) + np.diag(variance.mean(0))
        np.testing.assert_allclose(prior_mean(networks, k), before[k] + explained, atol=1e-5)
        np.testing.assert_allclose(networks.covariance[k], covariance, atol=1e-5)


def test_a_rare_gene_starts_with_no_less_variance_than_its_posterior_has():
    cells = random_cells(4, (200,), 5)
    cells.counts[:, 0] = np.arange(200) < 8
    networks = Networks(Posterior(cells, exact=False), np.zeros(5))
    networks.start(narrow=True)
    assert np.linalg.inv(networks.precision[0])[0, 0] >= np.mean(1 / (cells.counts[:, 0] + 1.5))


def test_at_low_counts_the_wide_start_is_far_nearer_the_true_covariances():
    rng, covariance = np.random.default_rng(0), 0.5 * np.eye(4) + 0.5
    cells = random_cells(0, (20_000,), 4)
    cells.log_offsets[:] = 0
    cells.counts[:] = rng.poisson(np.exp(rng.multivariate_normal(np.zeros(4), covariance, 20_000)))
    networks, found = Networks(Posterior(cells, exact=False), np.zeros(4)), {}
    for narrow in (True, False):
        networks.start(narrow=narrow)
        found[narrow] = np.linalg.inv(networks.precision[0])[np.triu_indices(4, 1)]
    assert np.abs(found[False] - 0.5).max() < np.abs(found[True] - 0.5).min() / 3


def test_the_elbo_is_the_whole_bound():
    cells = random_cells(2, (60,), 5, level=7.0)
    networks = settled(cells, np.zeros(5))
    networks.settle()
    precision, counts, mean = networks.precision[0], cells.counts.astype(float), prior_mean(networks, 0)
    residual, variance = estep.posterior(counts, mean, precision)
    data = counts * (mean + residual) - np.exp(mean + residual + variance / 2) - special.gammaln(counts + 1)
    prior = stats.multivariate_normal(cov=np.linalg.inv(precision)).logpdf(residual)
    entropy = stats.norm(scale=np.sqrt(variance)).entropy()
    expected = data.sum() + prior.sum() - variance.sum(0) @ precision.diagonal() / 2 + entropy.sum()
    assert networks.elbo[0] == pytest.approx(expected, abs=1e-3)


def test_each_group_divides_its_penalty_by_its_cells():
    cells = random_cells(3, (300, 40))
    networks, weights = settled(cells, np.zeros(6)), np.array([np.full((6, 6), 4.0), np.full((6, 6), 20.0)])
    for _ in range(20):
        networks.maximise(networks.everyone, weights, np.array([1, 0]), 3.0, 1e-9)
    for k, n in enumerate(cells.n_cells):
        expected = glasso.descent(networks.covariance[k], weights[1 - k] / n, 3 / n)
        np.testing.assert_allclose(networks.precision[k], expected, atol=1e-5)

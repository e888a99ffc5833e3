"""The quadratic, against likelihoods that are known exactly."""

import numpy as np
import pytest
from fitting import distance, random_precision
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from plnetworks._model.core.scoring import Quadratic, unit_diagonal


def noisy(theta, truth, weights, rng):
    """Normal values seen through normal noise of these precisions (cells x p), and the quadratic at Θ.

    There the posterior is normal, with the rate's part played by the precision.
    """
    seen = rng.multivariate_normal(np.zeros(len(theta)), np.linalg.inv(truth), len(weights), method="cholesky")
    seen += rng.normal(size=weights.shape) / np.sqrt(weights)
    posteriors = np.linalg.inv(theta + weights[:, :, None] * np.eye(len(theta)))
    means = np.einsum("cij,cj->ci", posteriors, weights * seen)
    return seen, posteriors, Quadratic.at(theta, np.linalg.inv(theta), means, weights / (weights + 1))


def random_theta(rng, genes):
    return unit_diagonal(random_precision(rng, genes))


@given(st.integers(0, 2**32), st.integers(2, 8))
def test_where_cells_are_equally_deep_the_gradient_is_that_of_the_likelihood(seed, genes):
    rng = np.random.default_rng(seed)
    theta, weights, change = random_theta(rng, genes), rng.lognormal(0, 1, genes), rng.normal(size=(genes, genes))
    seen, _, quadratic = noisy(theta, random_theta(rng, genes), np.tile(weights, (50, 1)), rng)
    change += change.T

    def deviance(t):
        return -2 * stats.multivariate_normal(cov=np.linalg.inv(theta + t * change) + np.diag(1 / weights)).logpdf(seen)

    slope = (deviance(1e-5) - deviance(-1e-5)).mean() / 2e-5
    assert np.vdot(quadratic.gradient, change) == pytest.approx(slope, abs=1e-5)


def test_and_the_curvature_is_its_fisher_information():
    rng = np.random.default_rng(0)
    theta, weights = random_theta(rng, 6), rng.lognormal(0, 1, 6)
    quadratic, covariance = noisy(theta, theta, np.tile(weights, (50_000, 1)), rng)[2], np.linalg.inv(theta)
    revealed = covariance @ np.linalg.inv(covariance + np.diag(1 / weights)) @ covariance
    assert distance(quadratic.curvature, revealed) < 0.02

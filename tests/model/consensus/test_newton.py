"""The likelihood of the scores and the steps on it, against a plain normal density and a general optimiser."""

import numpy as np
import pytest
from fitting import random_precision
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from plnetworks._model.consensus.newton import Expansion, Graph, NormalPrior, Observed, newton, safe_length
from plnetworks._model.core.pairs import Pairs
from plnetworks._model.core.scoring import unit_diagonal


def covariance(theta, scale, reliability):
    """Of the scores."""
    loading = np.sqrt(reliability) * scale
    return np.linalg.inv(theta) * np.outer(loading, loading) + np.diag(1 - reliability)


def likelihood(scores, *network):
    """One cell's mean log density, less that of independent genes."""
    return (
        stats.multivariate_normal(cov=covariance(*network)).logpdf(scores).mean()
        - stats.norm.logpdf(scores).sum(1).mean()
    )


def standardised(scores):
    return scores / np.sqrt(np.square(scores).mean(0))


@pytest.mark.parametrize("factored", [False, True], ids=["moments", "their factor"])
@given(st.integers(0, 2**32), st.integers(3, 8))
def test_the_gain_and_the_gradient_are_those_of_the_normal_density(factored, seed, genes):
    rng, pairs = np.random.default_rng(seed), Pairs.every(genes)
    theta, scale = unit_diagonal(random_precision(rng, genes)), rng.uniform(0.5, 1, genes)
    reliability, scores = rng.uniform(0.05, 0.95, genes), standardised(rng.normal(size=(genes - 1, genes)))
    factor, change = scores / np.sqrt(len(scores)), rng.normal(size=(genes, genes))
    observed = Observed(reliability, np.full(genes, len(scores)), factor if factored else factor.T @ factor)
    expansion, change = Expansion.at(Graph(pairs, pairs.at(theta), scale), observed), change + change.T
    below, at, above = (likelihood(scores, theta + t * change, scale, reliability) for t in (-1e-6, 0, 1e-6))
    assert expansion.gain == pytest.approx(at, abs=1e-9)
    assert np.vdot(expansion.gradient, change) == pytest.approx(-(above - below) / 1e-6, abs=1e-5)
    np.testing.assert_allclose(expansion.variances, np.linalg.inv(theta).diagonal())


@pytest.mark.parametrize("seed", range(3))
def test_steps_end_at_the_mode_of_the_posterior(seed):
    rng, genes, cells, pairs = np.random.default_rng(seed), 5, 400, Pairs.every(5)
    truth, reliability = unit_diagonal(random_precision(rng, genes)), rng.uniform(0.3, 0.8, genes)
    scale = np.linalg.inv(truth).diagonal() ** -0.5
    scores = standardised(rng.multivariate_normal(np.zeros(genes), covariance(truth, scale, reliability), cells))
    variance = rng.permutation(np.resize([0, 0.002, 0.1], len(pairs)))
    prior, free = NormalPrior(rng.normal(0, 0.05, len(pairs)), variance, -0.3, 0.05), variance > 0

    observed = Observed(reliability, np.full(genes, float(cells)), scores.T @ scores / cells)
    graph = Graph(pairs, np.zeros(len(pairs)), np.full(genes, 0.9))
    for _ in range(30):
        step = newton(graph, Expansion.at(graph, observed), prior, observed.cells, 1e-12)
        graph = step.graph

    def loss(vector):
        """Of the diagonal and the free pairs of Θ. The prior is for Θ at the fit's own scale, so that is held."""
        diagonal, values = vector[:genes], prior.centre.copy()
        values[free] = vector[genes:]
        levels = (np.log(graph.scale / np.sqrt(diagonal)) - prior.level) / prior.level_sd
        penalty = levels @ levels + np.square(values - prior.centre)[free] @ (1 / variance[free])
        return penalty / (2 * cells) - likelihood(scores, pairs.dense(values, diagonal), graph.scale, reliability)

    start = np.r_[np.full(genes, 1.2), graph.values[free] / 2]
    best = optimize.minimize(loss, start, method="SLSQP", bounds=np.c_[start - 0.3, start + 0.3], tol=1e-13)
    np.testing.assert_allclose(np.r_[np.ones(genes), graph.values[free]], best.x, atol=1e-4)
    np.testing.assert_allclose(graph.values[~free], prior.centre[~free], atol=1e-6)
    assert step.gain == pytest.approx(likelihood(scores, pairs.dense(graph.values, 1), graph.scale, reliability))


@pytest.mark.parametrize(("entry", "least", "most"), [(0.4, 1, 1), (1.0, 0.4, 0.9), (4.0, 0.1, 0.23), (np.nan, 0, 0)])
def test_a_step_is_shortened_until_it_stays_clear_of_the_singular_matrices(entry, least, most):
    assert least <= safe_length(Graph(Pairs.every(2), np.zeros(1), np.ones(2)), np.array([entry])) <= most

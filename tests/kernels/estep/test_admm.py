"""The E-step's kernel, as `Posterior` launches it."""

import numpy as np
import pytest
from fitting import random_cells, random_precision
from hypothesis import given
from hypothesis import strategies as st
from reference import estep as reference

from plnetworks._kernels.estep import admm
from plnetworks._model import tuning
from plnetworks._model.core.basis import INTERCEPT, OFFSET
from plnetworks._model.core.estep import Posterior
from plnetworks._model.core.scoring import unit_diagonal
from plnetworks._model.core.summaries import Correlated, Parameters


def solver(precision):
    return np.linalg.inv(unit_diagonal(precision) + tuning.ADMM_STEP * np.eye(len(precision)))


def started(cells, precision, coefficients, *, exact=False):
    """A posterior at its first guess, the parameters that carry it over, and each cell's prior mean."""
    posterior = Posterior(cells, exact=exact)
    posterior.guess()
    shift, features = coefficients.copy(), posterior.design.features
    coefficients[:, OFFSET], shift[:, OFFSET] = 1, 0
    mean = cells.log_offsets + np.vstack([features[rows] @ shift[k] for k, rows in enumerate(cells.slices)])
    return posterior, Parameters(coefficients, precision.diagonal(0, 1, 2), shift, np.ones(precision.shape[:2])), mean


def random_model(cells, seed, level=1.0):
    rng, genes = np.random.default_rng(seed), cells.counts.shape[1]
    coefficients = rng.normal(0, 0.2, (len(cells.n_cells), cells.design.shape[1] + 3, genes))
    coefficients[:, INTERCEPT] += level
    return np.array([random_precision(rng, genes) for _ in cells.n_cells]), coefficients


def check(cells, precision, coefficients, *, exact, independent=False):
    posterior, parameters, mean = started(cells, precision, coefficients, exact=exact)
    solvers = {"solver": np.array([solver(own) for own in precision])}
    found = posterior.update(
        parameters, posterior.everyone, 300, bound=True, scores=True, grams=True, **({} if independent else solvers)
    )
    second = np.empty(precision.shape)
    posterior.covariances(posterior.everyone, parameters.diagonal, np.zeros((len(second), 1, posterior.genes)), second)
    close = dict.fromkeys(["rtol", "atol"], 1e-6 if exact else 3e-4)
    for k, rows in enumerate(cells.slices):
        counts, diagonal = cells.counts[rows], precision[k].diagonal()
        residual, variance = reference.posterior(counts, mean[rows], precision[k])
        np.testing.assert_allclose(posterior.residual[rows], residual, **close)
        np.testing.assert_allclose(posterior.variance[rows], variance, rtol=close["rtol"])
        moments = reference.moments(counts, mean[rows], posterior.design.features[rows], diagonal, residual, variance)
        for name, table in moments.items():
            for row, values in table.items():
                np.testing.assert_allclose(getattr(found, name)[k, getattr(admm, row)], values, err_msg=row, **close)
        np.testing.assert_allclose(second[k], residual.T @ residual / len(counts), **close)


@given(
    st.integers(0, 2**32),
    st.integers(2, 12),
    st.sampled_from([-1.0, 1.0, 4.0]),
    st.integers(1, 3),
    st.booleans(),
    st.booleans(),
)
def test_the_posterior_and_its_sums_match_a_plain_version(seed, genes, level, terms, per_gene, exact):
    cells = random_cells(seed, (600, 33), genes, level, terms, per_gene)
    check(cells, *random_model(cells, seed, level), exact=exact)


@pytest.mark.parametrize(("genes", "cells"), [(130, 20), (260, 5)])
def test_so_do_those_of_many_genes(genes, cells):
    cells = random_cells(0, (cells, 3), genes)
    cells.counts[[0, -1]] = cells.counts[[1, -2]] + 1  # a constant gene would count as missing
    check(cells, *random_model(cells, 0), exact=False)


def test_with_no_solver_the_genes_are_independent():
    cells = random_cells(0, terms=2)
    precision, coefficients = random_model(cells, 0)
    check(cells, precision * np.eye(6), coefficients, exact=False, independent=True)


def test_a_posterior_is_carried_over_in_the_active_groups_alone():
    cells = random_cells(0, terms=2)
    posterior, parameters, _ = started(cells, *random_model(cells, 0))
    parameters.scale[:] = np.linspace(0.5, 2, 6)
    residual, variance, rows = posterior.residual.copy(), posterior.variance.copy(), cells.rows(1)
    residual[rows] = parameters.scale[1] * (residual[rows] - posterior.design.features[rows] @ parameters.shift[1])
    variance[rows] *= parameters.scale[1] ** 2
    found = posterior.update(parameters, np.array([1]), 0)
    np.testing.assert_allclose(posterior.residual, residual, atol=1e-5)
    np.testing.assert_allclose(posterior.variance, variance, rtol=1e-5)
    assert not found.products[0].any()


def test_a_bursty_gene_with_a_huge_variance_converges():
    cells, precision, coefficients = random_cells(0, (50,), 4), np.diag([0.04, 1, 1, 1]), np.zeros((1, 4, 4))
    cells.counts[:, 0], cells.counts[0, 0], coefficients[0, INTERCEPT] = 0, 500, [-9, 1, 1, 1]
    posterior, parameters, mean = started(cells, precision[None], coefficients)
    posterior.update(parameters, posterior.everyone, 60, solver=solver(precision)[None])
    residual, variance = posterior.residual[:, 0], posterior.variance[:, 0]
    rate = np.exp(mean[:, 0] + residual + variance / 2)
    np.testing.assert_allclose(variance * (0.04 + rate), 1, rtol=1e-4)
    np.testing.assert_allclose(cells.counts[:, 0] - rate, 0.04 * residual, atol=1e-3)


@pytest.mark.parametrize(("level", "exact"), [(-1.0, False), (2.0, True)])
def test_under_a_correlated_posterior_each_cell_is_at_the_optimum_of_its_weighted_bound(level, exact):
    """The first and the last group share Θ and R. A weight is a factor on the counts, and its log is in the mean."""
    cells, rng, network = random_cells(0, (600, 20, 30), 5, level), np.random.default_rng(1), np.array([1, 0, 1])
    units = np.array([unit_diagonal(random_precision(rng, 5)) for _ in range(2)])
    correlations = np.array([unit_diagonal(np.linalg.inv(own + np.eye(5))) for own in units])
    roots, weight = rng.uniform(0.7, 2, (3, 5)), rng.choice([1, 0.3, 1e-13], (3, 5))
    precision, coefficients = units[network] * roots[:, None] * roots[..., None], random_model(cells, 0, level)[1]
    posterior, parameters, mean = started(cells, precision, coefficients, exact=exact)
    parameters.coefficients[:, INTERCEPT] += np.log(weight)
    correlated = Correlated(network, units * correlations - np.eye(5), np.ones((3, 5)), weight)
    grams, solvers = np.zeros((2, 4, 5, 5), posterior.real), np.array([solver(own) for own in units])
    for _ in range(30):  # each call holds the other genes' variances
        posterior.update(parameters, posterior.everyone, 8, solver=solvers, grams=grams, correlated=correlated)
        parameters.shift[:] = 0
    for k, c in [(0, 0), (0, 599), (1, 600), (1, 611), (2, 649)]:
        r, s = reference.correlated_cell(cells.counts[c], mean[c], precision[k], correlations[network[k]], weight[k])
        np.testing.assert_allclose(posterior.residual[c], r, atol=1e-4)
        np.testing.assert_allclose(posterior.variance[c], s, rtol=1e-4)
    for k, first, end, chunk in posterior.chunks(posterior.everyone):
        for gram, values in zip(grams, (posterior.residual, np.sqrt(posterior.variance)), strict=True):
            values = values[first:end] * roots[k]
            np.testing.assert_allclose(np.tril(gram[chunk]), np.tril(values.T @ values), rtol=1e-4, atol=1e-3)


def test_a_stretch_widens_the_variances_and_leaves_the_means():
    cells = random_cells(0)
    posterior, parameters, _ = started(cells, *random_model(cells, 0))
    parameters.shift[:], stretch = 0, np.linspace(0.5, 2, 12).reshape(2, 6)
    residual, variance = posterior.residual.copy(), posterior.variance * stretch.repeat(cells.n_cells, 0)
    correlated = Correlated(np.zeros(2), np.zeros((1, 6, 6)), stretch, np.ones((2, 6)))
    posterior.update(parameters, posterior.everyone, 0, correlated=correlated)
    np.testing.assert_array_equal(posterior.residual, residual)
    np.testing.assert_allclose(posterior.variance, variance, rtol=1e-6)


@pytest.mark.parametrize("cells", [1, 12, 500])
def test_the_log_variances_add_up_however_small_or_large_they_are(cells):
    variance = np.array([1e-18, 1e-3, 1, 50]) * np.random.default_rng(0).uniform(1, 2, (cells, 4))
    zeros, sums = np.zeros_like(variance), np.zeros((admm.BOUND_ROWS, 4))
    admm._add_bound(admm.Block(zeros, zeros, variance, *[zeros] * 5), sums)
    np.testing.assert_allclose(sums[admm.LOG_VARIANCE], np.log(variance).sum(0))

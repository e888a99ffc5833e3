"""The E-step, the covariance that it gives, and the bounds, each against plain NumPy."""

import numpy as np
import pytest
from fitting import random_cells, random_precision
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from plnetworks._model.cells import Cells
from plnetworks._model.choice import held_out_bound
from plnetworks._model.design import orthonormal
from plnetworks._model.sizes import remove_size, with_size
from plnetworks._model.state import State


def settled(cells, seed, *, corrected=False, exact=False):
    """A state after one long E-step, and each cell's prior mean in it."""
    state, rng = State(cells, exact=exact), np.random.default_rng(seed)
    state.start(dense=False)
    coefficients = state.coefficients.copy()
    state.load(np.array([random_precision(rng, state.genes) for _ in cells.sizes]), coefficients)
    state.expect(state.everyone, corrected=corrected, passes=300)
    return state, cells.log_offsets + np.vstack([state.basis[cells.rows(k)] @ coefficients[k] for k in state.everyone])


@given(st.integers(0, 2**32), st.integers(2, 20), st.sampled_from([-1.0, 1.0, 6.0]), st.integers(1, 3), st.booleans())
def test_the_e_step_meets_its_optimality_conditions(seed, genes, level, terms, per_gene):
    cells = random_cells(seed, (700, 33), genes, level, terms, per_gene)
    state, prior_mean = settled(cells, seed)
    rate = np.exp(prior_mean + state.residual + state.variance / 2)
    for k, precision in enumerate(state.precision):
        rows = cells.rows(k)
        gradient = cells.counts[rows] - rate[rows] - state.residual[rows] @ precision
        assert abs(gradient / (1 + rate[rows])).max() < 1e-4
        np.testing.assert_allclose(state.variance[rows] * (precision.diagonal() + rate[rows]), 1, rtol=1e-4)


@given(st.integers(0, 2**32), st.sampled_from([-2.0, 5.0, 20.0]), st.booleans(), st.booleans())
def test_the_summaries_of_the_counts_and_the_first_guess(seed, level, fractional, per_gene):
    cells = random_cells(seed, (1100, 7), 5, level, offsets_per_gene=per_gene)
    cells.counts[:, 0] *= 0.3 if fractional else 1
    cells.counts[cells.rows(1), 2] = 4
    state = State(cells, exact=False)
    state._guess()
    for k in state.everyone:
        rows = cells.rows(k)
        counts = cells.counts[rows].astype(float)
        varies = np.ptp(counts, axis=0) > 0
        np.testing.assert_array_equal(state.isolated[k], ~varies)
        np.testing.assert_allclose(state.mean_counts[k], counts.mean(0))
        np.testing.assert_allclose(state._log_factorials[k], special.gammaln(counts + 1).mean(0), atol=1e-12)
        np.testing.assert_allclose(state.residual[rows], (np.log(counts + 0.5) - cells.log_offsets[rows]) * varies)
        np.testing.assert_allclose(state.variance[rows], 1 / (counts * varies + 1.5), rtol=1e-6)


def test_a_bursty_gene_with_a_huge_variance_converges():
    cells = random_cells(0, (50,), 4)
    cells.counts[:, 0], cells.counts[0, 0] = 0, 500
    state = State(cells, exact=False)
    state.load(np.diag([0.04, 1, 1, 1])[None], np.array([[[-9.0, 1, 1, 1]]]))
    state.expect(state.everyone, corrected=False, passes=60)
    rate = np.exp(cells.log_offsets[:, 0] - 9 + state.residual[:, 0] + state.variance[:, 0] / 2)
    np.testing.assert_allclose(state.variance[:, 0] * (0.04 + rate), 1, rtol=1e-4)
    np.testing.assert_allclose(cells.counts[:, 0] - rate, 0.04 * state.residual[:, 0], atol=1e-3)


@pytest.mark.parametrize("corrected", [False, True])
def test_coefficients_and_covariance_match_a_plain_version(corrected):
    cells = random_cells(1, (1300, 50), 9, terms=3)
    state, prior_mean = settled(cells, 1, corrected=corrected)
    for k, precision in enumerate(state.precision):
        rows = cells.rows(k)
        target, variance = (prior_mean + state.residual - cells.log_offsets)[rows], state.variance[rows].astype(float)
        beta = np.linalg.lstsq(cells.design[rows], target)[0]
        residual, posterior = target - cells.design[rows] @ beta, np.diag(variance.mean(0))
        if corrected:
            posterior = np.linalg.inv(precision + np.diag(1 / variance.mean(0) - precision.diagonal()))
            posterior -= precision * np.cov(variance.T, bias=True) * (1 - np.eye(9))
        np.testing.assert_allclose(state.transforms[k] @ state.coefficients[k], beta, atol=1e-9)
        np.testing.assert_allclose(state.covariance[k], residual.T @ residual / len(residual) + posterior, atol=1e-5)


def test_the_elbo_is_the_whole_bound():
    cells = random_cells(2, (60,), 5, level=7.0)
    state, _ = settled(cells, 2)
    state.settle(passes=20)
    residual, variance, precision = state.centred(state.chunks[0]), state.variance.astype(float), state.precision[0]
    mean, counts = cells.log_offsets + state.coefficients[0] + residual, cells.counts.astype(float)
    data = counts * mean - np.exp(mean + variance / 2) - special.gammaln(counts + 1)
    prior = (
        stats.multivariate_normal(cov=np.linalg.inv(precision)).logpdf(residual) - variance @ precision.diagonal() / 2
    )
    entropy = stats.norm(scale=np.sqrt(variance)).entropy()
    assert state.elbo[0] == pytest.approx(data.sum() + prior.sum() + entropy.sum(), abs=1e-3)


@pytest.mark.parametrize(("scale", "slack"), [(3.0, 0.02), (0.3, 0.5)])
def test_the_held_out_bound_lies_just_below_the_integrated_likelihood(scale, slack):
    counts = np.array([[0, 0], [3, 1], [0, 7], [12, 9]], np.float32)
    cells = Cells(np.arange(1), ["g"], np.array([4]), counts, np.zeros((4, 1)), np.ones((4, 1)))
    precision, axis = scale * np.array([[1, -0.85], [-0.85, 1]]), np.linspace(-25, 6, 1000)
    grid = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
    joint = (
        counts @ grid.T
        - np.exp(grid).sum(1)
        + stats.multivariate_normal([0.5, 0.5], np.linalg.inv(precision)).logpdf(grid)
    )
    exact = special.logsumexp(joint, axis=1) + 2 * np.log(axis[1] - axis[0])
    gap = exact - held_out_bound(cells, precision[None], np.full((1, 1, 2), 0.5), np.zeros((1, 2), bool))
    assert (gap > 0).all()
    assert (gap < slack).all()


def test_the_held_out_bound_stays_sane_where_genes_vary_far_more_together_than_alone():
    cells = random_cells(3, (30,), 25, level=-3.0)
    precision = np.linalg.inv(0.5 * np.eye(25) + 100)
    bound = held_out_bound(cells, precision[None], np.full((1, 1, 25), -8.0), np.zeros((1, 25), bool))
    assert bound.min() > -100


def test_a_latent_size_adds_to_every_covariance_and_is_removed_again():
    precision, isolated = random_precision(np.random.default_rng(0), 22), np.zeros(22, bool)
    covariance = np.linalg.inv(with_size(precision, isolated))
    np.testing.assert_allclose(covariance - np.linalg.inv(precision), 3.0)
    remove_size(covariance, precision, isolated)
    np.testing.assert_allclose(covariance, np.linalg.inv(precision), atol=1e-10)


def test_the_basis_is_orthonormal_for_badly_scaled_and_collinear_terms():
    cells = random_cells(4, (30, 40), terms=4)
    cells.design[:, 1] = 1e6 + cells.design[:, 1]
    cells.design[:30, 3] = 2 * cells.design[:30, 2] + 1
    basis, transforms = orthonormal(cells)
    np.testing.assert_allclose(basis[:30].T @ basis[:30] / 30, np.diag([1, 1, 1, 0]), atol=1e-12)
    np.testing.assert_allclose(basis[30:].T @ basis[30:] / 40, np.eye(4), atol=1e-12)
    np.testing.assert_allclose(cells.design[30:] @ transforms[1], basis[30:], atol=1e-8)

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from reference import glasso as reference
from sklearn.covariance import graphical_lasso

from plnetworks._kernels.glasso import descent
from plnetworks._kernels.glasso.lasso import CAP, FLOOR
from plnetworks._kernels.runtime import threads


def covariance(rng, genes, cells, factor=0.5):
    data = rng.normal(size=(cells, genes)) + factor * rng.normal(size=(cells, 1)) * rng.normal(size=genes)
    return data.T @ data / cells + 1e-3 * np.eye(genes)


def symmetric(matrix):
    return np.triu(matrix, 1) + np.triu(matrix, 1).T


def solve(sample, lasso, diagonal=0.0, isolated=(), start=None, tol=1e-9, forcing=0.0, real=np.float64):
    p = len(sample)
    problem = descent.Glasso(
        covariance=sample[None],
        weights=np.array([np.full((p, p), np.nan), np.broadcast_to(4 * lasso, (p, p))]),
        source=np.ones(1, np.int64),
        factor=np.full(1, 0.25),
        diagonal=np.full(1, diagonal),
        isolated=np.isin(np.arange(p), isolated)[None],
        tol=tol,
        forcing=forcing,
        precision=np.zeros((1, p, p)) if start is None else start.precision.copy(),
        gap=np.zeros((1, p, p), real) if start is None else start.gap.copy(),
        log_determinant=np.full(1, np.nan) if start is None else start.log_determinant.copy(),
        error=np.ones(1),
        costs=np.zeros((1, p)),
    )
    threads.launch(descent.work, np.arange(1), 1.0, problem)
    return problem


def assert_optimal(precision, sample, lasso, diagonal=0.0, slack=1e-5):
    np.testing.assert_array_equal(precision, precision.T)
    assert reference.violation(precision, sample, lasso, diagonal) < slack


@pytest.mark.parametrize("penalty", [0.02, 0.1, 0.4])
def test_agrees_with_scikit_learn(penalty):
    sample = covariance(np.random.default_rng(0), 25, 80)
    theirs = graphical_lasso(sample, penalty, tol=1e-9, enet_tol=1e-12, max_iter=1000)[1]
    np.testing.assert_allclose(solve(sample, penalty).precision[0], theirs, atol=1e-5)


@given(st.integers(0, 2**32), st.integers(2, 30), st.integers(5, 60), st.sampled_from([0.0, 0.5, 4.0]))
def test_weighted_solution_is_optimal_from_a_cold_or_an_unrelated_start(seed, genes, cells, factor):
    rng = np.random.default_rng(seed)
    sample, lasso = covariance(rng, genes, cells, factor), symmetric(rng.uniform(0.02, 0.5, (genes, genes)))
    for start in (None, solve(covariance(rng, genes, cells), 0.05)):
        result = solve(sample, lasso, start=start)
        assert_optimal(result.precision[0], sample, lasso)
        assert result.log_determinant[0] == pytest.approx(np.linalg.slogdet(result.precision[0])[1])


@given(st.integers(0, 2**32), st.integers(2, 20), st.sampled_from([0.0, 0.3]))
def test_agrees_with_a_plain_solver_under_weights_and_a_penalty_on_the_diagonal(seed, genes, diagonal):
    rng = np.random.default_rng(seed)
    sample, lasso = covariance(rng, genes, 40), symmetric(rng.choice([0, 0.05, 0.3, 1e9], (genes, genes)))
    ours, theirs = solve(sample, lasso, diagonal).precision[0], reference.descent(sample, lasso, diagonal)
    np.testing.assert_allclose(ours, theirs, atol=1e-5)
    assert not ours[lasso == 1e9].any()


@given(st.integers(0, 2**32))
def test_a_rough_warm_solve_is_positive_definite_and_no_worse_than_its_start(seed):
    rng = np.random.default_rng(seed)
    start, sample = solve(covariance(rng, 20, 10, 3.0), 0.05), covariance(rng, 20, 10, 3.0)
    result = solve(sample, 0.05, start=start, tol=1e-3, forcing=1.0).precision[0]

    def objective(precision):
        return np.vdot(sample, precision) - np.linalg.slogdet(precision)[1] + 0.05 * abs(symmetric(precision)).sum()

    assert np.linalg.eigvalsh(result)[0] > 0
    assert objective(result) <= objective(start.precision[0])


@given(st.integers(0, 2**32), st.sampled_from([0.0, 1.0]))
def test_each_gene_is_told_its_part_of_the_objective(seed, forcing):
    rng = np.random.default_rng(seed)
    sample, lasso = covariance(rng, 12, 40), symmetric(rng.uniform(0.02, 0.3, (12, 12)))
    result = solve(sample, lasso, 0.1, start=solve(covariance(rng, 12, 40), 0.05), forcing=forcing)
    precision = result.precision[0]
    expected = ((sample + 0.1 * np.eye(12)) * precision + lasso * abs(precision)).sum(1)
    np.testing.assert_allclose(result.costs[0], expected if forcing else 1, atol=1e-6)


def test_a_guess_is_replaced_though_nothing_within_the_limits_is_as_good():
    sample = np.diag([1e3, 1.0])
    start = solve(np.eye(2), 0.1)
    start.precision[0], start.log_determinant[0] = np.linalg.inv(sample), -np.inf
    result = solve(sample, 0.1, start=start)
    np.testing.assert_allclose(result.precision[0], np.diag([FLOOR, 1]))
    assert result.error[0] == 0


def test_a_warm_start_whose_gap_makes_the_dual_indefinite_still_reaches_the_optimum():
    rng = np.random.default_rng(0)
    start, sample = solve(covariance(rng, 40, 5, 3.0), 0.3), covariance(rng, 40, 5, 3.0)
    assert np.linalg.eigvalsh(sample + start.gap[0])[0] < -0.1
    assert_optimal(solve(sample, 0.3, start=start).precision[0], sample, 0.3)


@settings(max_examples=3)
@given(st.integers(0, 2**32), st.integers(100, 150), st.sampled_from([0.0, 1.0]), st.sampled_from([0.005, 0.05]))
def test_a_large_dense_network_is_optimal_from_a_cold_or_an_unrelated_start(seed, genes, factor, penalty):
    rng = np.random.default_rng(seed)
    sample = covariance(rng, genes, 150, factor) + 0.1 * np.eye(genes)
    lasso, options = symmetric(rng.uniform(penalty, 2 * penalty, (genes, genes))), {"diagonal": 0.01}
    for start in (None, solve(covariance(rng, genes, 400), 0.02, tol=1e-3)):
        precision = solve(sample, lasso, start=start, isolated=[70], tol=2e-5, **options).precision[0]
        assert np.count_nonzero(precision) > genes**2 / 6
        assert np.count_nonzero(precision[70]) == 1
        lasso[70] = lasso[:, 70] = 1e3
        assert_optimal(precision, sample, lasso, slack=0.01, **options)


@given(st.integers(0, 2**32), st.integers(2, 90), st.integers(5, 200), st.sampled_from([0.0, 0.5, 4.0]))
@example(53549, 11, 6, 4.0)  # where roughly solved columns would cycle
def test_float32_comes_as_near_to_the_optimum_as_a_fit_needs(seed, genes, cells, factor):
    rng = np.random.default_rng(seed)
    sample = covariance(rng, genes, cells, factor) + 0.05 * np.eye(genes)
    lasso, options = symmetric(rng.uniform(0.02, 0.5, (genes, genes))), {"tol": 1e-4, "real": np.float32}
    exact = solve(sample, lasso).precision[0]
    for start in (None, solve(covariance(rng, genes, cells), 0.05, **options)):
        result = solve(sample, lasso, start=start, **options)
        assert result.error[0] == 0
        assert np.linalg.norm(result.precision[0] - exact) < 2e-3 * np.linalg.norm(exact)


def test_the_diagonal_stays_within_its_limits():
    result = solve(np.diag([1e-9, 1.0, 1e3]), 0.1)
    np.testing.assert_allclose(result.precision[0], np.diag([CAP, 1.0, FLOOR]))


def test_an_isolated_gene_leaves_the_others_as_if_it_were_not_there():
    sample = covariance(np.random.default_rng(1), 8, 50, 2.0)
    result = solve(sample, 0.02, isolated=[0]).precision[0]
    assert not result[0, 1:].any()
    np.testing.assert_allclose(result[1:, 1:], solve(sample[1:, 1:].copy(), 0.02).precision[0], atol=1e-6)


def test_a_covariance_with_nan_is_reported():
    assert np.isnan(solve(np.full((4, 4), np.nan), 0.1).error[0])

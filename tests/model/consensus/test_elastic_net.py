"""The Newton step under a lasso and a ridge, against its optimality conditions."""

import numpy as np
import pytest
from fitting import random_precision
from hypothesis import given
from hypothesis import strategies as st

from plnetworks._kernels.runtime import threads
from plnetworks._model.consensus.elastic_net import elastic_net_step, stiffened
from plnetworks._model.core.scoring import unit_diagonal
from plnetworks._model.tuning import BAND_ROWS, NETWORK_STEP


def problem(seed, genes, real=np.float64):
    """Θ, G, H, and the lasso and the damping by name."""
    rng = np.random.default_rng(seed)
    theta, curvature = unit_diagonal(random_precision(rng, genes)), random_precision(rng, genes)
    gradient, damping = rng.normal(0, 0.1, (genes, genes)), rng.uniform(0, 0.1, (genes, genes))
    lasso = rng.choice([0, 0.02, 0.1, np.inf], (genes, genes), p=[0.3, 0.3, 0.3, 0.1])
    terms = {"lasso": (lasso + lasso.T).astype(real), "damping": (damping + damping.T).astype(real)}
    return theta.astype(real), (gradient + gradient.T).astype(real), curvature.astype(real), terms


def gradient_at(change, gradient, curvature, damping, ridge):
    """G + K(Δ) + damping Δ, where K is formed on the step's own scale."""
    root = np.sqrt(curvature.diagonal() + np.sqrt(ridge))
    scale = np.outer(root, root)
    unit = curvature.astype(float) / scale
    side = unit + NETWORK_STEP * np.linalg.inv(unit + np.sqrt(NETWORK_STEP) * np.eye(len(unit)))
    return gradient + scale * (side @ (change * scale) @ side - NETWORK_STEP * change * scale) + damping * change


def with_zeros(solution):
    return np.where(solution.zeros, 0, solution.precision)


def violation(result, gradient, lasso, ridge):
    off = 1 - np.eye(len(result))
    force, lasso = gradient + ridge * result * off, np.where(off, lasso, 0)
    return np.where(result == 0, abs(force) - lasso, abs(force + np.copysign(lasso, result))).max()


@given(st.integers(0, 2**32), st.floats(0.1, 3))
def test_the_stiffened_curvature_is_a_little_over_the_exact_root(seed, step):
    rng = np.random.default_rng(seed)
    values, vectors = 10 ** rng.uniform(-4, 3, 12), np.linalg.qr(rng.normal(size=(12, 12)))[0]
    found = vectors.T @ stiffened(vectors * values @ vectors.T, step) @ vectors
    ratio = found.diagonal() / np.sqrt(values**2 + step)
    assert ((ratio > 1 - 1e-9) & (ratio < 1.07)).all()
    np.testing.assert_allclose(found, np.diag(found.diagonal()), atol=1e-9)


@given(st.integers(0, 2**32), st.integers(2, 12), st.sampled_from([0.01, 0.5, 20.0]))
def test_it_meets_its_optimality_conditions_and_then_stays(seed, genes, ridge):
    theta, gradient, curvature, terms = problem(seed, genes)
    solution = elastic_net_step(theta, gradient, curvature, ridge=ridge, passes=3000, **terms)
    result = with_zeros(solution)
    gradient = gradient_at(result - theta, gradient, curvature, terms["damping"], ridge)
    assert violation(result, gradient, terms["lasso"], ridge) < 1e-7
    np.testing.assert_allclose(solution.pull, -gradient, atol=1e-7)
    again = elastic_net_step(result, gradient, curvature, ridge=ridge, passes=1, **terms).precision
    np.testing.assert_allclose(again, result, atol=1e-7)


@pytest.mark.parametrize(("real", "error"), [(np.float32, 1e-4), (np.float64, 1e-7)])
def test_it_meets_them_in_bands_and_two_threads_change_no_digit(real, error, monkeypatch):
    monkeypatch.setattr(threads, "_SHORT", 0)
    (theta, gradient, curvature, terms), found = problem(0, BAND_ROWS + 3, real), []
    for count in (1, 2):
        with threads.limit(count):
            found.append(with_zeros(elastic_net_step(theta, gradient, curvature, ridge=0.5, passes=100, **terms)))
    np.testing.assert_array_equal(*found)
    assert found[0].dtype == real
    gradient = gradient_at(found[0].astype(float) - theta, gradient, curvature, terms["damping"], 0.5)
    assert violation(found[0], gradient, terms["lasso"], 0.5) < error

"""Elimination and the dense core against NumPy, from empty networks to full ones."""

import numba
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from plnetworks._kernels.glasso import cholesky

factorise = numba.njit(lambda *args: cholesky.factorise(*args))
invert = numba.njit(lambda *args: cholesky.invert(*args))
networks = st.integers(0, 2**32), st.integers(1, 120), st.sampled_from([0.0, 0.02, 0.1, 1.0])


def network(seed, genes, density, least):
    """Ω, and its Θ, whose least eigenvalue is given."""
    rng = np.random.default_rng(seed)
    links = np.triu(rng.normal(size=(genes, genes)) * (rng.random((genes, genes)) < density), 1)
    links += links.T
    unit = np.eye(genes) + links * (1 - least) / max(-np.linalg.eigvalsh(links)[0], 1e-9)
    root = rng.lognormal(size=genes)
    return unit * np.outer(root, root), unit


@pytest.mark.parametrize(("kind", "error"), [(np.float64, 1e-7), (np.float32, 1e-3)])
@given(*networks, st.sampled_from([0.0, 0.6]))
@example(0, 120, 0.1, 0.6)  # some genes are eliminated, and some are left
def test_the_determinant_and_the_inverse(kind, error, seed, genes, density, shift):
    precision, unit = network(seed, genes, density, 0.05)
    room, out = np.full((2, genes, genes), np.nan, kind)
    determinant, core = factorise(precision, shift, room, order := np.empty(genes, np.uint64))
    expected = np.linalg.slogdet(precision + shift * np.diag(precision.diagonal()))[1]
    assert determinant == pytest.approx(expected, abs=error)
    invert(room, core, order, out)
    np.testing.assert_allclose(out, np.linalg.inv(unit + shift * np.eye(genes)), atol=error)


@given(*networks)
def test_an_indefinite_matrix_gives_nan(seed, genes, density):
    precision, unit = network(seed, genes, density, -0.01)
    determinant, _ = factorise(precision, 0.0, np.empty_like(unit), np.empty(genes, np.uint64))
    assert np.isnan(determinant) == (np.linalg.eigvalsh(unit)[0] < 0)


@pytest.mark.parametrize("density", [0.02, 1.0])
@pytest.mark.parametrize(("value", "other"), [(np.nan, 3), (np.nan, 7), (np.inf, 7), (0.0, 3), (-1.0, 3)])
def test_a_broken_entry_gives_nan(density, value, other):
    precision, _ = network(0, 60, density, 0.5)
    precision[3, other] = precision[other, 3] = value
    assert np.isnan(factorise(precision, 0.0, np.empty((60, 60)), np.empty(60, np.uint64))[0])


def test_a_sparse_network_leaves_a_small_core():
    precision, _ = network(0, 400, 0.005, 0.5)
    assert factorise(precision, 0.0, np.empty((400, 400)), np.empty(400, np.uint64))[1] < 50

"""What `Posterior` works out beside the E-step itself."""

import numpy as np
from fitting import random_cells
from hypothesis import given
from hypothesis import strategies as st
from reference import estep as reference

from plnetworks._model.core.estep import Posterior
from plnetworks._model.core.summaries import Parameters


@given(st.integers(0, 2**32), st.sampled_from([-2.0, 5.0, 20.0]), st.booleans(), st.booleans())
def test_the_summaries_and_the_first_guess_match_a_plain_version(seed, level, fractional, per_gene):
    cells = random_cells(seed, (1100, 7), 5, level, offsets_per_gene=per_gene)
    cells.counts[:, 0] *= 0.3 if fractional else 1
    cells.counts[cells.rows(1), 2] = 4
    posterior = Posterior(cells, exact=False)
    posterior.guess()
    for k, rows in enumerate(cells.slices):
        plain, census = reference.summaries(cells.counts[rows]), posterior.census
        varies = plain["LOW"] < plain["HIGH"]
        np.testing.assert_array_equal(census.isolated[k], ~varies)
        np.testing.assert_array_equal(census.detected[k], plain["DETECTED"] * varies)
        np.testing.assert_allclose(census.mean_counts[k] * cells.n_cells[k], plain["TOTAL"])
        np.testing.assert_allclose(posterior.log_factorials[k] * cells.n_cells[k], plain["LOG_FACTORIAL"], atol=1e-9)
        residual, variance = reference.guess(cells.counts[rows], cells.log_offsets[rows])
        np.testing.assert_allclose(posterior.residual[rows], residual * varies, rtol=1e-6, atol=1e-6)
        np.testing.assert_allclose(posterior.variance[rows], variance, rtol=1e-6)


def test_covariances_add_up_the_chunks():
    cells = random_cells(0, (1100, 30, 40), 5, 1.0)
    posterior = Posterior(cells, exact=True)
    zeros = np.zeros((3, posterior.design.features.shape[1], 5))
    diagonal, regression = (
        np.random.default_rng(0).uniform(1, 2, (3, 5)),
        np.random.default_rng(1).normal(size=(2, 2, 5)),
    )
    posterior.guess()
    posterior.update(Parameters(zeros, diagonal, zeros, np.ones((3, 5))), posterior.everyone, 1, grams=True)
    residuals = [posterior.residual[rows] for rows in cells.slices]
    out = np.zeros((3, 5, 5))
    posterior.covariances(np.array([0, 2]), diagonal[::2], regression, out)
    expected = [r.T @ r / len(r) - less.T @ less for r, less in zip(residuals[::2], regression, strict=True)]
    np.testing.assert_allclose(out, [expected[0], np.zeros((5, 5)), expected[1]])

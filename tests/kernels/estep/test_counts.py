"""The passes over the counts, as `Posterior` launches them."""

import numpy as np
from fitting import random_cells
from hypothesis import given
from hypothesis import strategies as st
from reference import estep as reference

from plnetworks._model.core.estep import Posterior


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
        np.testing.assert_allclose(posterior._log_factorials[k] * cells.n_cells[k], plain["LOG_FACTORIAL"], atol=1e-9)
        residual, variance = reference.guess(cells.counts[rows] * varies, cells.log_offsets[rows])
        np.testing.assert_allclose(posterior.residual[rows], residual * varies, rtol=1e-6)
        np.testing.assert_allclose(posterior.variance[rows], variance, rtol=1e-6)

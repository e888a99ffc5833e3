import numpy as np
import pytest
from fitting import random_cells, random_precision
from plnetworks._model.core.latent import posterior_means
from reference import estep


@pytest.mark.parametrize("level", [-2.0, 1.0, 6.0])
@pytest.mark.parametrize("per_gene", [False, True])
def test_posterior_means_match_a_plain_version_in_which_an_isolated_gene_is_left_out(level, per_gene):
    cells, rng = random_cells(0, (60, 25), 7, level, 2, per_gene), np.random.default_rng(0)
    precision, slopes = np.array([random_precision(rng, 7) for _ in range(2)]), rng.normal(0, 0.4, 7)
    coefficients, isolated = rng.normal([level, 0], 0.3, (2, 7, 2)), np.arange(14).reshape(2, 7) == 7
    cells.counts[60:, 0], precision[1, 0, 1:], precision[1, 1:, 0], coefficients[1, :, 1] = 3, 0, 0, np.nan
    ours = posterior_means(cells, precision, coefficients, slopes, isolated)
    for k, rows in enumerate(cells.slices):
        expected, size = cells.design[rows] @ np.nan_to_num(coefficients[k]).T, cells.log_offsets[rows].mean(1)
        mean, seen = expected + cells.log_offsets[rows] + np.outer(size - size.mean(), slopes), ~isolated[k]
        expected[:, seen] += estep.posterior(cells.counts[rows, seen], mean[:, seen], precision[k][seen][:, seen])[0]
        np.testing.assert_allclose(ours[rows], expected, atol=2e-3)

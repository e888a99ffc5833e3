"""The cells' log rates under a fitted model."""

import numpy as np
import pytest
from fitting import cells_of, fitted, small
from reference import estep

import plnetworks as pl
from plnetworks._store.fit import KEY, Stored


@pytest.fixture(scope="module")
def result():
    return fitted(small(n_groups=2, n_cells=100), prior="consensus")


def test_they_are_the_optimum_of_each_cells_bound(result):
    own = result[result.obs["group"] == "g1"]
    size, level = np.log(own.obs[["size_factor"]].to_numpy()), pl.get.coefficients(result, "g1")["Intercept"].to_numpy()
    mean = level + size + (size - size.mean()) * pl.get.size_slopes(result).to_numpy()
    mean += (size - size.mean()) ** np.arange(3) @ Stored(result, KEY).model.networks[1].size_terms
    residual, _ = estep.posterior(own.to_df().to_numpy(), mean, pl.get.precision(result, "g1").to_numpy())
    np.testing.assert_allclose(Stored(result, KEY).model.transform(cells_of(result), 1), level + residual, atol=2e-3)


@pytest.mark.parametrize("count", [1, 30])
def test_they_do_not_depend_on_the_cells_that_come_with_them(result, count):
    model, cells = Stored(result, KEY).model, cells_of(result)
    keep = np.arange(200) < 100
    keep[100 + np.argsort(cells.log_offsets[100:, 0])[:count]] = True
    np.testing.assert_allclose(model.transform(cells.take(keep), 1), model.transform(cells, 1)[keep[100:]], atol=1e-5)

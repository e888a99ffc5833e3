import numpy as np
import pytest
from fitting import distance, fitted, precisions, small
from toy_prior import Fixed

import plnetworks as pl
from plnetworks._model.priors import PRIORS


def test_a_new_prior_is_one_class_and_one_entry(monkeypatch):
    adata = small(n_cells=300, depth=3)
    with pytest.raises(ValueError, match="prior must be one of"):
        fitted(adata, prior="fixed")
    monkeypatch.setitem(PRIORS, Fixed.name, Fixed())
    result = fitted(adata, prior="fixed", tol=1e-6)
    lasso = fitted(adata, prior="separate", slab_ratio=1, v0=1 / Fixed.rate, tol=1e-6)
    assert distance(precisions(result), precisions(lasso)) < 1e-4
    assert pl.get.summary(result)["prior"].tolist() == ["fixed"] * 3
    assert np.isfinite(pl.get.convergence(result)["objective"]).all()
    assert len(pl.get.edges(result)) > 0
    with pytest.raises(ValueError, match="does not use 'tau'"):
        fitted(adata, prior="fixed", tau=1)


def test_a_new_prior_that_does_not_borrow_has_a_pool_for_each_group(monkeypatch):
    class Alone(Fixed):
        name, borrows = "alone", False

    monkeypatch.setitem(PRIORS, Alone.name, Alone())
    adata = small()
    adata.obs["group"] = adata.obs["group"].cat.rename_categories([7, 8, 9])
    result = fitted(adata, prior="alone")
    assert pl.get.selection(result)["pool"].tolist() == [7, 8, 9]
    assert pl.get.convergence(result)["pool"].unique().tolist() == [7, 8, 9]

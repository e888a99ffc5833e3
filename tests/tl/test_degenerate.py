"""The default call at the limits of its input. Any warning from NumPy is an error here."""

import numpy as np
import pandas as pd
import pytest
from fitting import dense, fitted, independent, pairs, precisions, probabilities, small

import plnetworks as pl

pytestmark = pytest.mark.filterwarnings("ignore:.*(Isolated|no counts|zero counts):UserWarning")


def changed(rows, genes, value):
    adata = dense(small())
    adata.X[rows, genes] = value
    return adata


def with_obs(adata=None, **columns):
    adata = small() if adata is None else adata
    adata.obs = adata.obs.assign(**columns)
    return adata


def known(values):
    names = small().var_names
    return pd.DataFrame(values, names, names, dtype=float)


NOISE = np.random.default_rng(0).normal(size=(450, 12))
FEW = {"min_cells": 2}
CASES = {
    "two genes": lambda: (independent(60, 2, 3), {}),
    "two genes, one constant": lambda: (changed(slice(None), 0, 3)[:, :2].copy(), {}),
    "two cells a group": lambda: (small(n_groups=6, n_cells=2, depth=5), FEW),
    "two cells in all": lambda: (small(n_groups=1, n_cells=2, depth=5), FEW),
    "2, 3 and 4 cells": lambda: (small(n_cells=[2, 3, 4], depth=5), FEW),
    "2, 3 and 4 cells beside many": lambda: (small(n_groups=4, n_cells=[2, 3, 4, 200]), FEW),
    "a pool of two cells": lambda: (small(n_cells=[2, 100, 200]), FEW | {"share_within": "group"}),
    "a pool of one group": lambda: (with_obs(site=np.repeat(list("abb"), 150)), {"share_within": "site"}),
    "a gene constant in one group": lambda: (changed(slice(150), 0, 3), {}),
    "a gene constant in all": lambda: (changed(slice(None), 0, 3), {}),
    "a gene without counts": lambda: (changed(slice(None), 0, 0), {}),
    "all genes constant in one group": lambda: (changed(slice(150), slice(None), 3), {}),
    "all genes constant in one pool": lambda: (changed(slice(150), slice(None), 3), {"share_within": "group"}),
    "all genes but one constant": lambda: (changed(slice(None), slice(1, None), 3), {}),
    "huge counts of one gene": lambda: (changed(slice(None), 0, np.exp(20 + NOISE[:, 0]).round()), {}),
    "constant size factors": lambda: (with_obs(size_factor=7.0), {}),
    "no size factors": lambda: (small(), {"size_factors": None}),
    "two sizes": lambda: (with_obs(size_factor=np.resize([1.0, 2.0], 450)), {}),
    "offsets for each gene": lambda: (small(), {"size_factors": "total", "log_offsets": 0.3 * NOISE}),
    "covariates": lambda: (
        with_obs(x=1e9 + NOISE[:, 0], rare=np.arange(450) % 150 == 0),
        {"covariates": ["x", "rare"]},
    ),
    "the size as a covariate": lambda: (with_obs(x=np.log(small().obs["size_factor"])), {"covariates": "x"}),
    "every pair ruled out": lambda: (small(), {"p0": known(0)}),
    "every pair known": lambda: (small(), {"p0": known(1)}),
    "pairs known and ruled out": lambda: (small(), {"p0": known(NOISE[:12] + NOISE[:12].T > 0)}),
    "a tight tolerance": lambda: (small(), {"tol": 1e-7}),
}


def assert_sound(result):
    assert np.linalg.eigvalsh(precisions(result)).min() > 0
    edges, rewiring = pl.get.edges(result, min_probability=0), pl.get.rewiring(result)
    assert np.isfinite([*edges["z"], *rewiring["coupling"], *pl.get.summary(result)["elbo"]]).all()
    assert pd.concat([edges["probability"], rewiring["probability"]]).between(0, 1).all()
    assert not np.isinf(pl.get.deviation(result)).any(axis=None)


@pytest.mark.parametrize("case", CASES)
def test_the_result_is_finite_and_positive_definite(case):
    adata, options = CASES[case]()
    assert_sound(result := fitted(adata, **options))
    if "p0" in options:
        assert not pairs(probabilities(result))[:, pairs(options["p0"].to_numpy()) == 0].any()


def test_a_cell_with_huge_counts_is_left_out():
    result = fitted(adata := changed(0, slice(None), 1e9))
    assert np.flatnonzero(result.obs["simultaneous_networks_stray"]).tolist() == [0]
    np.testing.assert_allclose(probabilities(result), probabilities(fitted(adata[1:].copy())), atol=0.02)


def test_huge_counts_in_a_cell_that_is_kept_make_no_sure_edge():
    assert_sound(result := fitted(changed(0, slice(None), 1e9), populations=None))
    assert not (probabilities(result) > 0.9)[probabilities(fitted(small())) < 0.5].any()


def test_one_round_gives_a_result_and_a_warning():
    with pytest.warns(UserWarning, match="did not converge in max_iter=1"):
        result = fitted(small(), max_iter=1)
    assert_sound(result)


def test_one_group_has_nothing_to_deviate_from():
    assert_sound(result := fitted(small(n_groups=1)))
    assert pl.get.deviation(result)[["deviation", "pval", "pval_adj", "detectable"]].isna().all(axis=None)


def test_one_gene_is_refused():
    with pytest.raises(ValueError, match="(two|2) genes"):
        fitted(independent(60, 1, 3))

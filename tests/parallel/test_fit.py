"""A fit on worker processes equals the local one."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from inputs import write
from toy_prior import Fixed

import plnetworks as pl
from plnetworks._model import tuning
from plnetworks._model.priors import PRIORS
from plnetworks._parallel.cluster import DaskCohort, placement, worker

OPTIONS = {"groupby": "group", "size_factors": "size_factor", "progress": False}


@pytest.fixture
def adata():
    adata = pl.datasets.simulate(n_cells=[150, 60, 100, 80, 120, 90], n_genes=10, depth=3)
    adata.obs["condition"] = pd.Categorical(np.where(adata.obs["group"].cat.codes % 2, "case", "control"))
    adata.obs["score"] = np.random.default_rng(1).normal(size=adata.n_obs)
    return adata[np.random.default_rng(0).permutation(adata.n_obs)].copy()


def assert_same_fit(actual, expected):
    for reader in (lambda x: pl.get.edges(x, min_probability=0), pl.get.summary):
        pd.testing.assert_frame_equal(reader(actual), reader(expected), rtol=1e-4, atol=1e-4)
    pd.testing.assert_series_equal(pl.get.size_slopes(actual), pl.get.size_slopes(expected), atol=1e-4)
    assert len(pl.get.edges(expected)) > 0
    for group in expected.obs["group"].cat.categories:
        for reader in (pl.get.precision, pl.get.coefficients):
            pd.testing.assert_frame_equal(reader(actual, group), reader(expected, group), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"prior": "consensus", "share_within": "condition", "covariates": "score"},
        {"prior": "joint", "v0": [0.03, 0.1], "tol": 0.02},
        {"prior": "separate", "v0": [0.05, 0.1], "tol": 0.02},
    ],
    ids=lambda options: options["prior"],
)
def test_every_prior_though_a_worker_loses_its_groups_midway(client, adata, options, tmp_path, monkeypatch):
    """To kill the worker would only add the wait for a new one. `test_cohort` does that."""
    total, calls, victim = DaskCohort.total, [], [min(client.nthreads())]

    def lose_at_the_third(cohort, *args):
        calls.append(None)
        if len(calls) == 3:
            assert any(client.run(lambda: len(worker.RESIDENTS), workers=victim).values())
            client.run(lambda: worker.RESIDENTS.clear(), workers=victim)
        return total(cohort, *args)

    monkeypatch.setattr(DaskCohort, "total", lose_at_the_third)
    monkeypatch.setattr(placement, "WAIT_FOR_SPARE", 0)
    backed = ad.read_h5ad(write(adata, tmp_path / "a.h5ad"), backed="r")
    try:
        pl.tl.simultaneous_networks(backed, client=client, **OPTIONS, **options)
    finally:
        backed.file.close()
    pl.tl.simultaneous_networks(adata, **OPTIONS, **options)
    assert len(calls) > 3
    assert_same_fit(backed, adata)


def test_sizes_that_one_gene_does_not_sway_and_check_fit(client, adata, tmp_path):
    adata.X = adata.to_df().to_numpy(float)
    adata.X[::10, 0] = 5000
    lazy = ad.experimental.read_lazy(write(adata, tmp_path / "a.zarr"))
    for data, where in [(adata, {}), (lazy, {"client": client})]:
        options = {"prior": "consensus", "mask_var": adata.var_names[1:], "progress": False}
        pl.tl.simultaneous_networks(data, "group", **options, **where)
        pl.tl.check_fit(data, progress=False, **where)
        sizes = np.asarray(data.obs["simultaneous_networks_size"])
        assert np.nanmedian(sizes[::10]) < 2 * np.nanmedian(sizes)
    assert_same_fit(lazy, adata)
    pd.testing.assert_frame_equal(pl.get.check_fit(lazy), pl.get.check_fit(adata), atol=1e-3)


def test_default_call_and_differential_edges_from_zarr(client, adata, tmp_path):
    lazy = ad.experimental.read_lazy(write(adata, tmp_path / "a.zarr"))
    for data, where in [(adata, {}), (lazy, {"client": client})]:
        pl.tl.simultaneous_networks(data, **OPTIONS, **where)
        pl.tl.differential_edges(data, "condition", reference="control", **where)
    saved = ad.read_h5ad(write(ad.AnnData(uns=lazy.uns), tmp_path / "networks.h5ad"))
    assert_same_fit(saved, adata)
    pd.testing.assert_frame_equal(*map(pl.get.differential_edges, (saved, adata)), rtol=1e-4, atol=1e-4)


def test_the_default_makes_the_same_choice_of_the_joint_prior_and_the_same_fit(client):
    adata = pl.datasets.simulate("erdos_renyi", n_groups=8, n_cells=150, n_genes=22)
    # In float64, since the joint estimates turn float32's rounding into a few 1e-4 of z.
    options = OPTIONS | {"tol": 0.9 * tuning.EXACT_BELOW, "v0": 0.03}
    remote = pl.tl.simultaneous_networks(adata, client=client, copy=True, **options)
    pl.tl.simultaneous_networks(adata, **options)
    assert pl.get.prior_choice(adata)["prior"] == "joint"
    assert pl.get.prior_choice(remote).to_dict() == pytest.approx(pl.get.prior_choice(adata).to_dict())
    assert_same_fit(remote, adata)


def test_a_worker_whose_pool_has_converged_waits_for_the_other(client):
    adata = pl.datasets.simulate(n_cells=[600, 60], n_genes=10, depth=3)
    options = OPTIONS | {"prior": "consensus", "share_within": "group"}
    remote = pl.tl.simultaneous_networks(adata, client=client, copy=True, **options)
    pl.tl.simultaneous_networks(adata, **options)
    assert_same_fit(remote, adata)


def test_a_new_prior_runs_on_the_workers(client, adata, monkeypatch):
    monkeypatch.setitem(PRIORS, Fixed.name, Fixed())
    remote = pl.tl.simultaneous_networks(adata, prior="fixed", client=client, copy=True, **OPTIONS)
    pl.tl.simultaneous_networks(adata, prior="fixed", **OPTIONS)
    assert pl.get.prior_choice(remote)["prior"] == "fixed"
    assert_same_fit(remote, adata)

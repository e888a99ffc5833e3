"""Posterior log rates and module scores."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from cluster_tasks import loopback_client
from programmes import GENES, cohort, fitted

import plnetworks as pl


@pytest.fixture(scope="module")
def original():
    adata = cohort(donors=2, case=(0.6, 0.5, 0))
    adata = adata[np.random.default_rng(0).permutation(adata.n_obs)].copy()
    pl.tl.modules(fitted(adata))
    return adata


@pytest.fixture
def adata(original):
    return original.copy()


def both(adata, **options):
    pl.tl.latent_expression(adata, progress=False, **options)
    pl.tl.score_modules(adata, progress=False, **options)
    return adata.obsm["latent_expression"], adata.obsm["module_scores"]


def test_latent_expression_is_nearer_the_truth_than_normalised_counts(adata):
    latent, truth = both(adata)[0], adata.layers["latent"]
    assert latent.columns.tolist() == GENES
    normalised = np.log((adata.X + 0.5) / adata.obs[["size"]].to_numpy())
    assert np.mean((latent.to_numpy() - truth) ** 2) < 0.55 * np.mean((normalised - truth) ** 2)
    assert abs(np.mean(latent.to_numpy() - truth)) < 0.05


def test_a_score_is_the_weighted_mean_of_centred_log_rates(adata):
    latent, scores = both(adata)
    for name, rows in pl.get.modules(adata).groupby("source"):
        expected = np.average((latent - latent.mean())[rows["target"]], weights=rows["weight"], axis=1)
        np.testing.assert_allclose(scores[name], expected, atol=1e-4)
    truth = adata[:, pl.get.modules(adata).query("source == 'module_1'")["target"]].layers["latent"].mean(1)
    assert np.corrcoef(scores["module_1"], truth)[0, 1] > 0.8


def test_cells_outside_the_fit_and_silent_genes(adata):
    adata.obs.loc[adata.obs_names[:5], "sample"] = None
    adata.X[adata.obs["sample"] == "s0", 0] = 0
    pl.tl.modules(fitted(adata))
    latent, scores = both(adata)
    for table in (latent, scores):
        assert table.isna().any(axis=1).tolist() == table.isna().all(axis=1).tolist() == [True] * 5 + [False] * 795
    means = scores.groupby(adata.obs["sample"]).mean()
    silent = means.pop(pl.get.modules(adata).set_index("target").loc[GENES[0], "source"])
    assert silent["s0"] < silent.drop("s0").min() - 0.5
    assert means.abs().max(axis=None) < 0.15


def test_copies_names_and_files(adata, tmp_path):
    adata.var["symbol"] = ["A/B", *GENES[1:]]
    copy = pl.tl.latent_expression(adata, gene_symbols="symbol", key_added="rates", copy=True, progress=False)
    assert not adata.obsm
    copy.write_h5ad(tmp_path / "a.h5ad")
    pd.testing.assert_frame_equal(ad.read_h5ad(tmp_path / "a.h5ad").obsm["rates"], copy.obsm["rates"])


def test_a_cluster_gives_the_local_result(adata):
    expected = both(adata.copy())
    with loopback_client(2, processes=False) as client:
        for actual, wanted in zip(both(adata, client=client), expected, strict=True):
            pd.testing.assert_frame_equal(actual, wanted, atol=1e-4)


def test_scores_need_modules(adata):
    with pytest.warns(UserWarning, match="no module"):
        pl.tl.modules(adata, min_genes=50)
    with pytest.raises(ValueError, match="no modules to score"):
        pl.tl.score_modules(adata)

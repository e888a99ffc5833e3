"""Posterior log rates and module scores."""

import anndata as ad
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from cluster_tasks import loopback_client
from programmes import GENES, cohort, fitted
from scipy import sparse, stats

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
    with pytest.warns(UserWarning, match="5 of the 800 cells get NaN.*reference="):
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


def test_a_cluster_gives_the_local_result(adata, original):
    def all_three(adata, **options):
        pl.tl.score_modules(adata, reference=original, key_added="carried", **options)
        return *both(adata, **options), adata.obsm["carried"]

    expected = all_three(adata.copy())
    adata.X = da.from_array(adata.X, chunks=(400, 10))
    with loopback_client(2, processes=False) as client:
        for actual, wanted in zip(all_three(adata, client=client), expected, strict=True):
            pd.testing.assert_frame_equal(actual, wanted, atol=1e-4)


def test_a_references_modules_are_scored_in_other_cells_at_another_depth(original):
    reference, new = ad.AnnData(uns=original.uns), cohort(donors=1, case=(0.6, 0.5, 0), seed=1)[:, :0:-1].copy()
    new.X = np.random.default_rng(0).binomial(new.X, 0.5)
    new.X[0], new.obs.loc["0", "size"] = 0, 0
    with pytest.warns(UserWarning, match="lacks 1 of|1 of the 400 cells get NaN") as said:
        pl.tl.score_modules(new, reference=reference, size_factors="size")
    assert len(said) == 2
    scores = new.obsm["module_scores"]
    assert scores.isna().all(axis=1).tolist() == [True] + [False] * 399
    for name, genes in pl.get.modules(reference).query("target != 'gene0'").groupby("source")["target"]:
        line = stats.linregress(new[1:, genes].layers["latent"].mean(1), scores[name][1:])
        assert line.rvalue > 0.7
        assert line.slope == pytest.approx(1, abs=0.15)
        assert abs(scores[name].corr(new.obs["size"])) < 0.12
    with pytest.raises(ValueError, match="pass the fitted AnnData as reference="):
        pl.tl.score_modules(ad.AnnData(new.X, new.obs, new.var, original.uns))


def test_a_set_of_one_gene_gives_its_posterior_mean_and_weights_combine_genes(adata, tmp_path):
    sets = {"a": ["GENE0"], "b": ["GENE7"], "both": {"GENE0": 3, "GENE7": -1, "XIST": 5}}
    adata.X = sparse.csc_matrix(adata.X)
    adata.write_h5ad(tmp_path / "a.h5ad")
    counts, size = adata.X.toarray()[:, 0], adata.obs["size"].to_numpy()
    pl.tl.score_modules(backed := ad.read_h5ad(tmp_path / "a.h5ad", "r"), gene_sets=sets, gene_symbols="symbol")
    scores = backed.obsm["module_scores"]
    a, b = np.linalg.lstsq(scores[["a", "b"]], scores["both"])[0]
    assert (a, b) == pytest.approx((0.75, -0.25), abs=0.04)
    # By quadrature, under gamma rates with the sample's mean, and about its variance of the log rate.
    grid, mean = np.linspace(-6, 5, 500), counts.sum() / size.sum()
    shape = 0.5 + 1 / np.log((counts * (counts - 1) / size).sum() / size.sum() / mean**2)
    prior = stats.loggamma.pdf(grid, shape, loc=np.log(mean / shape))
    assert stats.loggamma.std(shape) == pytest.approx(0.6, abs=0.1)
    weights = stats.poisson.pmf(counts[:, None], np.outer(size, np.exp(grid))) * prior
    exact = weights @ grid / weights.sum(1)
    np.testing.assert_allclose(scores["a"] / scores["a"].std(ddof=0), stats.zscore(exact), atol=1e-4)
    for tool in (pl.tl.score_modules, pl.tl.latent_expression):
        with pytest.raises(ValueError, match="view of backed data"):
            tool(backed[:, :], layer="not read")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"reference": ad.AnnData(), "gene_sets": {}}, "not both"),
        ({"gene_symbols": "symbol"}, "go with reference"),
        ({"gene_sets": {"a": GENES}, "formula": "~ 1"}, "no effect"),
        ({"reference": ad.AnnData()}, "no networks in reference.uns"),
    ],
)
def test_options_that_do_not_go_together(adata, options, words):
    with pytest.raises((ValueError, KeyError), match=words):
        pl.tl.score_modules(adata, **options)


def test_a_result_goes_with_what_it_was_made_from(adata, tmp_path):
    both(adata)
    pl.tl.score_modules(adata, reference=adata, key_added="any cell")
    pl.tl.score_modules(adata, key_added="sets", progress=False)
    pl.tl.score_modules(adata, gene_sets={"a": GENES}, key_added="sets")
    adata.write_h5ad(tmp_path / "a.h5ad")
    adata = ad.read_h5ad(tmp_path / "a.h5ad")
    pl.tl.modules(adata)
    assert set(adata.obsm) == {"latent_expression", "module_scores", "any cell", "sets"}
    assert set(fitted(adata[:, :8]).obsm) == {"sets"}
    assert len(adata.obsm) == 4
    with pytest.warns(UserWarning, match="no module"):
        pl.tl.modules(adata, min_genes=50)
    assert set(adata.obsm) == {"latent_expression", "sets"}


def test_scores_need_modules(adata):
    with pytest.warns(UserWarning, match="no module"):
        pl.tl.modules(adata, min_genes=50)
    with pytest.raises(ValueError, match="no modules to score"):
        pl.tl.score_modules(adata)

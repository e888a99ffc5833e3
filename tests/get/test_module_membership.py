import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import plnetworks as pl
from plnetworks._input.matrix import tiles

FITTED, HIDDEN, OPPOSED = [f"g{j}" for j in range(20)], [f"g{j}" for j in range(20, 25)], "g25"
OPTIONS = {"mask_var": FITTED, "covariates": "age", "progress": False}


@pytest.fixture(scope="module")
def adata():
    """Two programmes, g0-5 and g6-9. Six unfitted genes follow the first. All genes follow donor, size and age."""
    rng, n = np.random.default_rng(0), 1200
    obs = pd.DataFrame({"donor": rng.choice(list("abc"), n), "size": rng.lognormal(0, 0.7, n), "age": rng.random(n)})
    latent, factors = 0.3 * rng.normal(size=(n, 60)), 0.6 * rng.normal(size=(2, n, 1))
    latent[:, np.r_[:6, 20:25]] += factors[0]
    latent[:, 25:26] -= factors[0]
    latent[:, 6:10] += factors[1]
    latent += (obs["donor"].map({"a": 0, "b": 1, "c": -0.5}) + obs["age"] + 1.3 * np.log(obs["size"])).to_numpy()[
        :, None
    ]
    counts = rng.poisson(np.exp(latent)) * (np.arange(60) < 59)
    var = pd.DataFrame({"symbol": ["S", "S", *(f"S{j}" for j in range(2, 60))]}, [f"g{j}" for j in range(60)])
    adata = ad.AnnData(sparse.csr_matrix(counts, dtype=np.float32), obs=obs.rename(index=str), var=var)
    pl.tl.simultaneous_networks(adata, "donor", size_factors="size", **OPTIONS)
    pl.tl.modules(adata)
    return adata


def by_regression(adata, cells):
    """Each gene against each module's other genes, from dense least squares."""
    modules, adata = pl.get.modules(adata), adata[cells]
    size = np.log(adata.obs["size"] / adata.obs["size"].median())
    values = pd.DataFrame(np.log1p(adata.X.toarray() / np.exp(size.to_numpy()[:, None])), columns=adata.var_names)
    terms = np.column_stack([adata.obs["age"], *(size**power for power in range(4))])
    terms = np.hstack([terms * (adata.obs["donor"] == donor).to_numpy()[:, None] for donor in "abc"])
    values = (values - terms @ np.linalg.lstsq(terms, values)[0]).drop(columns="g59")
    weights = modules.pivot(index="target", columns="source", values="weight").reindex(values.columns).fillna(0)
    return [(values.drop(columns=gene) @ weights.drop(gene)).corrwith(values[gene]) for gene in values]


def test_unfitted_genes_are_found_and_groups_sizes_and_covariates_add_none(adata):
    table = pl.get.module_membership(adata)
    assert list(table.index) == list(adata.var_names[:59])
    assert set(table.index[table["module_1"] > 0.12]) == {*FITTED[:6], *HIDDEN}
    assert list(table.index[table["module_1"] < -0.12]) == [OPPOSED]
    assert set(table.index[table["module_2"].abs() > 0.12]) == set(FITTED[6:10])


@pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.csc_matrix, sparse.csr_matrix.toarray])
def test_the_values_are_those_of_a_regression_however_the_counts_are_tiled(adata, form, monkeypatch):
    monkeypatch.setattr(tiles, "ENTRIES_IN_MEMORY", 9000)
    other = adata.copy()
    other.X = form(other.X)
    np.testing.assert_allclose(pl.get.module_membership(other), by_regression(adata, slice(None)), atol=1e-6)


def test_counts_are_found_on_disk_and_in_raw(adata, tmp_path):
    expected, other = pl.get.module_membership(adata), adata.copy()
    other.write_h5ad(tmp_path / "a.h5ad")
    backed = ad.read_h5ad(tmp_path / "a.h5ad", backed="r")
    pd.testing.assert_frame_equal(pl.get.module_membership(backed), expected)
    backed.file.close()
    other.raw = other.copy()
    other = other[:, :30].copy()
    other.X = other.X.log1p()
    pd.testing.assert_frame_equal(pl.get.module_membership(other), expected)


def test_only_the_cells_of_the_modules_groups_count(adata):
    other = pl.tl.modules(adata, where={"donor": ["a", "c"]}, copy=True)
    expected = by_regression(other, adata.obs["donor"] != "b")
    np.testing.assert_allclose(pl.get.module_membership(other), expected, atol=1e-6)
    pd.testing.assert_frame_equal(pl.get.module_membership(other, where={}), pl.get.module_membership(adata))


def test_offsets_for_each_gene_serve_as_sizes(adata):
    other = adata.copy()
    other.layers["offsets"] = np.log(other.obs[["size"]].to_numpy()).repeat(60, axis=1)
    pl.tl.simultaneous_networks(other, "donor", log_offsets="offsets", **OPTIONS)
    pl.tl.modules(other)
    np.testing.assert_allclose(pl.get.module_membership(other), by_regression(other, slice(None)), atol=1e-5)


def test_genes_that_share_a_symbol_stay_apart(adata):
    assert list(pl.get.module_membership(adata, gene_symbols="symbol").index[:3]) == ["S (g0)", "S (g1)", "S2"]


def test_memberships_serve_as_the_weights_of_scores(adata):
    other, own = adata.copy(), pl.get.module_membership(adata)["module_1"]
    pl.tl.score_modules(other, gene_sets={"unfitted": own[own >= 0.12].drop(FITTED[:6])}, key_added="wide")
    pl.tl.score_modules(other, progress=False)
    assert other.obsm["wide"]["unfitted"].corr(other.obsm["module_scores"]["module_1"]) > 0.8


def test_without_modules_there_is_an_error_or_no_column(adata):
    other = adata.copy()
    with pytest.warns(UserWarning, match="no module"):
        pl.tl.modules(other, min_genes=15)
    assert pl.get.module_membership(other).shape == (59, 0)
    pl.tl.simultaneous_networks(other, "donor", size_factors="size", **OPTIONS)
    with pytest.raises(KeyError, match="Run tl.modules first"):
        pl.get.module_membership(other)

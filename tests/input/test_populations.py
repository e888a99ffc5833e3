"""Kinds of cell within the groups, strays and doublets."""

import anndata as ad
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from inputs import assert_same_input, load_all, write
from scipy import sparse

import plnetworks as pl
from plnetworks._input import populations
from plnetworks._input.input import read_input
from plnetworks._input.matrix import tiles
from plnetworks._kernels.runtime import threads
from plnetworks._store.fit import KEY, Stored
from plnetworks.tl._revisit import Revisit

POPULATION, STRAY = f"{KEY}_population", f"{KEY}_stray"
FITTED = [f"g{j}" for j in range(12)]


def sample(shares, seed=0, cells=200, genes=80, between=0.1, level=1):
    """Independent genes in kinds that differ in their means. `shares` is groups x kinds."""
    rng, shares = np.random.default_rng(seed), np.array(shares)
    kind = np.concatenate([np.repeat(np.arange(len(row)), np.rint(row * cells).astype(int)) for row in shares])
    donor, size = np.arange(len(kind)) // cells, np.exp(rng.normal(0, 0.2, len(kind)))
    means = rng.normal(level, 0.7, (shares.shape[1], genes))[kind] + rng.normal(0, between, (len(shares), genes))[donor]
    counts = rng.poisson(size[:, None] * np.exp(rng.normal(means, 0.3)))
    obs = pd.DataFrame({"donor": pd.Categorical(donor), "cell_type": kind, "size": size}).rename(index=str)
    return ad.AnnData(counts.astype(float), obs=obs, var=pd.DataFrame(index=[f"g{j}" for j in range(genes)]))


def learned(adata, **options):
    return read_input(adata, "donor", size_factors="size", **{"populations": "auto"} | options).learned


def fitted(adata, **options):
    pl.tl.simultaneous_networks(adata, "donor", mask_var=FITTED, prior="consensus", progress=False, **options)
    return adata


def reread(adata, **options):
    return Revisit(None, None, None, None, None, None, False).read(adata, Stored(adata, KEY), **options)


@pytest.fixture(scope="module")
def mixed():
    return fitted(sample([[0.6, 0.4, 0], [0.3, 0.68, 0.02], [0.56, 0.42, 0.02]], cells=300))


@settings(max_examples=10)
@given(st.integers(0, 2**16))
def test_kinds_mean_the_same_in_groups_of_any_composition(seed):
    adata = sample([[0.9, 0.1, 0], [0.1, 0.9, 0], [0.5, 0.2, 0.3], [1, 0, 0]], seed)
    found = learned(adata)
    assert list(found) == ["population"]
    assert np.mean(found["population"].codes == adata.obs["cell_type"]) > 0.995


@settings(max_examples=10)
@given(st.integers(0, 2**16), st.sampled_from([0.3, 1]), st.sampled_from([20, 200]))
def test_groups_that_differ_and_continuous_programmes_are_no_kinds(seed, between, cells):
    adata, rng = sample([[1]] * 6, seed, cells, between=between), np.random.default_rng(seed)
    activity = rng.normal(size=(adata.n_obs, 1)) * np.where(adata.obs[["donor"]] == 0, 1.5, 0.7)
    adata.X[:, :15] = rng.poisson(adata.obs[["size"]].to_numpy() * np.exp(1 + activity), (adata.n_obs, 15))
    assert not learned(adata)


@pytest.mark.parametrize("seed", range(4))
def test_a_curved_trajectory_is_not_cut(seed):
    adata, rng = sample([[1]] * 4, seed, cells=1000, genes=60), np.random.default_rng(seed)
    means = np.sin(np.outer(rng.random(4000), rng.uniform(2, 6, 60)) + rng.uniform(0, 6, 60))
    adata.X = rng.poisson(adata.obs[["size"]].to_numpy() * np.exp(rng.normal(0.7 + means, 0.8))).astype(float)
    assert not learned(adata)


@pytest.mark.parametrize("kind", ["droplet", "erdos_renyi", "block", "hub", "scale_free"])
def test_the_models_own_counts_are_left_whole(kind):
    adata = pl.datasets.simulate(kind, n_groups=4, n_cells=300, n_genes=30)
    assert not read_input(adata, "group", size_factors="size_factor", populations="auto").learned


def test_kinds_make_no_edges(mixed):
    assert pl.get.edges(mixed, min_probability=0.9).empty
    as_one = fitted(mixed.copy(), populations=None)
    assert len(pl.get.edges(as_one)) > 10
    assert not {POPULATION, STRAY} & set(as_one.obs)
    assert "Found 2 populations" in " ".join(mixed.uns[KEY]["notes"])


def test_strays_are_flagged_and_left_out_but_have_values(mixed):
    np.testing.assert_array_equal(mixed.obs[STRAY], mixed.obs["cell_type"] == 2)
    assert pl.get.summary(mixed)["cells"].tolist() == [300, 294, 294]
    assert not mixed.obs[STRAY].to_numpy()[reread(mixed).load.rows].any()
    latent = pl.tl.latent_expression(mixed, progress=False, copy=True).obsm["latent_expression"]
    assert np.isfinite(latent.to_numpy()).all()


def test_doublets_are_strays_though_a_true_kind_as_common_is_not():
    adata, rng = sample([[0.88, 0.12]] * 4, cells=400), np.random.default_rng(1)
    assert "stray" not in learned(adata)
    double = adata.obs["cell_type"].to_numpy() == 1
    adata.X[double] += adata.X[rng.choice(np.flatnonzero(~double), double.sum())]
    found = read_input(adata, "donor", populations="auto").learned
    assert "population" not in found
    assert np.mean(found["stray"] == double) > 0.995


def test_a_mixture_that_the_populations_account_for_draws_no_warning():
    adata = sample([[0.5, 0.5]] * 2)
    adata.obs = adata.obs.rename(columns={"cell_type": "part"})
    assert "is a mixture" in read_input(adata, "donor", size_factors="size").notes[0]
    assert not read_input(adata, "donor", size_factors="size", populations="auto").notes


def test_a_column_takes_the_place_of_the_search_and_a_covariate_leaves_it_nothing():
    adata = sample([[0.5, 0.5]] * 2)
    adata.obs["label"] = np.where(adata.obs["cell_type"], "T", "B")
    by_column = read_input(adata, "donor", populations="label")
    by_covariate = read_input(adata, "donor", covariates="label", populations="auto")
    assert by_column.terms == ["Intercept", "population[T.T]"]
    np.testing.assert_array_equal(load_all(by_column).design, load_all(by_covariate).design)


@pytest.mark.parametrize(
    ("option", "error", "message"),
    [
        ("typo", KeyError, "no column 'typo'"),
        ("gappy", ValueError, "'gappy'. is missing for 1 of"),
        ("size", ValueError, "'size'. has 400 different values"),
        (["cell_type"], TypeError, "populations takes"),
    ],
)
def test_a_bad_column_is_named_and_adata_stays(option, error, message):
    adata = sample([[0.5, 0.5]] * 2)
    adata.obs["gappy"] = adata.obs["cell_type"].where(np.arange(400) > 0)
    before = adata.obs.copy()
    with pytest.raises(error, match=message):
        fitted(adata, populations=option)
    pd.testing.assert_frame_equal(adata.obs, before)
    assert not adata.uns


def test_any_order_and_storage_give_the_same_from_a_sample_of_the_cells(mixed, monkeypatch):
    monkeypatch.setattr(populations, "_CELLS", 750)
    monkeypatch.setattr(populations, "_GENES", (75, 20))
    monkeypatch.setattr(tiles, "ENTRIES_IN_MEMORY", 20_000)
    expected, rng = pd.DataFrame(learned(mixed), mixed.obs_names), np.random.default_rng(0)
    assert expected["stray"].sum() == 12
    for form in (sparse.csr_matrix, sparse.csc_array, lambda x: da.from_array(x, chunks=(400, 30))):
        other = mixed[rng.permutation(mixed.n_obs)][:, rng.permutation(mixed.n_vars)].copy()
        other.obs["donor"] = other.obs["donor"].cat.reorder_categories([2, 0, 1])
        with threads.limit(2):
            found = learned(ad.AnnData(form(other.X), obs=other.obs, var=other.var))
        pd.testing.assert_frame_equal(pd.DataFrame(found, other.obs_names).loc[mixed.obs_names], expected)


def test_a_second_reading_has_the_cells_and_terms_of_the_first(mixed, tmp_path):
    first = read_input(mixed, "donor", mask_var=FITTED, populations="auto")
    back = ad.read_h5ad(write(mixed.copy(), tmp_path / "a.h5ad"))
    assert_same_input(reread(back), first)
    back.obs[POPULATION] = back.obs[POPULATION].cat.rename_categories(["T cells", "B cells"])
    assert_same_input(reread(back[:, FITTED]), first)
    back.obs.loc["0", POPULATION] = back.obs.loc["299", POPULATION]
    with pytest.raises(ValueError, match="no longer match the fit, in '0'"):
        reread(back)
    back.obs = back.obs[["donor"]]
    assert_same_input(reread(back), first)
    assert max(np.size(value) for value in mixed.uns[KEY]["params"].values()) <= len(FITTED)


def test_a_projection_finds_its_own_populations(mixed):
    new, reference = sample([[0.5, 0.5, 0]]), ad.AnnData(var=mixed.var, uns=mixed.uns)
    pl.tl.project(new, reference, "donor", progress=False)
    assert pd.crosstab(new.obs["cell_type"], new.obs[POPULATION]).max().tolist() == [100, 100]
    assert pl.get.deviation(new)["pval"].iloc[0] > 0.05


def test_real_blood_is_split_and_its_t_cells_are_not(shared_data):
    blood = ad.read_h5ad(shared_data / "kang2018_ctrl_8donors.h5ad")
    t_cells = blood[blood.obs["cell_type"] == "CD4 T cells"].copy()
    assert list(read_input(t_cells, "donor", mask_var=["ACTB", "B2M"], populations="auto").learned) == ["size"]
    found = read_input(blood, "donor", mask_var=["ACTB", "B2M"], populations="auto").learned["population"]
    table = pd.crosstab(blood.obs["cell_type"], found, normalize="index")
    table = table.loc[["CD4 T cells", "CD14+ Monocytes", "B cells", "NK cells"]]
    assert table.idxmax(axis=1).is_unique
    assert table.max(axis=1).min() > 0.95


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_cell_whose_scaled_counts_would_overflow_float32_is_a_stray():
    adata = pl.datasets.simulate(n_groups=3, n_cells=200, n_genes=30)
    adata.obs["size"] = np.r_[1e-45, adata.obs["size_factor"].to_numpy(float)[1:]]
    pl.tl.simultaneous_networks(adata, groupby="group", size_factors="size", progress=False)
    assert np.flatnonzero(adata.obs.filter(like="stray").squeeze(axis=1)).tolist() == [0]

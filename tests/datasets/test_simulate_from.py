import tracemalloc
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import plnetworks as pl
from plnetworks._input.gene_sets import GeneSet
from plnetworks._model.planning.drawing import changed

SET = ["gene0", "gene1", "gene2", "gene3"]


def fit(adata, groupby="group", **options):
    options = {"size_factors": "size_factor", "progress": False} | options
    pl.tl.simultaneous_networks(adata, groupby, **options)
    return adata


@pytest.fixture(scope="module")
def pilot():
    """Four donors. The first four genes are a programme, and the last is four times as high in cycling cells."""
    rng, group = np.random.default_rng(0), np.tile(np.arange(4), 300)
    size, cycling = rng.lognormal(1, 0.4, 1200), rng.random(1200) < 1 / 3
    logs = 0.5 * rng.normal(size=(1200, 8)) + 0.3 * rng.normal(size=(4, 8))[group]
    logs[:, :4] += 0.5 * rng.normal(size=(1200, 1))
    logs[:, 7] += np.log(4) * cycling
    obs = pd.DataFrame({"group": np.take(["a/1", "b", "c", "d"], group), "size_factor": size, "cycling": cycling})
    adata = ad.AnnData(rng.poisson(size[:, None] * np.exp(logs)).astype(np.float32), obs.rename(index=str))
    adata.var_names = [f"gene{j}" for j in range(8)]
    return fit(adata, covariates=["cycling"])


def correlations(adata):
    covariances = np.linalg.inv([own.toarray() for own in adata.uns["true_precision"].values()])
    spreads = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    return covariances / spreads[:, None] / spreads[..., None], spreads


def rates(adata):
    sums = adata.to_df().assign(size=adata.obs["size_factor"]).groupby(adata.obs["group"], observed=True).sum()
    return sums.iloc[:, :-1].to_numpy() / sums[["size"]].to_numpy()


def test_the_fitted_groups_come_with_their_cells_sizes_and_covariates(pilot):
    twin, columns = pl.datasets.simulate_from(pilot), ["size_factor", "cycling"]
    ordered = pilot.obs.sort_values("group", kind="stable")
    assert twin.obs["group"].tolist() == ordered["group"].tolist()
    np.testing.assert_allclose(twin.obs[columns].to_numpy(float), ordered[columns].to_numpy(float))
    np.testing.assert_allclose(twin.uns["true_precision"]["b"].toarray(), pl.get.precision(pilot, "b"))
    last = twin.to_df()["gene7"].groupby(twin.obs["cycling"]).mean()
    assert last[True] / last[False] == pytest.approx(4, rel=0.2)
    assert (twin.X != pl.datasets.simulate_from(pilot).X).nnz == 0
    assert (twin.X != pl.datasets.simulate_from(pilot, rng=1).X).nnz > 0


@pytest.mark.parametrize("cells", ["all", "lazy", "none", "normalised"])
def test_the_saved_fit_is_enough(pilot, cells, tmp_path):
    held = ad.AnnData(uns=pilot.uns) if cells == "none" else pilot.copy()
    if cells == "normalised":
        held.X = np.log1p(held.X)
    held.write_h5ad(tmp_path / "fit.h5ad")
    read = ad.experimental.read_lazy if cells == "lazy" else ad.read_h5ad
    twin = pl.datasets.simulate_from(read(tmp_path / "fit.h5ad"), n_cells=5000)
    np.testing.assert_allclose(rates(twin), rates(pilot), rtol=0.15)
    assert np.log(twin.obs["size_factor"]).std() == pytest.approx(0.4, rel=0.07)
    twin.write_h5ad(tmp_path / "twin.h5ad")


def test_deep_counts_show_the_stored_truth(pilot):
    study = pl.datasets.simulate_from(pilot, n_groups=2, n_cells=8000, depth=1e4, change=-0.6, genes=SET)
    for k, (_, rows) in enumerate(sorted(study.obs.groupby("group", observed=True).indices.items())):
        obs = study.obs.iloc[rows]
        logs = np.log(study.X[rows].toarray() / obs[["size_factor"]].to_numpy())
        terms = np.column_stack([np.ones(len(rows)), obs["cycling"], np.log(obs["size_factor"])])
        residuals = logs - terms @ np.linalg.lstsq(terms, logs)[0]
        np.testing.assert_allclose(np.corrcoef(residuals.T), correlations(study)[0][k], atol=0.04)
        np.testing.assert_allclose(residuals.std(0), correlations(study)[1][k], rtol=0.03)
        np.testing.assert_allclose(logs.mean(0), study.varm["true_log_mean"][:, k], atol=0.03)


def test_new_donors_vary_as_the_pilots_do(pilot):
    old, new = pl.datasets.simulate_from(pilot), pl.datasets.simulate_from(pilot, n_groups=200, n_cells=1)
    for of in (lambda x: x.varm["true_log_mean"].T, lambda x: correlations(x)[0][:, 0, 1:4]):
        np.testing.assert_allclose(of(new).mean(0), of(old).mean(0), atol=0.07)
        np.testing.assert_allclose(of(new).std(0), of(old).std(0, ddof=1), rtol=0.25, atol=1e-3)


def test_a_new_donors_rare_cells_get_no_absurd_counts():
    rng, group = np.random.default_rng(0), np.repeat(np.arange(4), 200)
    marked = rng.random(800) < np.array([0.1, 0.1, 0.9, 0.9])[group]
    logs = rng.normal(1, 0.5, (800, 5)) + np.outer(np.where(marked, 3, -3), [1, 0, 0, 0, 0])
    obs = pd.DataFrame({"group": group, "size_factor": 1.0, "kind": np.where(marked, "a", "b")}).rename(index=str)
    adata = fit(ad.AnnData(rng.poisson(np.exp(logs)).astype(np.float32), obs), populations="kind")
    new = pl.datasets.simulate_from(adata, n_groups=60, n_cells=100)
    assert new.X[:, 0].mean() == pytest.approx(adata.X[:, 0].mean(), rel=0.35)
    assert set(new.obs["kind"]) == {"a", "b"}


def test_a_change_is_in_one_arm_and_one_set(pilot):
    same, weak = (pl.datasets.simulate_from(pilot, change=change, genes=SET) for change in (0, -0.3))
    (before, spreads), (after, kept) = correlations(same), correlations(weak)
    np.testing.assert_allclose(after[:, 0, 1:4] / before[:, 0, 1:4], np.repeat([[1], [1], [0.7], [0.7]], 3, axis=1))
    np.testing.assert_allclose(after[:, 4:, 4:], before[:, 4:, 4:], atol=1e-12)
    np.testing.assert_allclose(kept, spreads)
    assert weak.obs.groupby("group", observed=True)["changed"].mean().tolist() == [0, 0, 1, 1]
    assert list(weak.var_names[weak.var["changed"]]) == SET
    high = pl.datasets.simulate_from(pilot, change=1, genes={"gene0": 2, "gene1": -1}, measure="activity")
    factors = np.exp(high.varm["true_log_mean"] - same.varm["true_log_mean"])
    np.testing.assert_allclose(factors[:3], [[1, 1, 2, 2], [1, 1, 0.5, 0.5], [1, 1, 1, 1]])


@given(st.integers(0, 1000), st.floats(-1, 5))
def test_any_change_leaves_a_covariance_with_the_same_variances(seed, change):
    root = np.random.default_rng(seed).normal(size=(6, 6))
    _, new = changed((np.zeros(6), root), GeneSet(np.array([4, 1, 2]), np.ones(3)), change, "correlation")
    before, after = root @ root.T, new @ new.T
    np.testing.assert_allclose(after.diagonal(), before.diagonal())
    factors = after[[1, 1, 2], [2, 4, 4]] / before[[1, 1, 2], [2, 4, 4]]
    np.testing.assert_allclose(factors, factors[0], atol=1e-8)
    assert min(1, 1 + change) - 1e-8 <= factors[0] <= 1 + change + 1e-8
    assert np.linalg.eigvalsh(after)[0] > 0


def test_counts_are_never_all_dense():
    sparse_pilot = fit(pl.datasets.simulate(n_groups=2, n_cells=100, n_genes=100))
    tracemalloc.start()
    made = pl.datasets.simulate_from(sparse_pilot, n_cells=[100_000, 1], depth=0.005)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert made.shape == (100_001, 100)
    assert peak < 8 * 100 * 100_000


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"n_groups": 10**9, "n_cells": 10**6}, MemoryError, "need about .* GB"),
        ({"n_cells": 10**13}, MemoryError, "need about .* GB"),
        ({"change": 3, "genes": SET}, ValueError, "No correlation matrix .* at most"),
        ({"change": -1.2, "genes": SET}, ValueError, "-1 or more"),
        ({"change": -1, "genes": SET, "measure": "activity"}, ValueError, "above -1"),
        ({"change": -0.3}, ValueError, "both its size and its genes"),
        ({"genes": SET}, ValueError, "both its size and its genes"),
        ({"measure": "activity"}, ValueError, "both its size and its genes"),
        ({"change": -0.3, "genes": "module_1"}, KeyError, "Run tl.modules first"),
        ({"change": -0.3, "genes": SET, "n_groups": 1}, ValueError, "two groups or more"),
        ({"n_groups": 4, "where": {"group": "b"}}, ValueError, "one group, 'b'"),
        ({"n_cells": [5, 5]}, ValueError, "2 numbers for 4 groups"),
        ({"depth": 0}, ValueError, "depth must be a positive number"),
    ],
)
def test_what_cannot_be_made_is_refused(pilot, options, error, message):
    with pytest.raises(error, match=message):
        pl.datasets.simulate_from(pilot, **options)


def test_offsets_for_each_gene_need_the_cells():
    adata = pl.datasets.simulate(n_groups=2, n_cells=300, n_genes=6, depth=5)
    adata.layers["offsets"] = np.log(adata.obs[["size_factor"]].to_numpy()) + np.arange(6)
    twin = pl.datasets.simulate_from(fit(adata, size_factors=None, log_offsets="offsets"), n_cells=3000)
    np.testing.assert_allclose(twin.X.mean(0), adata.X.mean(0), rtol=0.15)
    with pytest.raises(ValueError, match="used log_offsets, so it needs its cells"):
        pl.datasets.simulate_from(ad.AnnData(uns=adata.uns))


@pytest.mark.parametrize("version", [1, 2, 3])
def test_earlier_formats_serve_with_their_cells(version):
    adata = ad.read_h5ad(Path(__file__).parents[1] / "store" / f"format_version_{version}.h5ad")
    twin = pl.datasets.simulate_from(adata, n_cells=2000)
    counts = adata[:, twin.var_names].to_df("counts" if "counts" in adata.layers else None)
    np.testing.assert_allclose(twin.to_df().mean(), counts.mean(), rtol=0.15)
    with pytest.raises(ValueError, match="earlier release, so it needs its cells"):
        pl.datasets.simulate_from(ad.AnnData(uns=adata.uns))

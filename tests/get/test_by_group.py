"""Correlations, and groups x features."""

import warnings

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from handmade import add_test, fitted, random_groups

import plnetworks as pl


def test_correlations_of_a_chain_multiply_along_it():
    adata = fitted([{(0, 1): (0.6, 1.0), (1, 2): (-0.6, 1.0)}, {}], genes=4)
    # Partial correlations of r on a chain of three give its neighbours r / sqrt(1 - r²).
    expected = np.array([[1, 0.75, -0.5625, 0], [0.75, 1, -0.75, 0], [-0.5625, -0.75, 1, 0], [0, 0, 0, 1]])
    np.testing.assert_allclose(pl.get.correlations(adata, "d0"), expected, atol=1e-12)
    np.testing.assert_allclose(pl.get.correlations(adata), (expected + np.eye(4)) / 2, atol=1e-12)
    adata.var["symbol"] = list("ABCD")
    assert pl.get.correlations(adata, "d0", gene_symbols="symbol").loc["A", "B"] == pytest.approx(0.75)


def test_edges_by_group_hold_every_groups_value_and_its_obs(tmp_path):
    adata = fitted()
    adata.obs["age"], adata.obs["depth"], adata.obs["cells"] = np.repeat([30, 40, 50, 60], 2), np.arange(8), "T"
    table = pl.get.by_group(adata)
    assert table.var_names.tolist() == ["gene0~gene1", "gene0~gene3", "gene1~gene2"]
    np.testing.assert_allclose(table.X, [[0.4, 0, -0.2], [0.2, 0.25, -0.3], [0.3, 0, -0.1], [0, 0, 0]])
    np.testing.assert_allclose(table.layers["probability"][2], [0.6, 0, 0.4])
    np.testing.assert_allclose(table.var["frequency"], [0.75, 0.25, 0.5])
    assert table.obs.loc["d1"].to_dict() == {"donor": "d1", "age": 40, "cells_obs": "T", "cells": 101}
    assert pl.get.by_group(adata, min_probability=0.95).shape == (4, 1)
    table.write_h5ad(tmp_path / "a.h5ad")


def test_groups_whose_cells_are_gone_keep_their_labels(tmp_path):
    adata = fitted(labels={"donor": [1, 1, 2, 2], "state": ["a", "b"] * 2})
    adata.obs["age"] = 10.0 * adata.obs["donor"]
    adata.obs["ill"], adata.obs["site"] = adata.obs["donor"] == 1, np.repeat(list("abcd"), 2)
    pl.get.by_group(adata[2:]).write_h5ad(tmp_path / "a.h5ad")
    obs = ad.read_h5ad(tmp_path / "a.h5ad").obs
    assert obs["ill"].tolist() == [pd.NA, True, False, False]
    assert obs["site"].tolist()[1:] == list("bcd")
    assert obs["donor"].tolist() == [1, 1, 2, 2]
    np.testing.assert_array_equal(obs["age"], [np.nan, 10, 20, 20])
    assert pl.get.by_group(ad.AnnData(uns=adata.uns)).obs.columns.tolist() == ["donor", "state", "cells"]


def test_modules_by_group_are_mean_correlations():
    adata = fitted([{(0, 1): (r, 1), (1, 2): (0.2, 1), (3, 4): (0.4, 1), (3, 5): (r, 1)} for r in (0.1, 0.3)], genes=7)
    pl.tl.modules(adata)
    table, modules = pl.get.by_group(adata, "modules"), pl.get.modules(adata)
    assert table.n_vars > 1
    for name, genes in modules.groupby("source")["target"]:
        within = pl.get.correlations(adata, "d1").loc[genes, genes].to_numpy()
        assert table["d1", name].X.item() == pytest.approx((within.sum() - len(genes)) / (within.size - len(genes)))
        assert table.var.loc[name].tolist() == [len(genes), ", ".join(genes[:3])]


def test_a_group_says_nothing_of_a_module_that_it_lacks():
    adata = pl.datasets.simulate(n_groups=2, n_cells=200, n_genes=6)
    rates = np.exp(1 + np.random.default_rng(0).normal(size=(400, 2)).repeat(3, axis=1))
    adata.X = np.random.default_rng(0).poisson(rates * np.repeat([[0, 0, 1, 0, 1, 1], [1] * 6], 200, axis=0))
    with warnings.catch_warnings(action="ignore"):
        pl.tl.simultaneous_networks(adata, "group", size_factors=None, progress=False)
    pl.tl.modules(adata)
    table, module = pl.get.by_group(adata, "modules").to_df(), pl.get.modules(adata).set_index("target")["source"]
    first, last = adata.var_names[0], adata.var_names[4:]
    assert table[module[first]].isna().tolist() == [True, False]
    assert table.loc["g0", module[last[0]]] == pytest.approx(pl.get.correlations(adata, "g0").loc[*last])


def test_a_large_fit_gives_some_correlations_and_says_how_to_ask(monkeypatch):
    adata = fitted(random_groups(0, 2, 12, 0.3), genes=13)
    pl.tl.modules(adata)
    whole, some = pl.get.correlations(adata), ["gene9", "gene1", "gene4"]
    monkeypatch.setattr("plnetworks.get._correlations._MANY", 10)
    monkeypatch.setattr("plnetworks.get._correlations._FEW", 3)
    np.testing.assert_allclose(pl.get.correlations(adata, genes=some), whole.loc[some, some], atol=1e-6)
    assert pl.get.correlations(adata, "d0").shape == (13, 13)
    with pytest.raises(ValueError, match="up to 3 genes, or for one group"):
        pl.get.correlations(adata)
    with pytest.raises(ValueError, match='values="test"'):
        pl.get.by_group(adata, "modules")


def test_the_values_of_a_test_are_its_estimates():
    adata = add_test(fitted())
    table = pl.get.by_group(adata, values="test")
    expected = pl.get.edge_estimates(adata, table.var).pivot(index="group", columns=["source", "target"])["estimate"]
    np.testing.assert_array_equal(table.X, expected)
    pd.testing.assert_series_equal(table.var["pval"], pd.Series([0.6, 0.001, 0.4], table.var_names, name="pval"))


@pytest.mark.parametrize("options", [{"of": "genes"}, {"values": "z"}, {"min_probability": 0.9, "of": "modules"}])
def test_bad_options_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        pl.get.by_group(fitted(), **options)

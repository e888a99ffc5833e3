"""Sizes that come from the counts: weighted totals, and TMM, RLE and CSS."""

from pathlib import Path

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
from plnetworks._input.input import read_input
from plnetworks._input.matrix import tiles
from plnetworks._input.reread import reread_input
from plnetworks._store.fit import KEY, Stored

FORMS = [sparse.csr_matrix, sparse.csc_array, lambda x: da.from_array(x, chunks=(150, 40))]


def independent(seed=0, cells=400, genes=100, level=1):
    """Two donors, one after the other, so that the cells of a fit are in the order of `obs`."""
    rng = np.random.default_rng(seed)
    depth = np.exp(rng.normal(0, 0.3, cells))
    counts = rng.poisson(depth[:, None] * np.exp(rng.normal(level, 0.5, (cells, genes))))
    obs = pd.DataFrame({"donor": np.repeat(["a", "b"], cells // 2), "depth": depth}, index=np.arange(cells).astype(str))
    return ad.AnnData(counts.astype(float), obs=obs, var=pd.DataFrame(index=[f"g{j}" for j in range(genes)]))


def dominated(kind, seed=0):
    adata, rng = independent(seed), np.random.default_rng(seed + 1)
    cells = np.arange(400)[:, None]
    rates = {
        "insulin, in all cells": np.exp(rng.normal(5.5, 0.7, (400, 1))),
        "haemoglobins, in a few cells": (cells % 40 == 0) * [3000, 1500, 1000, 150] + 0.3,
        "immunoglobulins, each in its own clone": (cells % 100 == np.arange(8)) * 800,
    }[kind]
    adata.X[:, -rates.shape[1] :] = rng.poisson(rates * adata.obs[["depth"]].to_numpy())
    return adata, rates.shape[1]


def sizes(data):
    return np.exp(load_all(data).log_offsets[:, 0])


def relative(values):
    return values / np.median(values)


KINDS = ["insulin, in all cells", "haemoglobins, in a few cells", "immunoglobulins, each in its own clone"]


def error(values, adata):
    return np.log(values / adata.obs["depth"].to_numpy())


@settings(max_examples=10)
@given(st.sampled_from(KINDS), st.integers(0, 2**16))
def test_dominant_genes_do_not_sway_the_sizes(kind, seed):
    adata, n = dominated(kind, seed)
    data = read_input(adata, "donor", mask_var=["g0", "g1"])
    best = error(adata.X[:, :-n].sum(axis=1), adata)
    assert np.ptp(error(adata.X.sum(axis=1), adata) - best) > 1
    assert np.ptp(error(sizes(data), adata) - best) < 0.15
    assert not data.notes + data.doubts


def test_the_weights_are_those_of_the_docstring():
    counts = dominated(KINDS[0])[0].X
    mean = counts.mean(0)
    rate_cv2 = (counts.var(0) - mean) / mean**2
    data = read_input(dominated(KINDS[0])[0], "donor")
    np.testing.assert_allclose(sizes(data), relative(counts @ (1 / (1 + (rate_cv2 + 2) * mean))), rtol=1e-6)


@pytest.mark.parametrize("form", FORMS)
def test_sizes_are_the_same_in_every_form_and_order(form, monkeypatch):
    monkeypatch.setattr(tiles, "ENTRIES_IN_MEMORY", 5000)
    adata, _ = dominated(KINDS[1])
    data = read_input(adata, "donor")
    assert_same_input(read_input(ad.AnnData(form(adata.X), obs=adata.obs, var=adata.var), "donor"), data)
    np.testing.assert_array_equal(read_input(adata[::-1, ::-1], "donor").learned["size"][::-1], data.learned["size"])


def test_every_prior_has_the_same_sizes_and_they_survive_a_file(tmp_path):
    adata, _ = dominated(KINDS[0])
    expected = sizes(read_input(adata, "donor"))
    for prior in ("joint", "consensus"):
        pl.tl.simultaneous_networks(adata, "donor", prior=prior, mask_var=adata.var_names[:6], progress=False)
        np.testing.assert_allclose(adata.obs[f"{KEY}_size"], expected)
        stored = Stored(back := ad.read_h5ad(write(adata, tmp_path / "a.h5ad")), KEY)
        data = reread_input(back, stored.params, stored.genes, stored.names, stored.fingerprint)
        np.testing.assert_array_equal(sizes(data), expected)
    pl.tl.simultaneous_networks(adata, "donor", size_factors="depth", mask_var=adata.var_names[:6], progress=False)
    assert list(adata.obs) == ["donor", "depth"]


def test_a_fit_of_format_3_keeps_its_totals_without_the_dominant_genes():
    adata, _ = dominated(KINDS[0])
    rest = adata.X[:, :-1].sum(axis=1)
    data = read_input(adata, "donor", size_factors=rest)
    then = {"size_factors": "total", "sizing": "total", "dominant_genes": ["g99"], "dominant_columns": [99]}
    second = reread_input(adata[:, ::-1], data.params | then, data.genes, data.names, data.fingerprint)
    np.testing.assert_allclose(sizes(second), relative(rest))


@pytest.mark.parametrize(("genes", "doubted"), [(10, True), (50, True), (100, False)])
def test_totals_of_few_genes_are_doubted(genes, doubted):
    adata = independent(genes=genes)
    padded = ad.AnnData(np.pad(adata.X, [(0, 0), (0, 300)]), obs=adata.obs)
    for data in (read_input(adata, "donor"), read_input(padded, "donor")):
        assert ["size_factors=" in doubt for doubt in data.doubts] == [True] * doubted
    assert not read_input(adata, "donor", size_factors="depth").doubts


@pytest.mark.parametrize("name", ["kang2018_ctrl_8donors", "velmeshev2019_astrocytes"])
def test_ordinary_totals_are_not_doubted(name, shared_data):
    adata = ad.read_h5ad(shared_data / f"{name}.h5ad")
    adata = adata[adata.obs["cell_type"] == "CD14+ Monocytes"] if "cell_type" in adata.obs else adata
    for size_factors in ("total", adata.X.sum(axis=1).A1):
        assert not read_input(adata, "donor", mask_var=adata.var_names[:20], size_factors=size_factors).doubts


def test_sizes_hardly_change_without_the_ribosomal_genes(shared_data):
    adata = ad.read_h5ad(shared_data / "kang2018_ctrl_8donors.h5ad")
    adata = adata[adata.obs["cell_type"] == "CD4 T cells"].copy()
    both = adata, adata[:, ~adata.var_names.str.match("RP[LS]")].copy()
    weighted = np.log([read_input(each, "donor", mask_var=["ACTB", "B2M"]).learned["size"] for each in both])
    assert np.diff(weighted, axis=0).std() < np.diff(np.log([each.X.sum(axis=1).A1 for each in both]), axis=0).std() / 2


@pytest.mark.parametrize("name", ["deep", "gappy"])
def test_sizes_agree_with_the_r_packages(name):
    """Each file has 12 samples of simulated counts y, and their sizes from R 4.2.2.

    rle: DESeq2 1.38.3, estimateSizeFactorsForMatrix(y), with type="poscounts" where every gene has a zero ("gappy").
    tmm: edgeR 3.40.2, calcNormFactors(y) * colSums(y).
    css: metagenomeSeq 1.40.0, calcNormFactors(newMRexperiment(y), p=0.5).
    """
    table = pd.read_csv(Path(__file__).with_name(f"r_sizes_{name}.csv"))
    adata = ad.AnnData(table.iloc[:, 3:].to_numpy(), obs={"donor": ["a"] * 12})
    for method in ("rle", "tmm", "CSS"):
        actual = sizes(read_input(adata, "donor", size_factors=method, min_cells=2))
        np.testing.assert_allclose(actual, relative(table[method.lower()]), rtol=2e-7)


def test_rle_is_doubted_by_the_genes_that_it_uses():
    adata = independent(level=3)
    adata.X += 1
    adata.X[np.arange(85), np.arange(85)] = 0
    (doubt,) = read_input(adata, "donor", size_factors="rle").doubts
    assert "rest on just 15 genes" in doubt


@pytest.mark.parametrize("method", ["tmm", "rle"])
def test_genes_may_be_reordered_and_renamed_after_the_fit(method):
    adata = independent(cells=40, level=3)
    data = read_input(adata, "donor", size_factors=method, mask_var=["g1", "g7"])
    moved = adata[:, np.random.default_rng(0).permutation(100)].copy()
    earlier_release = data.params | {"size_genes": None}
    np.testing.assert_allclose(
        sizes(reread_input(moved, earlier_release, data.genes, data.names, data.fingerprint)), sizes(data)
    )
    moved.var["old"], moved.var_names = moved.var_names, moved.var_names + "x"
    second = reread_input(moved[20:], data.params, data.genes, ["b"], data.fingerprint[1:])
    np.testing.assert_allclose(sizes(second), sizes(data)[20:])


def test_tmm_gives_the_depth_that_most_genes_agree_on():
    rng = np.random.default_rng(0)
    adata, depth = independent(cells=60), rng.integers(1, 9, 60)
    adata.X = np.outer(depth, rng.integers(5, 200, 100)).astype(float)
    adata.X[:, :10] *= rng.integers(1, 50, (60, 10))
    np.testing.assert_allclose(
        sizes(read_input(adata, "donor", size_factors="tmm", check_counts=False)), relative(depth)
    )


@pytest.mark.parametrize("method", ["tmm", "rle", "css"])
def test_scaling_methods_in_every_form_and_for_some_groups(method, monkeypatch):
    monkeypatch.setattr(tiles, "ENTRIES_IN_MEMORY", 5000)
    adata = independent(cells=60, level=2.5)
    data = read_input(adata, "donor", size_factors=method)
    assert np.corrcoef(sizes(data), adata.obs["depth"])[0, 1] > 0.9
    assert not data.doubts
    for form in FORMS:
        other = ad.AnnData(form(adata.X), obs=adata.obs, var=adata.var)
        assert_same_input(read_input(other, "donor", size_factors=method), data)
    adata.obs[method] = adata.obs["depth"]
    second = reread_input(adata[30:], data.params, data.genes, ["b"], data.fingerprint[1:])
    np.testing.assert_array_equal(sizes(second), sizes(data)[30:])
    np.testing.assert_allclose(sizes(read_input(adata, "donor", size_factors=method)), adata.obs["depth"])
    assert 'size_factors="total"' in read_input(independent(cells=60, level=-1), "donor", size_factors=method).doubts[0]


@pytest.mark.parametrize("size_factors", ["tmm", "rle", "css", "total_counts"])
def test_any_size_that_rests_on_few_genes_is_doubted(size_factors):
    for genes, doubted in [(10, True), (100, False)]:
        adata = independent(cells=60, genes=genes, level=3)
        adata.obs["total_counts"] = adata.X.sum(axis=1) / 7
        doubts = read_input(adata, "donor", size_factors=size_factors).doubts
        assert ["before the genes were filtered" in doubt for doubt in doubts] == [True] * doubted
        assert not read_input(adata, "donor", size_factors="depth").doubts


def test_given_totals_that_a_gene_dominates_are_used_and_doubted():
    adata, _ = dominated(KINDS[0])
    data = read_input(adata, "donor", size_factors=adata.X.sum(axis=1))
    np.testing.assert_allclose(sizes(data), adata.X.sum(axis=1))
    assert "dominated by 'g99'" in data.doubts[0]

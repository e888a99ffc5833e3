import warnings

import anndata as ad
import numpy as np
import scanpy as sc

import plnetworks as pl


def test_normalising_the_counts_gives_back_what_scanpy_ships():
    adata = pl.datasets.pbmc68k()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        shipped = sc.datasets.pbmc68k_reduced()
    counts = adata.X.toarray()
    assert (counts == counts.round()).all()
    assert list(adata.var_names) == list(shipped.raw.var_names)
    assert list(adata.obs_names) == list(shipped.obs_names)
    normalised = np.log1p(1e4 * counts / adata.obs[["n_counts"]].to_numpy())
    np.testing.assert_allclose(normalised, shipped.raw.X.toarray(), atol=1e-3)
    if "counts" in shipped.layers:
        assert (shipped.layers["counts"] != adata.X).sum() == 0


def test_size_factors_are_the_original_totals(tmp_path):
    pl.datasets.pbmc68k().write_h5ad(tmp_path / "pbmc.h5ad")
    adata = ad.read_h5ad(tmp_path / "pbmc.h5ad")
    assert (adata.obs["n_counts"] > adata.X.sum(axis=1).A1).all()
    np.testing.assert_allclose(adata.obs["size_factor"] * adata.obs["n_counts"].median(), adata.obs["n_counts"])

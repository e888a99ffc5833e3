"""Input as users have it, through the public call."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from inputs import clean, write

import plnetworks as pl


def fitted(adata, groupby="donor", **options):
    pl.tl.simultaneous_networks(adata, groupby, prior="consensus", progress=False, **options)
    return adata


def networks(adata, groups=("d0", "d1", "d2")):
    return np.array([pl.get.precision(adata, group) for group in groups])


def test_every_storage_gives_the_same_networks(tmp_path):
    reference = fitted(clean(), covariates="batch")
    path = write(clean(), tmp_path / "a.h5ad")
    backed = ad.read_h5ad(path, backed="r")
    for adata in [backed[:, :], ad.experimental.read_lazy(path)]:  # test_forms.py compares the arrays of all others
        np.testing.assert_array_equal(networks(fitted(adata, covariates="batch")), networks(reference))
    backed.file.close()


def test_awkward_labels_and_covariates_survive_a_file(tmp_path):
    labels, adata = ["CD4+/CD25 $x$", ".", "é %2F."], clean()
    adata.obs["donor"] = adata.obs["donor"].cat.rename_categories(labels)
    adata.obs["pct mito + 1"] = adata.obs["score"]
    path = write(fitted(adata, covariates="pct mito + 1"), tmp_path / "a.h5ad")
    back = ad.read_h5ad(path)
    np.testing.assert_array_equal(networks(back, labels), networks(fitted(clean(), covariates="score")))
    assert list(pl.get.coefficients(back, ".").columns) == ["Intercept", "pct mito + 1"]


def test_one_warning_names_everything_and_the_rest_is_the_clean_fit():
    adata = clean()
    adata.obs["donor"] = adata.obs["donor"].cat.add_categories("tiny")
    adata.obs.loc[adata.obs_names[:4], "donor"] = [np.nan, "tiny", "tiny", "d0"]
    adata.X[3] = 0
    with pytest.warns(UserWarning, match="(?s)no label.*no counts.*'tiny'.*'age' in every group") as caught:
        fitted(adata, covariates=["age", "score"], size_factors=None, tol=1e-5)
    assert len(caught) == 1
    assert len(adata.uns["simultaneous_networks"]["notes"]) == 4
    np.testing.assert_allclose(
        networks(adata),
        networks(fitted(clean()[4:].copy(), covariates="score", size_factors=None, tol=1e-5)),
        atol=1e-4,
    )
    assert pl.get.coefficients(adata, "d0")["age"].isna().all()


def test_the_genes_named_in_the_warning_are_isolated():
    adata = clean()
    adata.X[:, 1] = 0
    adata.X[adata.obs["donor"] == "d1", 2] = 4
    with pytest.warns(UserWarning, match="(?s)'gene1'.*'gene2' in 'd1'"):
        fitted(adata)
    precision = networks(adata)
    assert (np.count_nonzero(precision[:, 1], axis=1) == 1).all()
    assert np.count_nonzero(precision[1, 2]) == 1
    assert (np.linalg.eigvalsh(precision) > 0).all()


@pytest.mark.parametrize("options", [{"layer": "logged"}, {"covariates": "typo"}, {"size_factors": "score"}])
def test_an_error_leaves_adata_as_it_was(options):
    adata = clean()
    adata.layers["logged"] = np.log1p(adata.X)
    with pytest.raises((KeyError, ValueError)):
        fitted(adata, **options)
    assert not adata.uns
    np.testing.assert_array_equal(adata.X, clean().X)
    pd.testing.assert_frame_equal(adata.obs, clean().obs)
    pd.testing.assert_frame_equal(adata.var, clean().var)

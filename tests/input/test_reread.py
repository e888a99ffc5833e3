import anndata as ad
import numpy as np
import pytest
from inputs import assert_same_input, clean, load_all, write
from scipy import sparse

from plnetworks._input.fingerprint import hash_column, hash_groups, hash_rows
from plnetworks._input.input import read_input, reread_input

GENES = ["gene1", "gene2", "gene6"]


def again(adata, data, **options):
    return reread_input(adata, data.params, data.genes, data.names, data.fingerprint, **options)


@pytest.mark.parametrize("suffix", ["h5ad", "zarr"])
@pytest.mark.parametrize(
    "options",
    [
        {"covariates": [], "size_factors": None},
        {"covariates": "~ batch * scale(score)", "share_within": "sex", "layer": "copy"},
        {"covariates": ["batch"], "size_factors": "depth", "use_raw": True},
        {"log_offsets": "offsets", "min_cells": 5},
    ],
)
def test_after_a_trip_through_a_file(options, suffix, tmp_path):
    adata = clean()
    adata.X[0] = 0
    adata.obs["number"] = adata.obs["donor"].cat.codes
    adata.layers["copy"], adata.layers["offsets"], adata.raw = adata.X, np.log1p(adata.X), adata.copy()
    data = read_input(adata, ["number", "sex"], mask_var=GENES, **options)
    adata.uns["fit"] = {
        "params": data.params,
        "genes": list(data.genes),
        "names": data.names,
        "fingerprint": data.fingerprint,
    }
    path = write(adata, tmp_path / f"a.{suffix}")
    back = ad.read_zarr(path) if suffix == "zarr" else ad.read_h5ad(path)
    assert_same_input(reread_input(back, **back.uns["fit"]), data)


def test_harmless_changes():
    adata = clean()
    data = read_input(adata, "donor", mask_var=GENES, covariates="batch")
    other = adata[:, ::-1].copy()
    other.X = sparse.csc_matrix(other.X.astype(np.int32))
    for column in ("donor", "batch"):
        other.obs[column] = other.obs[column].cat.reorder_categories(other.obs[column].cat.categories[::-1])
    assert_same_input(again(other, data), data)
    assert again(adata[::-1], data).names == data.names


def test_some_of_the_groups():
    adata = clean()
    data = read_input(adata, "donor", covariates="batch")
    some = reread_input(
        adata[adata.obs["donor"] != "d0"], data.params, data.genes, data.names[1:], data.fingerprint[1:]
    )
    for field in ("counts", "log_offsets", "design"):
        np.testing.assert_array_equal(getattr(load_all(some), field), getattr(data.load(np.array([1, 2])), field))


def test_changes_that_matter():
    adata = clean()
    data = read_input(adata, "donor", mask_var=GENES, covariates="score")
    donor = adata.obs["donor"].iloc[0]
    recounted, swapped, rescored = adata.copy(), adata.copy(), adata.copy()
    recounted.X[0, 0] += 1
    swapped.X[:, [1, 2]] = swapped.X[:, [2, 1]]
    rescored.obs.loc["cell0", "score"] = 9
    for other, error, message in [
        (recounted, ValueError, f"no longer match the fit, in '{donor}'\\. .*fit the networks again"),
        (rescored, ValueError, f"no longer match the fit, in '{donor}'\\."),
        (adata[1:], ValueError, f"no longer match the fit, in '{donor}'\\."),
        (swapped, ValueError, "no longer match the fit, in 'd0', 'd1', 'd2'"),
        (adata[:30], ValueError, "no longer match the fit: too few cells"),
        (adata[adata.obs["donor"] != "d1"], ValueError, "no cells of 'd1'"),
        (adata[:, GENES], ValueError, "totals over 8 genes, and adata.X now has 3"),
        (adata[:, 2:], KeyError, "no gene 'gene1'.*fit the networks again"),
    ]:
        with pytest.raises(error, match=message):
            again(other, data)


@pytest.mark.parametrize(("option", "shape"), [("size_factors", 150), ("log_offsets", (150, 8))])
def test_arrays_are_not_stored_and_must_be_passed_again(option, shape):
    adata, values = clean(), np.random.default_rng(0).uniform(1, 2, shape)
    data = read_input(adata, "donor", **{option: values})
    assert all(np.size(value) == 1 for value in data.params.values())
    assert_same_input(again(adata, data, **{option: values}), data)
    with pytest.raises(ValueError, match=f"Pass the same {option}="):
        again(adata, data)
    with pytest.raises(ValueError, match="no longer match"):
        again(adata, data, **{option: values[::-1]})
    with pytest.raises(ValueError, match=f"used no {option}"):
        again(adata, read_input(adata, "donor", size_factors=None), **{option: values})


def test_stored_fingerprints_keep_their_meaning():
    def splitmix(x):
        x = (x + 0x9E3779B97F4A7C15) % 2**64
        x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        x = (x ^ x >> 27) * 0x94D049BB133111EB % 2**64
        return x ^ x >> 31

    one, two = 0x3F800000, 0x40000000
    row = (one * (splitmix(0) | 1) + two * (splitmix(1) | 1)) % 2**64
    parts = [hash_rows(np.array([[1, 2]]), np.arange(2)), hash_column(np.array([2.0]))]
    assert hash_groups(parts, np.array([1])).tolist() == [splitmix(splitmix(row) ^ two)]

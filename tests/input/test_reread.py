import anndata as ad
import numpy as np
import pytest
from inputs import assert_same_input, clean, load_all, write
from scipy import sparse

from plnetworks._input.design.groups import group_values
from plnetworks._input.input import read_input
from plnetworks._input.matrix.fingerprint import hash_column, hash_groups, hash_rows
from plnetworks._input.reread import reread_input

GENES = ["gene1", "gene2", "gene6"]


def read(adata, *args, **options):
    """As a fit does, leave in `obs` what was learned of the cells."""
    data = read_input(adata, *args, **options)
    adata.obs = adata.obs.assign(**{f"fit_{name}": values for name, values in data.learned.items()})
    data.params["obs_prefix"] = "fit_"
    return data


def again(adata, data, **options):
    return reread_input(adata, data.params, data.genes, data.names, data.fingerprint, **options)


@pytest.mark.parametrize(
    ("options", "suffix"),
    [
        ({"covariates": [], "size_factors": None}, "h5ad"),
        ({"covariates": "~ batch * scale(score)", "share_within": "sex", "layer": "copy"}, "zarr"),
        ({"covariates": ["batch"], "size_factors": "depth", "use_raw": True}, "h5ad"),
        ({"log_offsets": "offsets", "min_cells": 5}, "h5ad"),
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
    data = read(adata, "donor", covariates="batch")
    some = reread_input(
        adata[adata.obs["donor"] != "d0"], data.params, data.genes, data.names[1:], data.fingerprint[1:]
    )
    for field in ("counts", "log_offsets", "design"):
        np.testing.assert_array_equal(getattr(load_all(some), field), getattr(data.load(np.array([1, 2])), field))


def test_changes_that_matter():
    adata = clean()
    data = read(adata, "donor", mask_var=GENES, covariates="score")
    donor = adata.obs["donor"].iloc[0]
    recounted, swapped, rescored = adata.copy(), adata.copy(), adata.copy()
    recounted.X[0, 1] += 1
    swapped.X[:, [1, 2]] = swapped.X[:, [2, 1]]
    rescored.obs.loc["cell0", "score"] = 9
    for other, error, message in [
        (recounted, ValueError, f"no longer match the fit, in '{donor}'\\. .*fit the networks again"),
        (rescored, ValueError, f"no longer match the fit, in '{donor}'\\."),
        (adata[1:], ValueError, f"no longer match the fit, in '{donor}'\\."),
        (swapped, ValueError, "no longer match the fit, in 'd0', 'd1', 'd2'"),
        (adata[:30], ValueError, "no longer match the fit: too few cells"),
        (adata[adata.obs["donor"] != "d1"], ValueError, "no cells of 'd1'"),
        (ad.AnnData(adata[:, GENES].X, obs=clean().obs, var=adata[:, GENES].var), ValueError, "obs lacks 'fit_size'"),
        (adata[:, 2:], KeyError, "no gene 'gene1'.*fit the networks again"),
    ]:
        with pytest.raises(error, match=message):
            again(other, data)


def test_the_sizes_in_obs_outlast_a_filter_on_genes():
    adata = clean()
    data = read(adata, "donor", mask_var=GENES)
    assert_same_input(again(adata[:, GENES], data), data)
    with pytest.warns(UserWarning, match="size_factors has no effect"):
        assert_same_input(again(adata[:, GENES], data, size_factors="depth"), data)


def test_sizes_that_obs_has_lost_are_learned_again_from_all_groups():
    data = read(clean(), "donor")
    some = reread_input(clean(), data.params, data.genes, data.names[1:], data.fingerprint[1:])
    np.testing.assert_array_equal(load_all(some).log_offsets, data.load(np.array([1, 2])).log_offsets)


@pytest.mark.parametrize(("option", "shape"), [("size_factors", 150), ("log_offsets", (150, 8))])
def test_arrays_are_not_stored_and_must_be_passed_again(option, shape):
    adata, values = clean(), np.random.default_rng(0).uniform(1, 2, shape)
    data = read_input(adata, "donor", **{option: values})
    assert all(np.size(value) < 150 for value in data.params.values())
    assert_same_input(again(adata, data, **{option: values}), data)
    with pytest.raises(ValueError, match=f"Pass the same {option}="):
        again(adata, data)
    with pytest.raises(ValueError, match="no longer match"):
        again(adata, data, **{option: values[::-1]})
    with pytest.raises(ValueError, match=f"used no {option}"):
        again(adata, read_input(adata, "donor", size_factors=None), **{option: values})


@pytest.mark.parametrize("check_counts", [True, False])
def test_counts_are_found_wherever_they_have_moved(check_counts):
    adata = clean()
    data, counts = read_input(adata, "donor", mask_var=GENES, check_counts=check_counts), adata.X
    adata.X = np.log1p(counts)
    adata.layers["spliced"], adata.layers["text"] = counts // 2, counts.astype(str)
    with pytest.raises(ValueError, match="no longer match the fit"):
        again(adata, data)
    adata.raw = clean()
    assert_same_input(again(adata[:, 3:], data), data)
    adata.raw, adata.layers["umis"] = None, sparse.csr_matrix(counts)
    assert_same_input(again(adata, data), data)
    assert_same_input(again(adata, data, layer="umis"), data)
    with pytest.raises(ValueError, match="no longer match the fit"):
        again(adata, data, layer="spliced")
    from_layer = read_input(adata, "donor", mask_var=GENES, layer="umis")
    assert_same_input(again(clean(), from_layer), data)


def test_counts_that_are_gone_can_be_put_back():
    adata = clean()
    data = read_input(adata, "donor")
    adata.X = np.log1p(adata.X)
    with pytest.raises(ValueError, match=r'no longer in adata.X.*adata.layers\["counts"\] = counts'):
        again(adata, data)
    adata.layers["counts"] = clean().X
    assert_same_input(again(adata, data), data)


@pytest.mark.parametrize("labels", [["A", "B", "C"], ["d1", "d2", "d0"], [3, 2, 1], ["d0", "x", "d1"]])
def test_renamed_groups_are_known_by_their_cells(labels):
    adata = clean()
    data = read_input(adata, "donor")
    adata.obs["donor"] = adata.obs["donor"].cat.rename_categories(labels)
    assert_same_input(again(adata, data), data)
    assert group_values(adata[::-1], data.params, data.names, "age").to_dict() == {"d0": 30, "d1": 37, "d2": 44}


def test_groups_that_cannot_be_known_again_are_diagnosed():
    adata = clean()
    data = read_input(adata, "donor")
    adata.obs["donor"] = adata.obs["donor"].cat.rename_categories(list("ABC"))
    adata.obs_names += "-1"
    with pytest.raises(ValueError, match="labels in 'donor' were changed"):
        group_values(adata, data.params, data.names, "age")
    adata.obs = adata.obs.rename(columns={"donor": "patient"})
    with pytest.raises(KeyError, match=r"no column 'donor'.*put it back"):
        again(adata, data)


def test_renamed_genes_are_found_by_position_or_in_a_column():
    adata = clean()
    data = read(adata, "donor", mask_var=GENES)
    old, adata.var_names = adata.var_names, adata.var_names.str.upper()
    assert_same_input(again(adata, data), data)
    with pytest.raises(ValueError, match="renamed, and reordered too"):
        again(adata[:, ::-1], data)
    adata.var["id"] = old
    assert_same_input(again(adata[:, ::-1], data), data)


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

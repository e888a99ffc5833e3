import dask.array as da
import numpy as np
import pandas as pd
import pytest
from inputs import assert_same_input, clean, load_all, read_cells
from scipy import sparse

from plnetworks._input.input import read_input

GENES = ["gene2", "gene5"]
ORDER = np.argsort(clean().obs["donor"].cat.codes.to_numpy(), kind="stable")


def test_given_size_factors_are_logged_as_they_are():
    adata = clean()
    depth = adata.obs["depth"]
    for given in ["depth", depth.to_numpy(), list(depth), depth.iloc[::-1], depth.astype("Float64"), depth.to_frame()]:
        np.testing.assert_array_equal(
            read_cells(adata, size_factors=given).log_offsets[:, 0], np.log(depth.to_numpy()[ORDER])
        )
    np.testing.assert_array_equal(read_cells(adata, size_factors=None).log_offsets, np.zeros((150, 1)), strict=True)


def test_an_empty_cell_stays_only_with_a_positive_size_factor():
    adata = clean()
    adata.X[:3] = 0
    adata.obs.loc[["cell0", "cell1"], "depth"] = [0, np.nan]
    data = read_input(adata, "donor", size_factors="depth")
    assert data.n_cells.sum() == 148
    assert [note[:12] for note in data.notes] == ["Left out 2 c", "Kept 1 cell "]
    assert read_input(adata, "donor", size_factors=None).n_cells.sum() == 147


def test_bad_size_factors():
    adata = clean()
    depth, totals, first = adata.obs["depth"].to_numpy(), adata.X.sum(axis=1), np.arange(150) == 0
    for given, error, message in [
        (np.where(first, np.nan, depth), ValueError, "NaN or infinite for 1 of"),
        (np.where(first, np.inf, depth), ValueError, "NaN or infinite for 1 of"),
        (pd.Series(depth, dtype="Float64").mask(first), ValueError, "NaN or infinite for 1 of"),
        (np.where(first, 0, depth), ValueError, "zero for 1 of"),
        (np.log(depth), ValueError, "negative.*already logged"),
        (np.log1p(totals).astype(np.float32), ValueError, "already logged"),
        (np.log10(totals), ValueError, "already logged"),
        (depth[1:], ValueError, "150 cells"),
        (adata.X, ValueError, "use log_offsets"),
        ("batch", TypeError, "must hold numbers"),
        ("dept", KeyError, "Did you mean 'depth'"),
    ]:
        with pytest.raises(error, match=message):
            read_input(adata, "donor", size_factors=given)


def test_every_form_of_log_offsets():
    adata = clean()
    offsets = np.random.default_rng(0).normal(size=adata.shape)
    adata.layers["offsets"] = offsets
    expected = read_input(adata, "donor", mask_var=GENES, log_offsets="offsets")
    np.testing.assert_array_equal(load_all(expected).log_offsets, offsets[ORDER][:, [2, 5]], strict=True)
    frame = pd.DataFrame(offsets, index=adata.obs_names, columns=adata.var_names)
    forms = [offsets, offsets[:, [2, 5]], offsets.tolist(), sparse.csc_matrix(offsets), da.from_array(offsets, (40, 3))]
    for given in [*forms, frame.iloc[::-1, ::-1], frame[GENES[::-1]]]:
        assert_same_input(read_input(adata, "donor", mask_var=GENES, log_offsets=given), expected)
    adata.raw = adata.copy()
    assert_same_input(
        read_input(adata[:, [5, 2]], "donor", use_raw=True, mask_var=GENES, log_offsets="offsets"), expected
    )


def test_bad_log_offsets():
    adata = clean()
    zeros = np.zeros(adata.shape)
    for options, error, message in [
        ({"log_offsets": zeros, "size_factors": "depth"}, ValueError, "only one"),
        ({"log_offsets": zeros[:, 0]}, ValueError, "use size_factors"),
        ({"log_offsets": zeros.T}, ValueError, r"must be cells x genes: \(150, 8\)"),
        ({"log_offsets": zeros - np.inf}, ValueError, "NaN or infinite"),
        ({"log_offsets": zeros + np.nan}, ValueError, "NaN or infinite"),
        ({"log_offsets": zeros + 2500}, ValueError, "np.log"),
        ({"log_offsets": zeros.astype(str)}, TypeError, "numbers"),
        ({"log_offsets": "offsets"}, KeyError, "no layer"),
    ]:
        with pytest.raises(error, match=message):
            read_input(adata, "donor", **options)


def test_offsets_that_are_not_used_may_be_anything():
    adata = clean()
    adata.obs.loc["cell0", "donor"] = np.nan
    offsets = np.zeros(adata.shape)
    offsets[0] = offsets[:, 0] = np.nan
    assert not read_cells(adata, mask_var=GENES, log_offsets=offsets).log_offsets.any()

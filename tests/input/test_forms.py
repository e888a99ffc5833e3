"""Every way to store the same counts gives the same cells."""

import tracemalloc
import warnings

import anndata as ad
import dask.array as da
import h5py
import numpy as np
import pandas as pd
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st
from inputs import assert_same_input, clean, load_all, read_cells, write
from scipy import sparse

from plnetworks._input.input import read_input
from plnetworks._input.matrix import tiles

GENES = ["gene1", "gene2", "gene4", "gene7"]


@pytest.fixture(autouse=True)
def _small_tiles(monkeypatch):
    monkeypatch.setattr(tiles, "ENTRIES_IN_MEMORY", 200)
    monkeypatch.setattr(tiles, "ENTRIES_ON_DISK", 100)


def with_flat_genes():
    adata = clean()
    adata.X[adata.obs["donor"] == "d1", 2] = 3
    adata.X[:, 4] = 0
    adata.X[5] = 0
    return adata


def check(adata, reference, **options):
    actual, expected = (
        read_input(adata, "donor", mask_var=GENES, **options),
        read_input(reference, "donor", mask_var=GENES),
    )
    assert_same_input(actual, expected)
    assert actual.notes == expected.notes


def untidy(counts, layout):
    """Unsorted indices, explicit zeros, and each entry split in two."""
    lines = counts if layout is sparse.csr_matrix else counts.T
    n, m = lines.shape
    data = np.hstack([lines // 2, lines - lines // 2])[:, ::-1].ravel()
    return layout((data, np.tile(np.arange(m)[::-1], 2 * n), np.arange(n + 1) * 2 * m), shape=counts.shape)


FORMS = {
    "fortran": np.asfortranarray,
    "strided": lambda x: np.repeat(x, 2, axis=1)[:, ::2],
    "negative zero": lambda x: np.where(x == 0, -0.0, x),
    "big-endian": lambda x: x.astype(">i4"),
    "csr_matrix": sparse.csr_matrix,
    "csc_matrix": sparse.csc_matrix,
    "csr_array": sparse.csr_array,
    "csc_array": sparse.csc_array,
    "untidy csr": lambda x: untidy(x, sparse.csr_matrix),
    "untidy csc": lambda x: untidy(x, sparse.csc_matrix),
    "dask": lambda x: da.from_array(x, chunks=(40, 3)),
    "dask, empty chunks": lambda x: da.from_array(x, chunks=((30, 0, len(x) - 30), (1, 0, x.shape[1] - 1))),
    "dask csr": lambda x: da.from_array(x, chunks=(11, -1)).map_blocks(sparse.csr_matrix),
    "dask csc": lambda x: da.from_array(x, chunks=(-1, 3)).map_blocks(sparse.csc_matrix),
}


def test_cells_are_the_counts_in_group_order():
    adata = clean()
    cells = read_cells(adata, mask_var=GENES, size_factors=adata.X.sum(axis=1) / np.median(adata.X.sum(axis=1)))
    order = np.argsort(adata.obs["donor"].cat.codes.to_numpy(), kind="stable")
    totals = adata.X.sum(axis=1)
    np.testing.assert_array_equal(cells.counts, adata[order, GENES].X.astype(np.float32), strict=True)
    np.testing.assert_allclose(cells.log_offsets, np.log(totals / np.median(totals))[order, None])
    np.testing.assert_array_equal(cells.design, np.ones((150, 1)))
    assert cells.n_cells.tolist() == [50, 50, 50]


def test_some_groups_are_those_rows_of_all():
    data = read_input(clean(), "donor", covariates="score")
    whole, some = load_all(data), data.load(np.array([0, 2]))
    assert (some.groups.tolist(), some.names) == ([0, 2], ["d0", "d2"])
    for field in ("counts", "log_offsets", "design"):
        np.testing.assert_array_equal(getattr(some, field), np.delete(getattr(whole, field), whole.rows(1), axis=0))


@pytest.mark.parametrize("form", FORMS)
def test_matrix_forms(form):
    reference = with_flat_genes()
    check(ad.AnnData(FORMS[form](reference.X), obs=reference.obs, var=reference.var), reference)


@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f2", "f4", "g"])
def test_any_type_and_no_overflow_in_totals(dtype):
    reference = clean()
    reference.X[:, ::2] += 20
    reference.X[0] = 120
    for form in [np.asarray] if dtype == "f2" else [np.asarray, sparse.csr_matrix, sparse.csc_matrix]:
        check(ad.AnnData(form(reference.X.astype(dtype)), obs=reference.obs, var=reference.var), reference)


def test_huge_counts_read_the_same_in_every_type():
    reference = clean()
    reference.X[3, 1], reference.X[4, 0] = 1e13 + 1, 1e9 + 1
    for dtype in (np.int64, np.float32):
        check(ad.AnnData(sparse.csr_matrix(reference.X.astype(dtype)), obs=reference.obs, var=reference.var), reference)
    assert read_cells(reference).counts.max() == pytest.approx(1e13)


@pytest.mark.parametrize("layout", [sparse.csr_matrix, sparse.csc_matrix])
def test_an_untidy_matrix_is_left_as_it_was(layout):
    adata = clean(n_genes=501)
    adata.X = untidy(adata.X.astype(np.int16), layout)
    before = [part.copy() for part in (adata.X.data, adata.X.indices, adata.X.indptr)]
    read_cells(adata)
    for part, copy in zip((adata.X.data, adata.X.indices, adata.X.indptr), before, strict=True):
        np.testing.assert_array_equal(part, copy)


def test_layer():
    reference = clean()
    adata = ad.AnnData(np.log1p(reference.X), obs=reference.obs, var=reference.var, layers={"counts": reference.X})
    check(adata, reference, layer="counts")
    adata.X = None
    check(adata, reference, layer="counts")
    with pytest.raises(ValueError, match=r'adata.X is empty.*layer="counts"'):
        read_input(adata, "donor")


def test_raw_has_its_own_genes_and_totals():
    reference = clean()
    adata = reference.copy()
    adata.raw = reference
    adata = adata[:, ["gene5", "gene1"]].copy()
    adata.X = np.log1p(adata.X)
    check(adata, reference, use_raw=True)
    check(adata[10:], reference[10:].copy(), use_raw=True)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, sparse.csc_array])
def test_view(form):
    parent = clean()
    parent.X = form(parent.X)
    view = parent[np.arange(149, 20, -1), [7, 1, 2, 3, 4]]
    check(view, view.copy())
    assert view.is_view


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
def test_backed_and_its_views(form, tmp_path):
    reference = with_flat_genes()
    reference.X = form(reference.X)
    reference.raw = reference.copy()
    backed = ad.read_h5ad(write(reference, tmp_path / "a.h5ad"), backed="r")
    try:
        check(backed, reference)
        check(backed, reference, use_raw=True)
        cells = np.random.default_rng(0).integers(150, size=140)
        for index in [(cells, [7, 1, 2, 3, 4]), (slice(20, None), slice(1, None)), reference.obs["donor"] != "d0"]:
            with warnings.catch_warnings(action="ignore"):  # the cells drawn twice
                view, copy = backed[index], reference[index].copy()
            check(view, copy)
            check(view, copy.raw.to_adata() if copy.obs_names.is_unique else reference[cells], use_raw=True)
    finally:
        backed.file.close()


@pytest.mark.parametrize("suffix", ["h5ad", "zarr"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
def test_opened_lazily(form, suffix, tmp_path):
    reference = with_flat_genes()
    reference.X = form(reference.X)
    reference.var["network_gene"] = reference.var_names.isin(GENES)
    path = write(reference, tmp_path / f"a.{suffix}")
    store = zarr.open_group(path, mode="r") if suffix == "zarr" else h5py.File(path)
    options = {"covariates": ["batch", "score"], "size_factors": "depth", "share_within": "sex"}
    expected = read_input(reference, "donor", **options)
    assert_same_input(read_input(ad.experimental.read_lazy(store), "donor", **options), expected)
    on_disk = store["X"] if form is np.asarray else ad.io.sparse_dataset(store["X"])
    assert_same_input(
        read_input(ad.AnnData(on_disk, obs=reference.obs, var=reference.var), "donor", **options), expected
    )


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_small_lazy_chunks_are_read_together(form, tmp_path):
    reference = with_flat_genes()
    reference.X = form(reference.X)
    with h5py.File(write(reference, tmp_path / "a.h5ad")) as file:
        counts = ad.experimental.read_elem_lazy(file["X"], chunks=(4, 8))
    assert len(tiles.cut(counts)) == 13
    check(ad.AnnData(counts, obs=reference.obs, var=reference.var), reference)


def test_duplicate_cells_and_duplicate_genes_outside_the_choice():
    adata = clean()
    with warnings.catch_warnings(action="ignore"):
        adata.obs_names = ["same"] * 150
        adata.var_names = ["twin", "gene1", "gene2", "twin", "gene4", "twin", "gene6", "gene7"]
    options = {"covariates": "~ batch + score", "size_factors": "depth", "share_within": "sex", "mask_var": GENES}
    assert_same_input(read_input(adata, "donor", **options), read_input(clean(), "donor", **options))


@pytest.mark.parametrize("layout", [sparse.csr_matrix, sparse.csc_matrix])
def test_only_the_chosen_genes_are_made_dense(layout, monkeypatch):
    monkeypatch.undo()
    n, p = 2000, 20_000
    counts = sparse.coo_matrix(
        (np.ones(200_000), np.random.default_rng(0).integers([[n], [p]], size=(2, 200_000))), (n, p)
    )
    adata = ad.AnnData(layout(counts), obs=pd.DataFrame({"donor": np.arange(n) % 2}, index=np.arange(n).astype(str)))
    tracemalloc.start()
    cells = read_cells(adata)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert cells.counts.shape == (n, 300)
    assert peak < n * p * 4 / 8


@given(st.integers(0, 2**16), st.sampled_from(sorted(FORMS)), st.integers(2, 12), st.integers(1, 4))
def test_fingerprint_ignores_cell_order_and_storage_but_sees_one_count(seed, form, n_genes, n_groups):
    rng, adata = np.random.default_rng(seed), clean(100, n_genes, n_groups, seed)
    options = {"covariates": ["batch", "score"], "size_factors": "depth"}
    expected = read_input(adata, "donor", **options).fingerprint
    other = adata[rng.permutation(100)].copy()
    stored = ad.AnnData(FORMS[form](other.X), obs=other.obs, var=other.var)
    np.testing.assert_array_equal(read_input(stored, "donor", **options).fingerprint, expected)
    other.X[0, rng.integers(n_genes)] += 1
    changed = read_input(other, "donor", **options).fingerprint != expected
    assert np.flatnonzero(changed).tolist() == [other.obs["donor"].cat.codes.iloc[0]]

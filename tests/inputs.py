"""A small data set in its clean form, and ways to compare what is read from it."""

import warnings

import anndata as ad
import numpy as np
import pandas as pd

from plnetworks._input.input import read_input


def clean(n_cells=150, n_genes=8, n_groups=3, seed=0):
    """Dense float counts with unsorted groups, and nothing to warn about."""
    rng = np.random.default_rng(seed)
    shared = rng.normal(0, 0.5, (n_cells, n_genes))
    counts = rng.poisson(np.exp(0.8 + shared + np.roll(shared, 1, axis=1))).clip(max=100)
    counts[:, 0] += counts.sum(axis=1) == 0
    donor = rng.permutation(n_cells) % n_groups
    obs = pd.DataFrame(
        {
            "donor": pd.Categorical.from_codes(donor, [f"d{k}" for k in range(n_groups)]),
            "batch": pd.Categorical(rng.choice(["a", "b", "c"], n_cells)),
            "sex": pd.Categorical(np.where(donor % 2, "m", "f")),
            "age": 30.0 + 7 * donor,
            "score": rng.normal(size=n_cells),
            "depth": rng.uniform(0.5, 2, n_cells),
        },
        index=[f"cell{i}" for i in range(n_cells)],
    )
    return ad.AnnData(counts.astype(float), obs=obs, var=pd.DataFrame(index=[f"gene{j}" for j in range(n_genes)]))


def load_all(data):
    return data.load(np.arange(len(data.names)))


def read_cells(adata, groupby="donor", **options):
    return load_all(read_input(adata, groupby, **options))


def assert_same_cells(actual, expected):
    assert list(actual.names) == list(expected.names)
    for field in ("groups", "n_cells", "counts", "log_offsets", "design"):
        values = getattr(actual, field)
        assert type(values) is np.ndarray
        assert values.flags.c_contiguous
        np.testing.assert_array_equal(values, getattr(expected, field), strict=True)


def assert_same_input(actual, expected):
    assert list(actual.genes) == list(expected.genes)
    assert actual.terms == expected.terms
    np.testing.assert_array_equal(actual.pools, expected.pools)
    np.testing.assert_array_equal(actual.fingerprint, expected.fingerprint)
    assert_same_cells(load_all(actual), load_all(expected))


def write(adata, path):
    """Save as h5ad or zarr, by the suffix."""
    # anndata and zarr announce changes to their formats, which are no concern of these tests.
    with warnings.catch_warnings(action="ignore"), ad.settings.override(allow_write_nullable_strings=True):
        (adata.write_zarr if path.suffix == ".zarr" else adata.write_h5ad)(path)
    return path

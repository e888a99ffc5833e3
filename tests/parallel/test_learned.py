"""Sizes, populations and strays, when only the workers read the counts."""

import anndata as ad
import numpy as np
import pandas as pd
from inputs import write

from plnetworks._input.input import read_input


def test_workers_find_what_is_found_here(client, tmp_path):
    rng, kind = np.random.default_rng(0), np.repeat([0, 1, 2], [350, 238, 12])
    counts = rng.poisson(np.exp(rng.normal(1, 0.7, (3, 80)))[kind])
    adata = ad.AnnData(counts, obs=pd.DataFrame({"donor": np.arange(600) % 2}).rename(index=str))
    lazy = ad.experimental.read_lazy(write(adata, tmp_path / "a.zarr"))
    there = pd.DataFrame(read_input(lazy, "donor", populations="auto", client=client).learned)
    pd.testing.assert_frame_equal(there, pd.DataFrame(read_input(adata, "donor", populations="auto").learned))
    np.testing.assert_array_equal(there["population"].cat.codes, np.where(kind < 2, kind, -1))

"""The number along which networks vary, as input."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from inputs import assert_same_input, clean, load_all

import plnetworks as pl
from plnetworks._input.input import read_input
from plnetworks._input.reread import reread_input
from plnetworks._input.subsample import halves


def timed(n_cells=900):
    adata = clean(n_cells)
    adata.obs["t"] = np.random.default_rng(0).uniform(2, 12, n_cells)
    return adata


def test_the_number_follows_its_cells_and_unplaced_cells_are_left_out():
    adata = timed()
    adata.obs.loc[["cell0", "cell1"], "t"] = [np.inf, np.nan]
    data, t = read_input(adata, "donor", along="t", size_factors="depth"), adata.obs["t"].to_numpy()
    assert "Left out 2 cells with no finite value of 't'." in data.remarks
    assert not data.notes
    low, high = data.params["along_range"]
    assert (low, high) == (t[2:].min(), t[2:].max())
    for part in (data, *halves(data, np.random.default_rng(0))):
        np.testing.assert_allclose(low + load_all(part).along * (high - low), t[part.load.rows])
    cells = load_all(data)
    np.testing.assert_array_equal(cells.take(cells.along > 0.5).along, cells.along[cells.along > 0.5])
    some = reread_input(adata[adata.obs["donor"] == "d2"], data.params, data.genes, ["d2"], data.fingerprint[2:])
    np.testing.assert_array_equal(load_all(some).design, cells.design[cells.rows(2)])
    assert_same_input(reread_input(adata, data.params, data.genes, data.names, data.fingerprint), data)
    adata.obs["t"] += 0.01
    with pytest.raises(ValueError, match="no longer match"):
        reread_input(adata, data.params, data.genes, data.names, data.fingerprint)


def test_the_terms_span_a_cubic_and_stay_well_conditioned_in_small_and_partial_groups():
    adata = timed()
    donor, t = adata.obs["donor"], adata.obs["t"]
    adata = adata[(donor == "d0") | ((donor == "d1") & (t > 8)) | ((donor == "d2") & (np.arange(900) < 90))]
    cells = load_all(read_input(adata, "donor", along="t"))
    whole, partial, small = (design[:, design.any(0)] for design in np.split(cells.design, cells.n_cells.cumsum()[:-1]))
    cubic = np.polyval([9, -14, 6, 1], cells.along[cells.rows(0)])
    np.testing.assert_allclose(whole @ np.linalg.lstsq(whole, cubic)[0], cubic)
    assert 1 < small.shape[1] < partial.shape[1] < whole.shape[1] == 7
    assert max(map(np.linalg.cond, (whole, partial, small))) < 100


def test_a_trajectory_with_a_gap_is_neither_cut_nor_trimmed():
    rng, t = np.random.default_rng(0), np.r_[np.linspace(0, 0.3, 300), np.linspace(0.7, 1, 600)]
    counts = rng.poisson(
        np.exp(rng.normal(1 + np.sin(np.outer(t, rng.uniform(2, 6, 80)) + rng.uniform(0, 6, 80)), 0.3))
    )
    adata = ad.AnnData(counts, obs=pd.DataFrame({"donor": np.arange(900) % 3, "t": t}).rename(index=str))
    assert "population" in read_input(adata, "donor", size_factors=None, populations="auto").learned
    assert not read_input(adata, "donor", size_factors=None, populations="auto", along="t").learned


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"along": "typo"}, KeyError, "no column 'typo'"),
        ({"along": "batch"}, TypeError, "takes numbers.*'batch'.*groupby"),
        ({"along": "age"}, ValueError, "'age'. has one value in each group.*differential_edges"),
        ({"along": "day"}, ValueError, "only 4 different.*groupby"),
        ({"along": "t", "covariates": "~ t + batch"}, ValueError, "Take it out of covariates"),
        ({"along": "t", "prior": "joint"}, ValueError, "cannot use along"),
    ],
)
def test_what_is_no_such_number_is_refused(options, error, message):
    adata = timed(150)
    adata.obs["day"] = np.arange(150) % 4
    with pytest.raises(error, match=message):
        pl.tl.simultaneous_networks(adata, "donor", **options)
    assert not adata.uns

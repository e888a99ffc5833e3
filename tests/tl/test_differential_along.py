"""The tests along a number that each cell has."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from cluster_tasks import loopback_client
from programmes import GENES, SETS, fitted

import plnetworks as pl

TWO = {name: SETS[name] for name in ("first", "second")}


@pytest.fixture(scope="module")
def original():
    """In the ill, the first programme's correlation rises by 0.6. In all, the second's level rises by 2 doublings."""
    rng, donor = np.random.default_rng(0), np.arange(4800) % 8
    t, ill = rng.random(4800), donor % 2 == 1
    share = np.column_stack([0.1 + 0.6 * t * ill, np.full(4800, 0.5), 0 * t]).repeat(6, axis=1)
    latent = np.sqrt(share) * rng.normal(size=(4800, 3)).repeat(6, axis=1)
    latent += np.sqrt(1 - share) * rng.normal(size=share.shape)
    counts = rng.poisson(np.exp(1 + 0.6 * latent + np.outer(t, np.repeat([0, np.log(4), 0], 6))))
    obs = pd.DataFrame({"sample": donor.astype(str), "ill": ill, "t": 10 + 2 * t, "size": 1.0}).rename(index=str)
    obs.loc[obs.index[:5], "t"] = np.inf
    return fitted(ad.AnnData(counts, obs=obs, var=pd.DataFrame(index=GENES)), along="t", tol=1.0, max_iter=1)


def changes(adata, condition, **options):
    adata = pl.tl.changes(adata, condition, gene_sets=TWO, progress=False, copy=True, **options)
    return pl.get.changes(adata, fdr=0.01).set_index("module")


def test_slopes_have_their_size_and_moving_means_are_no_rewiring(original):
    table = changes(original, "t", where={"ill": True})
    assert table["change"].to_dict() == {"first": "tighter", "second": "up", "other genes": ""}
    assert table.at["first", "correlation_difference"] == pytest.approx(0.3, abs=0.06)
    assert table.at["second", "activity_difference"] == pytest.approx(1, abs=0.1)
    with loopback_client(2, processes=False) as client:
        pd.testing.assert_frame_equal(changes(original, "t", where={"ill": True}, client=client), table, rtol=0.01)


def test_conditions_that_change_differently(original):
    assert changes(original, "t:ill")["change"].to_dict() == {"first": "tighter", "second": "", "other genes": ""}
    with pytest.raises(ValueError, match="only one group with 'True'"):
        changes(original, "t:ill", where={"sample": list("0124")})
    with pytest.raises(ValueError, match='test "t:condition"'):
        changes(original, "t", covariates="ill")
    with pytest.raises(ValueError, match="leave 't' out of where"):
        changes(original, "ill", where={"t": 11})


def test_one_group_has_its_cells_as_replicates_and_says_so(original):
    with pytest.warns(UserWarning, match="cells were the replicates"):
        table = changes(original, "t", where={"sample": "1"})
    assert (table.attrs["replicates"], table.at["first", "change"]) == ("cells", "tighter")


def test_the_default_measure_has_both_ends_of_each_group(original):
    adata = pl.tl.differential_edges(original, "t", where={"ill": True}, progress=False, copy=True)
    table = pl.get.differential_edges(adata)
    assert table["statistic"][table[["source", "target"]].isin(SETS["first"]).all(axis=1)].mean() > 0.5
    assert pl.get.by_group(adata, values="test").obs_names[:2].tolist() == ["1 | early", "1 | late"]

import anndata as ad
import fitting
import numpy as np
import pandas as pd
import pytest
from cluster_tasks import loopback_client
from programmes import GENES, cohort, fitted

import plnetworks as pl
from plnetworks._input.input import read_input
from plnetworks._input.subsample import halves
from plnetworks.tl import _stability

pytestmark = pytest.mark.filterwarnings("ignore:On average, an edge recurs")
P0 = pd.DataFrame(0.2 + 0.6 * np.kron(np.eye(3), np.ones((6, 6))), GENES, GENES)


def stability(adata, **options):
    pl.tl.stability(adata, **{"n_splits": 1, "progress": False} | options)
    return pl.get.edges(adata, min_probability=0)


@pytest.mark.parametrize(
    "options",
    [{"covariates": "batch"}, {"prior": "joint", "v0": 0.1, "p0": P0, "share_within": "condition"}],
    ids=["covariates", "joint"],
)
def test_it_is_the_share_of_fits_to_halves_that_have_the_edge(options, tmp_path):
    adata = cohort(donors=2, cells=600)
    adata.obs["batch"] = np.arange(adata.n_obs) % 3 == 0
    fitted(adata, **options).write_h5ad(tmp_path / "a.h5ad")
    table, expected = stability(ad.read_h5ad(tmp_path / "a.h5ad"), rng=3), 0
    for half in halves(read_input(adata, "sample", size_factors="size"), np.random.default_rng(3)):
        theirs = pl.get.edges(fitted(adata[half.load.rows].copy(), **options))
        both = table.merge(theirs, how="left", on=["group", "source", "target"])
        expected += (both["partial_correlation_x"] * both["partial_correlation_y"] > 0) / 2
    assert set(expected) == {0, 0.5, 1}
    np.testing.assert_array_equal(table["stability"], expected)
    assert table.attrs["stability"] == pytest.approx(table.query("probability >= 0.5")["stability"].mean())


def test_more_cells_are_more_stable_and_too_few_draw_a_warning(monkeypatch):
    few, many = (fitted(cohort(donors=1, cells=cells, case=(0.6, 0.5, 0))) for cells in (100, 3000))
    everything = stability(many)
    monkeypatch.setattr("plnetworks.tl._stability._UNSTEADY", everything.attrs["stability"])
    with pytest.warns(UserWarning, match="More cells would give steadier networks"):
        stability(few, n_splits=2)
    assert everything.attrs["stability"] > 0.85
    expected = everything.query("group == 's1' and probability >= 0.9").reset_index(drop=True)
    pd.testing.assert_frame_equal(pl.get.edges(many, "s1", min_probability=0.9), expected)
    assert "stability" not in pl.get.edges(fitted(few))


def test_size_factors_as_an_array_and_a_cluster():
    adata = cohort(donors=1, cells=300)
    expected, sizes = stability(fitted(adata)), adata.obs["size"].to_numpy()
    with pytest.raises(ValueError, match="Pass the same size_factors= again"):
        stability(fitted(adata, size_factors=sizes))
    with loopback_client(2, processes=False) as client:
        actual = stability(adata, size_factors=sizes, client=client)
    assert np.mean(actual["stability"] == expected["stability"]) > 0.97


def test_halves_share_out_the_cells_and_drop_the_terms_that_they_lack():
    adata = cohort(donors=1, cells=21)
    adata.obs["rare"] = np.arange(42) == 0
    data = read_input(adata, "sample", size_factors="size", covariates="rare")
    first, second = halves(data, np.random.default_rng(0))
    assert sorted([*first.load.rows, *second.load.rows]) == list(range(42))
    assert (first.n_cells.tolist(), second.n_cells.tolist()) == ([11, 11], [10, 10])
    for half in (first, second):
        cells = half.load(np.arange(2))
        np.testing.assert_array_equal(cells.counts, adata.X[half.load.rows])
        np.testing.assert_allclose(np.exp(cells.log_offsets[:, 0]), adata.obs["size"].to_numpy()[half.load.rows])
    with pytest.raises(ValueError, match="higher min_cells"):
        list(halves(read_input(adata[18:], "sample", size_factors="size", min_cells=2), np.random.default_rng(0)))


@pytest.mark.parametrize("options", [{"n_splits": 0}, {"n_splits": 1.5}, {"min_probability": 2}], ids=str)
def test_bad_options_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        stability(fitted(cohort(donors=1, cells=50)), **options)


def test_the_halves_are_fitted_as_the_fit_was_where_the_default_took_the_joint_prior(monkeypatch):
    models, whole = [], _stability.fit
    monkeypatch.setattr(_stability, "fit", lambda *args: models.append(whole(*args)) or models[-1])
    adata = fitting.small("erdos_renyi", 8, 150, 22)
    adata.obs["size_factor"] = np.random.default_rng(0).lognormal(0, 0.05, adata.n_obs)
    adata = fitting.fitted(adata, v0=0.05, tol=0.02)
    assert fitting.chosen(adata) == "joint"
    stability(adata)
    assert len(models) == 2
    for model in models:
        # The published estimator, which prior="joint" gives, has no slopes.
        assert (model.prior, model.choice.reason) == ("joint", pl.get.prior_choice(adata)["reason"])
        assert model.slopes.all()

"""Every option of the fit has an effect, or is refused."""

import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from fitting import distance, fitted, precisions, small

import plnetworks as pl
from plnetworks._model.spike_slab.joint import SpikeSlab
from plnetworks._model.spike_slab.mstep import Networks

KEY = "simultaneous_networks"


@pytest.fixture(scope="module")
def adata():
    adata = small(n_groups=4)
    adata.obs["site"] = pd.Categorical(np.where(adata.obs["group"].cat.codes < 2, "north", "south"))
    adata.obs["score"] = np.log1p(adata.to_df().iloc[:, :4].sum(axis=1))
    adata.layers["offsets"] = np.random.default_rng(0).normal(0, 0.3, adata.shape)
    return adata


@pytest.mark.parametrize(
    "option",
    [
        {"v0": 0.2},
        {"slab_ratio": 3},
        {"p0": 0.01},
        {"tau": 0.5},
        {"tol": 0.2},
        {"prior": "separate"},
        {"share_within": "site"},
        {"size_factors": None},
        {"size_factors": "total"},
        {"size_factors": None, "log_offsets": "offsets"},
        {"covariates": ["score"]},
    ],
    ids=str,
)
def test_an_option_changes_the_networks(adata, option):
    base = {"prior": "joint", "v0": 0.04}
    assert distance(precisions(fitted(adata, **base | option)), precisions(fitted(adata, **base))) > 0.01


def test_a_laxer_criterion_keeps_more_edges(adata):
    counts = [np.count_nonzero(precisions(fitted(adata, prior="joint", criterion=name))) for name in ("ebic", "aic")]
    assert counts[0] < counts[1]


def test_under_the_joint_prior_groups_borrow_only_within_their_level(adata):
    # With no sizes there are no slopes, which are all that the levels have in common.
    adata = adata.copy()
    adata.obs["size_factor"] = 1.0
    whole = fitted(adata, prior="joint", share_within="site")
    north = fitted(adata[adata.obs["site"] == "north"].copy(), prior="joint")
    assert distance(precisions(whole)[:2], precisions(north)) < 1e-6
    edges = pl.get.edges(north, min_probability=0)
    np.testing.assert_allclose(
        pl.get.edges(whole, min_probability=0)["probability"][: len(edges)], edges["probability"], atol=1e-4
    )


def test_separate_is_joint_on_each_group_alone(adata):
    group = adata.obs["group"].cat.categories[1]
    alone = fitted(adata[adata.obs["group"] == group].copy(), prior="joint")
    assert distance(precisions(fitted(adata, prior="separate"), [group]), precisions(alone)) < 1e-6


def test_prior_knowledge_goes_by_gene_name(adata):
    options = {"prior": "joint", "v0": 0.005, "slab_ratio": 1000}
    p0 = pd.DataFrame(0.0, index=adata.var_names[::-1], columns=[*adata.var_names, "another"])
    first, second = adata.var_names[[2, 7]]
    p0.loc[first, second] = p0.loc[second, first] = 1
    present = (precisions(fitted(adata, p0=p0, **options)) != 0).any(0)
    assert np.argwhere(np.triu(present, 1)).tolist() == [[2, 7]]


def test_covariate_effects_are_recovered():
    adata, rng = small(n_groups=1, n_cells=2000), np.random.default_rng(0)
    adata.obs["dose"] = rng.normal(100, 10, adata.n_obs)
    slopes = np.linspace(-0.05, 0.05, adata.n_vars)
    adata.X = rng.poisson(np.exp(0.5 + np.outer(adata.obs["dose"] - 100, slopes) + rng.normal(0, 0.4, adata.shape)))
    result = fitted(adata, covariates=["dose"], size_factors=None)
    np.testing.assert_allclose(pl.get.coefficients(result, adata.obs["group"].iloc[0])["dose"], slopes, atol=0.006)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": "Joint"}, "prior must be one of"),
        ({"criterion": "cv"}, "criterion must be one of"),
        *[({"v0": value}, "v0") for value in (0, -1, np.nan, np.inf, [], [0.1, "a"], "0.1", True)],
        *[({"p0": value}, "p0 must be") for value in (0, 1, np.nan, np.eye(12))],
        ({"slab_ratio": 0.5}, "slab_ratio"),
        ({"tau": 0}, "tau"),
        ({"tol": 0}, "tol"),
        ({"max_iter": 2.5}, "max_iter"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"rng": -1}, "rng"),
        *[
            ({"prior": "consensus", name: value}, f"does not use '{name}'")
            for name, value in (("v0", 0.1), ("slab_ratio", 5), ("tau", 1), ("criterion", "aic"))
        ],
        ({"prior": "separate", "share_within": "site"}, "Leave share_within out"),
        ({"slab_ratio": 1, "p0": 0.2}, "p0 has no effect"),
        ({"p0": pd.DataFrame(0.5, index=["a"], columns=["a"])}, "lacks a row or a column"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_option_is_named_and_nothing_is_written(adata, options, message):
    with pytest.raises(ValueError, match=message):
        pl.tl.simultaneous_networks(adata, "group", **options)
    assert KEY not in adata.uns


@pytest.mark.parametrize(
    ("value", "message"), [(0.9, "not symmetric"), (2, "not a probability"), (np.nan, "not a probability")]
)
def test_bad_prior_knowledge_names_the_pair(adata, value, message):
    p0 = pd.DataFrame(0.5, index=adata.var_names, columns=adata.var_names)
    p0.iloc[0, 1] = value
    with pytest.raises(ValueError, match=f"{message} at '{adata.var_names[0]}', '{adata.var_names[1]}'"):
        fitted(adata, p0=p0)


@pytest.mark.parametrize("prior", ["auto", "joint", "consensus"])
def test_too_few_rounds_give_a_warning_that_names_the_groups(adata, prior):
    with pytest.warns(UserWarning, match=f"'{adata.obs['group'].iloc[0]}'.*did not converge in max_iter=1"):
        result = fitted(adata, prior=prior, max_iter=1)
    assert not pl.get.summary(result)["converged"].any()


@pytest.fixture
def break_at(monkeypatch):
    """Spoil the second group's covariance in the fits whose v0 meets a condition."""

    def install(when):
        rates, maximise, now = SpikeSlab.rates, Networks.maximise, []

        def spoiled(self, *args):
            if when(now[-1]):
                self.covariance[1] = np.nan
            maximise(self, *args)

        monkeypatch.setattr(SpikeSlab, "rates", lambda self, *args: now.append(self.v0[0]) or rates(self, *args))
        monkeypatch.setattr(Networks, "maximise", spoiled)

    return install


@pytest.mark.parametrize("broken", [0.01, 0.5])
def test_the_other_fits_are_kept_when_one_breaks_down(adata, break_at, broken):
    expected = fitted(adata, prior="joint", v0=0.04)
    break_at(lambda v0: v0 == broken)
    with pytest.warns(UserWarning, match=f"v0 = {broken} broke down"):
        result = fitted(adata, prior="joint", v0=[0.04, broken])
    assert pl.get.selection(result).query("failed")["v0"].tolist() == [broken]
    assert distance(precisions(result), precisions(expected)) < 1e-4
    np.testing.assert_allclose(
        pl.get.edges(result, min_probability=0)["z"], pl.get.edges(expected, min_probability=0)["z"], atol=0.05
    )


def test_when_every_fit_breaks_down_the_group_is_named(adata, break_at):
    break_at(lambda v0: True)
    with pytest.raises(FloatingPointError, match=f"in group '{adata.obs['group'].cat.categories[1]}'"):
        fitted(adata, prior="joint")


def test_in_place_under_another_key_with_log_lines(adata, capsys, monkeypatch):
    adata, lines = adata.copy(), []
    monkeypatch.setattr(sc.logging, "info", lines.append)
    assert pl.tl.simultaneous_networks(adata, "group", key_added="mine") is None
    assert len(pl.get.summary(adata, key="mine")) == 4
    assert KEY not in adata.uns
    assert any('chose prior="consensus": the groups share' in line for line in lines)
    assert capsys.readouterr().err == ""

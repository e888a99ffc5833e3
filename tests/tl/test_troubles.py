"""The warnings after a fit. pyproject.toml ignores "The best v0", so its absence is read from the stored notes."""

from dataclasses import replace

import pytest
from fitting import chosen, fitted, small

import plnetworks as pl
from plnetworks._model.core import em


@pytest.fixture(scope="module")
def adata():
    return small(n_groups=4, n_cells=300)


def notes(result):
    return " ".join(result.uns["simultaneous_networks"]["notes"])


@pytest.mark.parametrize("option", [{"v0": 0.1}, {"slab_ratio": 5}, {"tau": 1}, {"criterion": "aic"}], ids=str)
def test_an_option_that_the_chosen_prior_does_not_use_is_named(adata, option):
    with pytest.warns(UserWarning, match=f"chose \"consensus\", which does not use '{[*option][0]}'"):
        result = fitted(adata, **option)
    assert "does not use" in notes(result)


def test_an_option_that_the_chosen_prior_uses_is_not(adata):
    result = fitted(small("erdos_renyi", 20, 100, 20), v0=0.05, tau=10)
    assert chosen(result) == "joint"
    assert pl.get.selection(result)["v0"].tolist() == [0.05]
    assert not notes(result)
    assert not notes(fitted(adata, p0=0.3))


@pytest.mark.parametrize("prior", ["joint", "separate"])
def test_a_grid_with_no_edges_is_named(adata, prior):
    with pytest.warns(UserWarning, match="No edges were found at v0 = 1e-05, 0.0001. Pass a larger v0"):
        fitted(adata, prior=prior, v0=[1e-4, 1e-5])


@pytest.mark.parametrize(("grid", "best", "side"), [([1e-4, 0.01], 0.01, "larger"), ([0.1, 10], 0.1, "smaller")])
def test_a_best_v0_at_the_end_of_the_grid_is_named(adata, grid, best, side):
    with pytest.warns(UserWarning, match=rf"The best v0 \({best}\) is at the end of the grid, so a {side} one"):
        fitted(adata, prior="joint", v0=grid)


@pytest.mark.parametrize("v0", [0.01, [1e-4, 0.01, 10]], ids=str)
def test_one_v0_or_a_best_one_inside_the_grid_is_no_trouble(adata, v0):
    assert not notes(fitted(adata, prior="joint", v0=v0))


def test_an_unfinished_candidate_is_named_though_another_was_kept(adata, monkeypatch):
    whole, runs = em.run, []

    def run(step, pools, schedule, stage):
        runs.append(stage)
        return whole(step, pools, replace(schedule, max_iter=2) if len(runs) == 3 else schedule, stage)

    monkeypatch.setattr(em, "run", run)
    with pytest.warns(UserWarning, match="candidate fits at v0 = 10 did not converge"):
        result = fitted(adata, prior="joint", v0=[1e-4, 0.01, 10])
    assert pl.get.summary(result)["converged"].all()

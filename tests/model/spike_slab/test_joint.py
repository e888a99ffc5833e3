"""The published estimator, against its peers and against a slow, plain version of it."""

import itertools
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from fitting import dense, distance, fitted, from_rates, pairs, precisions, small
from reference import estep
from scipy import special

import plnetworks as pl
from plnetworks._model import tuning
from plnetworks._model.core import em
from plnetworks._model.core.options import Options
from plnetworks._model.spike_slab import mstep
from plnetworks._model.spike_slab.joint import SpikeSlab

TIGHT = {"tol": 1e-7, "max_iter": 2000}


@pytest.fixture(scope="module")
def peers():
    stored = np.load(Path(__file__).parents[1] / "peer_results.npz")
    obs = pd.DataFrame({"group": pd.Categorical(np.repeat(list("abcd"), 200))}, index=list(map(str, range(800))))
    obs["size_factor"] = np.exp(stored["log_offsets"].ravel())
    return ad.AnnData(np.vstack(stored["counts"]).astype(float), obs=obs), stored


def test_agrees_with_the_authors_code(peers):
    adata, stored = peers
    ours, theirs = precisions(fitted(adata, prior="joint", v0=0.04, **TIGHT)), stored["simultaneouspln_precision"]
    assert distance(ours, theirs) < 0.06
    assert pairs((ours != 0) == (theirs != 0)).mean() > 0.98


def test_agrees_with_plnmodels(peers):
    adata, stored = peers
    result = fitted(adata, prior="separate", slab_ratio=1, v0=1 / (0.1 * 200), **TIGHT)
    assert distance(precisions(result)[0], stored["plnmodels_precision"]) < 1e-5
    np.testing.assert_allclose(
        pl.get.coefficients(result, "a")["Intercept"], stored["plnmodels_intercept"].ravel(), atol=1e-4
    )


def plain_covariance(counts, offset, intercept, precision):
    """S at the given parameters, from full Newton steps on each cell."""
    residual, variance = estep.posterior(counts, offset + intercept, precision)
    np.testing.assert_allclose(residual.mean(0), 0, atol=1e-5)
    return residual.T @ residual / len(counts) + np.diag(variance.mean(0))


def test_a_fit_of_unequal_groups_is_a_stationary_point_of_the_posterior():
    v0, ratio, p0, tau = 0.05, 7, 0.3, 4.0
    adata = small(n_cells=[60, 150, 400], n_genes=10)
    result = fitted(adata, prior="joint", v0=v0, slab_ratio=ratio, p0=p0, tau=tau, **TIGHT)
    matrices = precisions(result)
    assert 0 < pairs(matrices != 0).mean() < 1
    slab = special.expit(special.logit(p0) - 3 * np.log(ratio) + (1 - 1 / ratio) / v0 * abs(matrices).sum(0))
    for group, precision in zip(adata.obs["group"].cat.categories, matrices, strict=True):
        own = adata[adata.obs["group"] == group]
        intercept, n = pl.get.coefficients(result, group)["Intercept"].to_numpy(), own.n_obs
        offset = np.log(own.obs[["size_factor"]].to_numpy())
        gradient = plain_covariance(own.to_df().to_numpy(float), offset, intercept, precision) - np.linalg.inv(
            precision
        )
        penalty = (slab / ratio + 1 - slab) / (v0 * n)
        excess = np.where(
            precision == 0, np.maximum(abs(gradient) - penalty, 0), gradient + penalty * np.sign(precision)
        )
        np.fill_diagonal(excess, gradient.diagonal() + 2 / (n * tau))
        assert abs(excess).max() < 1e-4


def falls(monkeypatch, kind, prior, *, extrapolate):
    """Rounds x pools: whether the objective is below the last round's. The stored trace leaves those rounds out."""
    whole, rounds = em.run, []

    def run(step, *args):
        def watched(running, plain):
            last = step(running, plain if extrapolate else running)
            rounds.append((np.where(running, last.objective, np.nan), last.rounding))
            return last

        return whole(watched, *args)

    monkeypatch.setattr(em, "run", run)
    # With one group to a pool the opening rounds are ordinary ones. With more they maximise something else.
    result = fitted(small(kind, n_genes=20), prior=prior, v0=0.05, tol=1e-3, max_iter=300)
    objective, rounding = np.array(rounds)[(prior == "joint") * (tuning.OPENING_ROUNDS - 1) :].transpose(1, 0, 2)
    assert len(objective) > 5
    return np.diff(objective, axis=0) < -rounding[1:], objective, result


@pytest.mark.parametrize(("kind", "prior"), [("droplet", "joint"), ("hub", "joint"), ("hub", "separate")])
def test_the_objective_never_falls(monkeypatch, kind, prior):
    assert not falls(monkeypatch, kind, prior, extrapolate=False)[0].any()


@pytest.mark.parametrize("prior", ["joint", "separate"])
def test_what_extrapolation_loses_is_soon_made_up_and_the_fit_ends_at_its_best(monkeypatch, prior):
    fell, objective, result = falls(monkeypatch, "hub", prior, extrapolate=True)
    # A fall is seen only after that round's E-step has extrapolated, so the next round may fall too, but no third.
    assert not (fell[2:] & fell[1:-1] & fell[:-2]).any()
    last = pl.get.convergence(result).groupby("pool", sort=False)["objective"].last()
    np.testing.assert_allclose(last, np.nanmax(objective, axis=0), rtol=1e-6)


@pytest.mark.filterwarnings("ignore:.*did not converge:UserWarning")
def test_a_bad_m_step_shows_as_a_fall(monkeypatch):
    whole, steps = mstep.Networks.maximise, itertools.count()

    def maximise(self, active, rates, *rest):
        whole(self, active, rates * (3 if next(steps) >= 15 else 1), *rest)

    monkeypatch.setattr(mstep.Networks, "maximise", maximise)
    assert falls(monkeypatch, "droplet", "joint", extrapolate=False)[0].any()


@pytest.mark.parametrize("criterion", ["ebic", "aic"])
def test_the_grid_keeps_the_single_fit_with_the_best_criterion(criterion):
    adata = small()
    result = fitted(adata, prior="joint", criterion=criterion)
    path = pl.get.selection(result)
    np.testing.assert_allclose(path["v0"], np.array([0.1, 0.25, 0.5, 1, 5]) * np.sqrt(3 * np.log(12) / 450))
    best = path.loc[path[criterion].idxmin()]
    assert best["selected"]
    assert distance(precisions(result), precisions(fitted(adata, prior="joint", v0=best["v0"]))) < 1e-4
    summary = pl.get.summary(result)
    edges = pairs(precisions(result) != 0).sum(1)
    ebic = -2 * summary["elbo"].to_numpy() + (edges + 12) * np.log(150) + 0.5 * np.log(special.comb(78, edges))
    np.testing.assert_allclose(summary["ebic"], ebic)
    assert best["bic"] == pytest.approx((-2 * summary["elbo"] + (edges + 12) * np.log(150)).sum())
    assert best["ebic"] == pytest.approx(ebic.sum())


def test_the_indicators_do_not_overflow_with_thousands_of_groups():
    prior = SpikeSlab(Options(), np.array([0.1]), np.array([0.1]))
    absolute, groups = np.array([[[0.0, 5000], [5000, 0]]]), np.full((1, 1, 1), 5000)
    rates, log_prior = prior.rates(np.zeros(1, int), absolute, groups, 0)
    np.testing.assert_allclose(rates[0], [[10, 1], [1, 10]])
    assert log_prior[0] == pytest.approx(np.log(0.5) - 5000 * np.log(2) - 5000)


@pytest.mark.parametrize("slab_ratio", [1, 10])
def test_a_gene_that_one_group_lacks_changes_nothing_in_the_objective_of_another(slab_ratio):
    whole = dense(small(n_groups=2))
    lacking = whole.copy()
    lacking.X[(lacking.obs["group"] == "g0").to_numpy(), 0] = 0
    options = {"prior": "separate", "slab_ratio": slab_ratio, "v0": 0.05}
    fits = fitted(whole, **options), fitted(lacking, **options)
    first, second = (pl.get.convergence(fit).query("pool == 'g1'")["objective"] for fit in fits)
    np.testing.assert_allclose(first, second, rtol=1e-6)


@pytest.mark.parametrize("prior", ["joint", "separate"])
def test_the_edges_that_wrong_sizes_put_into_a_fit_are_not_sure(prior):
    rng = np.random.default_rng(0)
    adata = from_rates(rng.normal(rng.normal(0, 1.2, 30), rng.lognormal(-0.6, 0.5, 30), (3000, 30)), 4)
    adata.obs["size_factor"] = rng.lognormal(0, 0.4, adata.n_obs)
    result = fitted(adata, prior=prior, v0=0.02)
    assert pairs(precisions(result) != 0).sum() > 200
    assert (
        len(pl.get.edges(result, min_probability=0.9).drop_duplicates(["source", "target"])) <= 1
    )  # of 435, by chance


def test_genes_with_five_counts_in_a_group_have_no_evidence_there():
    adata = dense(small(n_groups=4))
    first = np.flatnonzero(adata.obs["group"] == "g0")
    adata.X[first, :2] = 0
    adata.X[first[:2], :2] = [[2], [3]]
    edges = pl.get.edges(fitted(adata, prior="joint", v0=100), min_probability=0).query("group == 'g0'")
    rare = edges[edges[["source", "target"]].isin(list(adata.var_names[:2])).any(axis=1)]
    assert len(rare) > 0
    assert not rare["probability"].any()

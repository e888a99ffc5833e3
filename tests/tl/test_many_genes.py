"""What changes with many genes: the genes on which the prior is chosen, the penalties, and the dense M-step."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from fitting import distance, fitted, pairs, precisions, random_cells, small

import plnetworks as pl
from plnetworks._model.consensus import raised
from plnetworks._model.screening import correlation_evidence, most_correlated


def test_screening_finds_pairs_of_either_sign_and_is_not_misled_by_depth_covariates_or_single_cells():
    rng, cells = np.random.default_rng(0), random_cells(0, (300,) * 10, 40, terms=2)
    latent = rng.normal(0, 0.6, cells.counts.shape)
    latent[:, 5] += 0.7 * latent[:, 30]
    latent[:, 7] += 0.7 * latent[:, 12] * np.repeat([1, -1] * 5, 300)
    latent[:, 20:24] += 0.5 * cells.design[:, 1:]
    latent[:, 34:] -= 3
    offsets = 3 * cells.log_offsets
    counts = rng.poisson(np.exp(1 + offsets + latent)).astype(np.float32)
    counts[:, :3] = 0
    counts[::300, :2] = 1000
    evidence = correlation_evidence(replace(cells, counts=counts, log_offsets=offsets))
    assert most_correlated(evidence, 4).tolist() == [5, 7, 12, 30]
    assert not evidence[2].any()


@pytest.mark.parametrize(("kind", "prior"), [("droplet", "consensus"), ("erdos_renyi", "joint")])
def test_the_prior_is_chosen_well_on_some_of_the_genes(monkeypatch, kind, prior):
    monkeypatch.setattr("plnetworks._model.choice.MAX_GENES", 50)
    result = fitted(small(kind, 10, 300, 80))
    choice = pl.get.prior_choice(result)
    assert choice["prior"] == prior
    assert abs(choice["difference"]) > 2 * choice["standard_error"]
    assert "50 most correlated genes" in choice["reason"]
    assert precisions(result).shape == (10, 80, 80)


def test_the_default_cuts_the_joint_grid_short_and_keeps_the_same_fit(monkeypatch):
    adata = small("erdos_renyi", 20, 100, 30)
    whole = fitted(adata)
    monkeypatch.setattr("plnetworks._model.fit.MAX_GENES", 25)
    short = fitted(adata)
    assert len(pl.get.selection(short)) < len(pl.get.selection(whole)) == 5
    assert len(pl.get.selection(fitted(adata, prior="joint"))) == 5
    assert distance(precisions(short), precisions(whole)) < 0.02


def test_offsets_and_prior_knowledge_follow_the_genes_into_the_choice(monkeypatch):
    monkeypatch.setattr("plnetworks._model.choice.MAX_GENES", 8)
    adata, rng = small(n_genes=20), np.random.default_rng(0)
    adata.layers["offsets"] = np.log(adata.obs[["size_factor"]].to_numpy()) + rng.normal(0, 0.2, adata.shape)
    p0 = rng.uniform(0.01, 0.99, (20, 20))
    p0 = pd.DataFrame(np.minimum(p0, p0.T), adata.var_names, adata.var_names)
    first, second = (
        pl.get.prior_choice(fitted(data, size_factors=None, log_offsets="offsets", p0=p0))["difference"]
        for data in (adata, adata[:, ::-1].copy())
    )
    assert first == pytest.approx(second, abs=2e-3)


def test_the_penalties_of_the_consensus_prior_rise_only_past_300_genes():
    assert raised(1.0, 2) == raised(1.0, 300) == 1
    assert raised(1.0, 2000) == pytest.approx(2.19, abs=0.005)
    assert raised(2.0, 2000) == pytest.approx(2.79, abs=0.005)


def test_a_dense_fit_of_many_genes_is_near_one_solved_in_float64():
    adata, options = small(n_groups=1, n_cells=300, n_genes=200), {"prior": "joint", "v0": 0.3, "slab_ratio": 1}
    quick, tight = (pairs(precisions(fitted(adata, tol=tol, **options))) for tol in (1e-3, 9e-5))
    assert np.mean(tight != 0) > 0.3
    assert distance(quick, tight) < 0.03

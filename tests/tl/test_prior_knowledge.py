"""`p0` acts under every prior."""

import numpy as np
import pandas as pd
import pytest
from fitting import PRIORS, distance, fitted, from_networks, network, precisions, probabilities, small

import plnetworks as pl

STRONG = {(j, j + 1): 0.35 for j in range(0, 12, 2)}


@pytest.fixture(scope="module")
def adata():
    return from_networks([network(22, STRONG | {(20, 21): 0.08})] * 3, 400, level=2.5)


def knowledge(adata, entries, rest=0.5):
    """In reverse order, since it goes by name."""
    p0 = np.full((adata.n_vars,) * 2, rest)
    for (i, j), value in entries.items():
        p0[i, j] = p0[j, i] = value
    return pd.DataFrame(p0, adata.var_names, adata.var_names).iloc[::-1, ::-1]


@pytest.mark.parametrize("prior", PRIORS)
def test_a_number_makes_edges_more_or_less_probable(prior):
    adata, options = small(n_genes=22), {"v0": 0.03} if prior in ("joint", "separate") else {}
    low, even, high = (probabilities(fitted(adata, prior=prior, p0=p0, **options)).sum() for p0 in (0.05, 0.5, 0.95))
    assert 1.1 * low < even < high / 1.1


@pytest.mark.parametrize("prior", PRIORS)
def test_a_matrix_of_halves_says_nothing(adata, prior):
    plain, told = fitted(adata, prior=prior), fitted(adata, prior=prior, p0=knowledge(adata, {}))
    assert distance(precisions(told), precisions(plain)) < 1e-5
    assert distance(probabilities(told), probabilities(plain)) < 1e-4


@pytest.mark.parametrize("prior", PRIORS)
def test_a_0_rules_a_strong_edge_out_and_a_1_brings_a_weak_one_in(adata, prior):
    plain = probabilities(fitted(adata, prior=prior))
    told = probabilities(fitted(adata, prior=prior, p0=knowledge(adata, {(0, 1): 0, (20, 21): 1})))
    assert plain[:, 0, 1].min() > 0.5
    assert not told[:, 0, 1].any()
    assert told[:, 20, 21].mean() > plain[:, 20, 21].mean() + 0.2
    assert told[:, 2, 3].min() > 0.5


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("rest", [0.0, 1.0])
def test_nothing_but_certainty_gives_a_finite_result(adata, prior, rest):
    result = fitted(adata, prior=prior, p0=knowledge(adata, {(0, 1): 1 - rest}, rest))
    edges = pl.get.edges(result, min_probability=0)
    assert np.linalg.eigvalsh(precisions(result)).min() > 0
    assert np.isfinite(edges["z"]).all()
    assert edges["probability"].between(0, 1).all()
    assert probabilities(result)[:, 0, 1].round().tolist() == [1 - rest] * 3
    assert probabilities(result)[:, 2, 3].round().tolist() == [rest] * 3


def test_it_acts_where_the_default_takes_the_joint_prior():
    adata = from_networks([network(22, dict.fromkeys(STRONG, 0.4 * (-1) ** k)) for k in range(6)], 300)
    result = fitted(adata, p0=knowledge(adata, {(0, 1): 0}))
    assert pl.get.prior_choice(result)["prior"] == "joint"
    assert not probabilities(result)[:, 0, 1].any()
    assert probabilities(result)[:, 2, 3].min() > 0.9

"""What changes with many genes: the mixture learns from a sample of the pairs, and the lasso sweeps by panels."""

from types import SimpleNamespace

import numpy as np
from fitting import chosen, distance, fitted, independent, pairs, precisions, probabilities, small, truth

import plnetworks as pl
from plnetworks._model import tuning
from plnetworks._model.inference import structure


def test_learning_from_a_sample_of_the_pairs_gives_nearly_the_same_probabilities(monkeypatch):
    adata = small(n_groups=4, n_cells=300, n_genes=100)
    found = []
    for count in (5000, 1000):
        # For the sample alone: elsewhere this constant also sets the network's own prior.
        monkeypatch.setattr(structure, "tuning", SimpleNamespace(**vars(tuning) | {"FREE_PAIRS": count}))
        found.append(pairs(probabilities(fitted(adata))))
    assert 0 < distance(found[1], found[0]) < 0.03


def test_the_default_recovers_edges_among_more_genes_than_a_group_has_cells():
    result = fitted(small(n_groups=6, n_cells=300, n_genes=330, depth=3))
    probability, true = pairs(probabilities(result)), pairs(truth(result) != 0)
    assert chosen(result) == "consensus"
    assert true[probability >= 0.9].mean() > 0.85
    assert (probability[true] >= 0.5).mean() > 0.5


def test_a_dense_fit_of_many_genes_is_near_one_solved_in_float64():
    adata, options = small(n_groups=1, n_cells=300, n_genes=200), {"prior": "joint", "v0": 0.3, "slab_ratio": 1}
    quick, tight = (pairs(precisions(fitted(adata, tol=tol, **options))) for tol in (1e-3, 9e-5))
    assert np.mean(tight != 0) > 0.3
    assert distance(quick, tight) < 0.03


def test_pairs_that_were_chosen_for_their_noise_are_no_edges(monkeypatch):
    monkeypatch.setattr("plnetworks._model.consensus.centres.budget", lambda genes: 10 * genes)
    adata = independent(40, 250, 4)
    assert len(pl.get.edges(fitted(adata, prior="consensus"))) <= 4

"""The evidence of groups that share a network, on estimates drawn from a known truth."""

import numpy as np
import pytest
from fitting import pairs

from plnetworks._model.consensus.pooled import discounted, participation, presence, without_size
from plnetworks._model.core.summaries import PairEstimates

GENES = 150
ROWS, COLUMNS = np.triu_indices(GENES, 1)


def noisy(true, error, seed=0):
    values = true + np.random.default_rng([2, seed]).normal(0, error, true.shape)
    return PairEstimates(values.astype(np.float32), np.full(true.shape, error**2, np.float32))


def test_probabilities_of_shared_edges_are_calibrated_or_a_little_cautious():
    rng = np.random.default_rng(0)
    true = (rng.random(len(ROWS)) < 0.06) * rng.normal(0.16, 0.05, len(ROWS)) * rng.choice([1, 1, -1], len(ROWS))
    pooled = noisy(true, 0.04)
    probability, right = presence(pooled, np.sign(pooled.values), GENES, 0.0, 0.5), true * pooled.values > 0
    for low, high in [(0, 0.1), (0.3, 0.9), (0.9, 1.1)]:
        among = (probability >= low) & (probability < high)
        assert -0.03 < right[among].mean() - probability[among].mean() < 0.2
    assert presence(pooled, -np.sign(pooled.values), GENES, 0.0, 0.5).max() < 0.1


def test_a_pair_within_a_dense_programme_needs_evidence_of_its_own():
    pooled = noisy(0.15 * (COLUMNS < 40), 0.05)
    pooled.values[0] = 1.5 * 0.05
    probability = presence(pooled, np.ones(len(ROWS)), GENES, 0.0, 0.5)
    assert probability[0] < 0.5
    assert np.mean(probability[COLUMNS < 40] > 0.5) > 0.85


def test_groups_that_lack_a_shared_edge_are_told_from_those_that_have_it():
    has = np.random.default_rng(0).random((12, 400)) < np.repeat([1, 0.5], 200)
    probability = participation(noisy(0.3 * has, 0.07), np.ones(400))
    assert probability[has].mean() > 0.9
    assert probability[~has].mean() < 0.2


@pytest.mark.parametrize("amount", [0.02, -0.02])
def test_an_error_in_the_sizes_is_taken_out_and_a_programme_is_not(amount):
    direction, programme = np.linspace(0.5, 1.5, GENES), 0.05 * (COLUMNS < GENES // 3)
    found = without_size(noisy(programme + amount * pairs(np.outer(direction, direction)), 0.01), direction)
    assert abs(found.values - noisy(programme, 0.01).values).max() < 0.005
    assert abs(without_size(noisy(programme, 0.01), direction).values - noisy(programme, 0.01).values).max() < 0.005


def test_a_groups_own_programme_is_discounted_and_its_own_edge_is_not():
    programme, edge = COLUMNS < 60, (ROWS == 100) & (COLUMNS == 101)
    own = noisy(0.15 * programme + 0.5 * edge, 0.05)
    growth = discounted(own, np.zeros(len(ROWS)), GENES).variances / own.variances
    assert growth[programme].min() > 4
    assert 1 <= growth[edge] < 1.5
    assert np.median(discounted(own, 0.15 * programme, GENES).variances / own.variances) < 1.1

"""A centre with some genes integrated out."""

import numpy as np
from fitting import random_precision
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from plnetworks._model import tuning
from plnetworks._model.consensus.projection import restricted
from plnetworks._model.core.pairs import Pairs
from plnetworks._model.model import Centre, Halves


def centre_of(precision, panel):
    """Its evidence and its sums are made of the precision matrix, and each gene's values of the gene's position."""
    matrix, genes = sparse.csr_matrix(precision), np.arange(len(precision), dtype=float)
    values, sums = Pairs.of(matrix)[1], np.array([precision[np.ix_(panel, panel)]] * 2)
    by_gene = genes, genes + 1
    return Centre(matrix, values, values**2, abs(values), 0.9, *by_gene, panel, Halves(sums, 2 * sums))


@given(st.integers(0, 2**32), st.integers(2, 9))
def test_it_is_the_inverse_of_the_kept_genes_covariance_and_all_else_follows_its_genes(seed, count):
    rng = np.random.default_rng(seed)
    precision, genes, panel = random_precision(rng, 9), rng.permutation(9)[:count], np.sort(rng.permutation(9)[:6])
    found, kept = restricted(centre_of(precision, panel), genes), np.ix_(genes, genes)
    np.testing.assert_allclose(found.precision.toarray(), np.linalg.inv(np.linalg.inv(precision)[kept]), atol=1e-10)
    before = Pairs.of(found.precision)[0].at(precision[kept])
    np.testing.assert_array_equal(found.estimates, before)
    np.testing.assert_array_equal(found.variances, np.where(before == 0, np.inf, before**2))
    np.testing.assert_array_equal(found.probability, abs(before))
    np.testing.assert_array_equal([found.reliability, found.rate - 1], [genes] * 2)
    assert sorted(genes[found.panel]) == sorted(set(panel) & set(genes))
    np.testing.assert_array_equal(found.halves.products[0], precision[kept][np.ix_(found.panel, found.panel)])
    np.testing.assert_array_equal(found.halves.information, 2 * found.halves.products)


def test_among_many_genes_a_missing_hub_leaves_few_pairs_and_a_positive_definite_matrix(monkeypatch):
    monkeypatch.setattr(tuning, "FREE_PAIRS", 0)
    monkeypatch.setattr(tuning, "PAIRS_A_GENE", 2)
    precision = np.eye(41)
    precision[0, 1:] = precision[1:, 0] = np.linspace(0.1, 0.2, 40)
    found = restricted(centre_of(precision, np.arange(41)), np.arange(1, 41)).precision.toarray()
    assert 80 <= np.count_nonzero(np.triu(found, 1)) <= 100
    assert found[-1, -2] < 0 == found[0, 1]
    assert np.linalg.eigvalsh(found).min() > 0

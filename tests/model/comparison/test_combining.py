import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from plnetworks._model.comparison.combining import by_gene, overall


@pytest.mark.parametrize("dependence", [0, 0.5, 0.95])
def test_the_combined_p_value_holds_however_the_tests_depend(dependence):
    rng = np.random.default_rng(0)
    z = np.sqrt(dependence) * rng.normal(size=(8000, 1)) + np.sqrt(1 - dependence) * rng.normal(size=(8000, 40))
    pvals = np.array([overall(row) for row in 2 * stats.norm.sf(np.abs(z))])
    assert 0.04 < np.mean(pvals < 0.05) < 0.07
    assert 0.006 < np.mean(pvals < 0.01) < 0.015


@given(st.floats(1e-200, 0.9), st.integers(1, 50))
def test_copies_of_one_test_add_nothing(pval, copies):
    assert overall(np.full(copies, pval)) == pytest.approx(pval, rel=1e-9, abs=0)


def test_a_p_value_of_one_does_not_cancel_a_small_one():
    assert overall(np.array([1e-8, 1.0, 0.5])) == pytest.approx(3e-8, rel=0.01)
    assert overall(np.array([0.0, 1.0])) < 1e-200


def test_a_gene_has_its_own_pairs_and_half_of_its_strength():
    pairs = pd.DataFrame({"source": [0, 0, 1], "target": [1, 3, 3], "pval": [0.5, 1e-6, 0.5], "difference": [1, 2, 3]})
    table = by_gene(pairs, pd.DataFrame({"difference": [-0.2], "pval": [1e-9]}, index=[1]))
    assert table["gene"].tolist() == [0, 1, 3]
    assert table["partner"][[0, 3]].tolist() == [3, 0]
    np.testing.assert_allclose(table["pval"], [2e-6, 2e-9, 2e-6], rtol=1e-6)
    np.testing.assert_array_equal(table["strength_difference"], [np.nan, -0.2, np.nan])
    assert table["difference"].tolist() == [2, 3, 2]

"""Scores where the data lack part of what a score needs."""

import numpy as np
import pytest
from inputs import clean

import plnetworks as pl

SETS = {"a": ["gene0", "gene1", "gene2"], "b": ["gene3", "gene4"], "c": ["gene5", "gene6"]}


def scores(adata):
    pl.tl.score_modules(adata, gene_sets=SETS, size_factors="depth")
    return adata.obsm["module_scores"]


def test_genes_that_were_padded_with_zeros_count_as_absent():
    adata = clean()
    adata.X[:, 1:5] = 0
    with pytest.warns(UserWarning, match="Left out 1 of the gene sets.*'b'|has 1 of its 3") as said:
        padded, absent = scores(adata), scores(adata[:, [0, 5, 6, 7]].copy())
    assert (len(said), list(padded)) == (4, ["a", "c"])
    np.testing.assert_array_equal(padded, absent)


def test_a_single_cell_has_nothing_to_differ_from():
    adata = clean()[:1].copy()
    with pytest.raises(ValueError, match="single cell"):
        scores(adata)
    assert not adata.obsm

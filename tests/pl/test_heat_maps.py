from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from drawn import words
from handmade import SMALL, fitted, random_groups

import plnetworks as pl


def picture(ax):
    """The image, with the tick labels as its index and columns."""
    ax.figure.canvas.draw()
    rows, columns = ([text.get_text() for text in texts] for texts in (ax.get_yticklabels(), ax.get_xticklabels()))
    return pd.DataFrame(ax.images[0].get_array().filled(np.nan), rows, columns)


def test_two_groups_take_the_two_triangles():
    ax = pl.pl.matrix(fitted(), ["d0", "d1"], genes=["gene3", "gene0", "gene1"], cluster=False)
    np.testing.assert_allclose(picture(ax), [[np.nan, 0.25, 0], [0, np.nan, 0.2], [0, 0.4, np.nan]])
    assert ax.get_title() == "lower left: d0\nupper right: d1"
    assert ax.images[0].get_clim() == pytest.approx((-0.4, 0.4))
    assert "partial correlation" in words(ax)


def test_two_results_are_matched_by_gene():
    adata = fitted(SMALL, genes=["gene2", "gene1", "gene0", "x", "y"], adata=fitted(), key="other")
    shown = picture(pl.pl.matrix(adata, "d0", key=["simultaneous_networks", "other"], cluster=False))
    np.testing.assert_allclose(shown, [[np.nan, -0.2, 0], [0.4, np.nan, 0.4], [0, -0.2, np.nan]])


def test_options_of_the_matrix():
    assert picture(pl.pl.matrix(fitted(), "d0", min_probability=0)).loc["gene3", "gene4"] == pytest.approx(0.1)
    assert picture(pl.pl.matrix(fitted())).loc["gene1", "gene2"] == pytest.approx(-0.25)
    assert pl.pl.matrix(fitted(), vmax=0.1).images[0].get_clim() == (-0.1, 0.1)
    with pytest.raises(ValueError, match="two triangles"):
        pl.pl.matrix(fitted(), ["d0", "d1", "d2"])


@pytest.mark.parametrize("plot", [pl.pl.matrix, pl.pl.edge_frequency])
def test_clustering_gathers_interleaved_blocks(plot):
    edges = {pair: (0.1, 1) for start in (1, 2) for pair in combinations(range(start, 9, 2), 2)}
    order = [int(gene[4:]) for gene in picture(plot(fitted([edges], genes=9))).index]
    assert np.count_nonzero(np.diff(np.array(order[:8]) % 2)) == 1
    assert order[8] == 0


def test_thinned_labels_stay_on_their_rows_and_name_the_strongest_edge():
    [edges] = random_groups(0, 1, 200, 0.01)
    ax = pl.pl.matrix(fitted([edges | {(41, 177): (0.6, 1)}], genes=200), cluster=False)
    assert {"gene41", "gene177"} <= set(words(ax))
    assert [text.get_text() for text in ax.get_yticklabels()] == [f"gene{row}" for row in ax.get_yticks()]


def test_each_condition_is_counted_in_its_triangle():
    adata = fitted()
    adata.obs["state"] = pd.Categorical(np.repeat(["well", "ill"], 4), categories=["well", "unused", "ill"])
    ax = pl.pl.edge_frequency(adata, "state", genes=["gene0", "gene1", "gene2"], cluster=False)
    np.testing.assert_array_equal(picture(ax), [[np.nan, 1, 0], [2, np.nan, 0], [0, 2, np.nan]])
    assert ax.get_title() == "lower left: well (2 groups)\nupper right: ill (2 groups)"
    assert {text.get_position(): text.get_text() for text in ax.texts} == {(1, 0): "1", (0, 1): "2", (1, 2): "2"}


def test_unequal_conditions_are_shown_as_shares():
    adata = fitted()
    adata.obs["dose"] = np.repeat([5, 1, 2, 1], 2)
    with pytest.raises(ValueError, match="Pass levels= with two"):
        pl.pl.edge_frequency(adata, "dose")
    with pytest.raises(KeyError, match="no level 3"):
        pl.pl.edge_frequency(adata, "dose", levels=[3, 1])
    ax = pl.pl.edge_frequency(adata, "dose", levels=[5, 1], cluster=False)
    assert (picture(ax).loc["gene1", "gene0"], picture(ax).loc["gene0", "gene1"]) == (1, 0.5)
    assert "share of groups with the edge" in words(ax)

"""Plots of networks that vary along a number."""

import numpy as np
import pytest
from drawn import legend_of, words
from handmade import fitted

import plnetworks as pl

PAIR, FORMING = ("gene0", "gene1"), {"gene0", "gene1", "gene2", "gene3"}


def test_curves_and_band_are_those_of_the_readers(course):
    ax = pl.pl.along(course, PAIR)
    mean, *own = (np.ma.filled(line.get_ydata(), np.nan) for line in ax.lines[:5])
    grid = ax.lines[0].get_xdata()
    for place in (0, 10, 20):
        at = {"t": grid[place]}
        assert mean[place] == pytest.approx(pl.get.correlations(course, where=at).loc[PAIR])
        assert own[1][place] == pytest.approx(pl.get.correlations(course, "b", where=at).loc[PAIR])
    assert mean[-1] > mean[0] + 0.3
    assert np.isnan(own[3][[0, -1]]).tolist() == [False, True]
    band = ax.collections[0].get_paths()[0].vertices
    assert band[band[:, 0] == grid[0], 1].max() == pytest.approx(mean[0] + np.std(np.array(own)[:, 0], ddof=1))
    assert "gene0 – gene1" in words(ax)


def test_one_group_has_no_band_and_says_so(course):
    ax = pl.pl.along(course, PAIR, where={"group": "d"})
    assert (len(ax.collections), ax.get_title()) == (0, "d\none group to a curve, so no band")


def test_sets_conditions_and_the_default(course):
    ax = pl.pl.along(course, {"steady": ["gene4", "gene5", "gene6"]}, condition="arm")
    assert legend_of(ax)[:2] == ["steady (x)", "steady (y)"]
    at = {"t": ax.lines[0].get_xdata()[5], "arm": "x"}
    block = pl.get.correlations(course, where=at).to_numpy()[4:7, 4:7]
    assert ax.lines[0].get_ydata()[5] == pytest.approx((block.sum() - 3) / 6)
    assert set(legend_of(pl.pl.along(course))[0].split(" – ")) <= FORMING
    pl.tl.modules(adata := course.copy())
    assert legend_of(pl.pl.along(adata))[0][3:8] in FORMING
    assert legend_of(pl.pl.along(adata, "module_2"))[0].startswith("2: ")


def test_what_cannot_be_drawn_is_named(course):
    with pytest.raises(ValueError, match="not fitted along"):
        pl.pl.along(fitted())
    with pytest.raises(ValueError, match="Leave that out of where"):
        pl.pl.along(course, where={"t": 0.5})
    with pytest.raises(KeyError, match="gene9"):
        pl.pl.along(course, ("gene0", "gene9"))
    with pytest.raises(KeyError, match=r"tl\.modules"):
        pl.pl.along(course, "module_1")
    with pytest.raises(ValueError, match="two different genes"):
        pl.pl.along(course, ("gene0", "gene0"))


def test_every_plot_of_a_network_takes_a_value(course):
    pl.tl.modules(adata := course.copy())
    early, late = {"t": 0.05}, {"t": 0.95}
    axes = pl.pl.network(adata, "a", where=[early, late], color="module")
    assert [ax.get_title() for ax in axes] == ["a, t 0.05", "a, t 0.95"]
    assert len(axes[0].collections[0].get_segments()) < len(axes[1].collections[0].get_segments())
    for plot in (pl.pl.matrix, pl.pl.edge_frequency, pl.pl.modules):
        before, after = (np.nansum(plot(adata, where=at).images[0].get_array()) for at in (early, late))
        assert before != after
    assert pl.pl.rewiring(adata, "gene0", where=late).images[0].get_array().shape == (3, 1)
    own = [pl.get.partial_correlations(adata, group, where=late) for group in "ab"]
    pairs = pl.get.by_group(adata).var
    values = [[matrix.loc[pair] for pair in zip(pairs["source"], pairs["target"], strict=True)] for matrix in own]
    alike = pl.pl.groups(adata, where=late, cluster=False).images[0].get_array()
    assert alike[0, 1] == pytest.approx(np.corrcoef(values)[0, 1])

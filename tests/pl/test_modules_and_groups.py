import matplotlib.pyplot as plt
import numpy as np
import pytest
from drawn import legend_of, words
from handmade import fitted, random_groups
from matplotlib.collections import PathCollection
from matplotlib.colors import to_hex
from studied import GROUPS, studied

import plnetworks as pl


def ticks(axis):
    axis.figure.canvas.draw()
    return [text.get_text() for text in axis.get_ticklabels()]


def strip(ax):
    return [to_hex(colour) for colour in ax.collections[0].get_facecolors()][: ax.images[0].get_array().shape[0]]


def test_modules_are_blocks_of_latent_correlations_named_by_their_genes():
    adata = studied()
    ax = pl.pl.modules(adata, "d0", n_genes=2)
    assert ticks(ax.xaxis) == ["gene1", "gene0", "gene3", "gene4"]
    assert ticks(ax.yaxis) == ["1: gene1, gene0, gene2 (3)", "2: gene3, gene4 (2)"]
    covariance = np.linalg.inv(pl.get.precision(adata, "d0"))
    assert ax.images[0].get_array()[0, 3] == pytest.approx(
        covariance[1, 4] / np.sqrt(covariance[1, 1] * covariance[4, 4])
    )
    legend = pl.pl.network(adata, color="module").get_legend().legend_handles
    assert strip(ax)[::2] == [to_hex(handle.get_color()) for handle in legend[-2:]]
    assert strip(pl.pl.modules(adata, modules="module_2")) == strip(ax)[2:]


def test_many_modules_do_not_collide():
    adata = fitted([{(j, j + 1): (0.3, 1) for j in range(0, 200, 2)}], genes=200)
    pl.tl.modules(adata, min_genes=2)
    ax = pl.pl.modules(adata)
    assert "1: gene0, gene1 (2)" in words(ax)
    assert ax.images[0].get_array().shape == (60, 60)
    assert "the 30 largest of 100 modules" in " ".join(ax.get_title().split())
    assert pl.pl.modules(adata, modules=pl.get.modules(adata)["source"]).images[0].get_array().shape == (200, 200)


def test_each_group_is_a_point_in_its_modules_row():
    ax = pl.pl.differential_modules(studied())
    assert ticks(ax.yaxis) == ["2: gene3, gene4\n+0.25, adj. p 0.0002", "1: gene1, gene0, gene2\n−0.1, adj. p 0.4"]
    assert [text.get_fontweight() for text in ax.get_yticklabels()] == ["bold", "normal"]
    well, ill = (dots.get_offsets() for dots in ax.collections if isinstance(dots, PathCollection))
    assert (well[:, 0].tolist(), ill[:, 0].tolist()) == ([0.125, 0, 0.5, 0.375], [0.375, 0.25, 0.25, 0.5])
    assert well[:, 1].round().tolist() == [0, 0, 1, 1]
    assert [line[:, 0].tolist() for line in ax.collections[-1].get_segments()][:2] == [[0.125, 0.25], [0, 0.375]]
    assert legend_of(ax) == ["state", "well", "ill", "mean", "paired"]


def test_a_choice_of_modules():
    assert pl.pl.differential_modules(studied(), 1).get_title() == "1 of 2 tested, by p-value"
    assert ticks(pl.pl.differential_modules(studied(), "module_1").yaxis)[0].startswith("1: ")
    for plot in (pl.pl.differential_modules, pl.pl.modules):
        with pytest.raises(KeyError, match="no module 'module_3'"):
            plot(studied(), modules=["module_3"])


def test_a_named_test_says_what_it_measured_and_of_what_it_speaks():
    volcano, values = (
        " ".join(" ".join(words(pl.pl.differential_edges(studied(), edges, key="cells"))).split())
        for edges in (None, 1)
    )
    assert "difference in correlation from state = well" in volcano
    assert "gene0 – gene5" in volcano
    assert "correlation, unshrunk" in values
    assert "partial" not in volcano + values
    assert all("these samples only" in text for text in (volcano, values))
    assert pl.pl.differential_edges(studied()).get_title() == ""


def test_groups_are_compared_by_their_edges_and_gather_by_likeness():
    ax = pl.pl.groups(studied(), "state", cluster=False)
    values = [[group.get(pair, (0, 0))[0] for pair in GROUPS[0]] for group in GROUPS]
    np.testing.assert_allclose(ax.images[0].get_array().filled(1), np.corrcoef(values))
    assert strip(ax)[:2] == strip(ax)[2:] == [to_hex(dot.get_color()) for dot in ax.get_legend().legend_handles[1:]]
    kinds = [random_groups(seed, 3, 30, 0.2) for seed in (0, 1)]
    ax = pl.pl.groups(fitted([*(kind[k] for k in range(3) for kind in kinds), {}], genes=30))
    order = [int(name[1]) for name in ticks(ax.yaxis)]
    assert np.count_nonzero(np.diff([k % 2 for k in order if k < 6])) == 1
    assert ax.images[0].get_array().mask[order.index(6)].all()


def test_groups_by_the_values_of_a_test():
    ax = pl.pl.groups(studied(), values="test", cluster=False)
    assert ax.images[0].get_array()[0, 2] == pytest.approx(np.corrcoef([0, 0.5, 0], [0, 0.375, 0.125])[0, 1])
    assert words(pl.pl.groups(fitted(GROUPS[:1]))) == ["It takes two groups with three edges to compare"]


def test_renamed_groups_are_an_error_and_never_grey():
    adata = studied()
    adata.obs["donor"] = adata.obs["donor"].str.upper()
    with pytest.raises(ValueError, match="renamed"):
        pl.pl.groups(adata, "state")
    assert not plt.get_fignums()


def test_impossible_estimates_do_not_set_the_scale():
    adata = studied()
    stored, usual = adata.uns["simultaneous_networks"], pl.pl.differential_modules(adata).get_xlim()[1]
    stored["differential_modules"]["estimates"][0, 0] = stored["differential_edges"]["table"].loc[0, "difference"] = 25
    modules, volcano = pl.pl.differential_modules(adata), pl.pl.differential_edges(adata)
    assert (modules.get_xlim()[1] < usual + 0.1, volcano.get_xlim()[1] < 3) == (True, True)
    assert "(1 beyond" in volcano.get_xlabel()

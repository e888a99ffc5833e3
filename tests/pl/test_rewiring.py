import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from drawn import words
from handmade import fitted

import plnetworks as pl


def ticks(ax):
    ax.figure.canvas.draw()
    return [[text.get_text() for text in texts] for texts in (ax.get_yticklabels(), ax.get_xticklabels())]


def test_each_rewired_gene_is_marked_in_its_group(rewire):
    adata = rewire(fitted(), {("d2", "gene1"): 0.25, ("d2", "gene4"): 0, ("d0", "gene3"): 1.5}, apart=["d2"])
    ax = pl.pl.rewiring(adata)
    assert ticks(ax) == [["d2 (2)", "d0 (1)", "d1", "d3"], ["gene4", "gene1", "gene3"]]
    np.testing.assert_array_equal(ax.images[0].get_array()[:2], [[0, 0.25, 1], [1, 1, 1.5]])
    assert ax.collections[0].get_offsets().tolist() == [[0, 0], [1, 0], [2, 1]]
    assert [bar.get_width() for bar in ax.child_axes[0].patches] == pytest.approx([3, *[np.log10(2)] * 3])
    assert "3 genes rewired, 1 of 4 groups apart" in words(ax)
    assert ticks(pl.pl.rewiring(adata, ["gene5", "gene1"], where={"donor": ["d1", "d2"]})) == [
        ["d2 (2)", "d1"],
        ["gene5", "gene1"],
    ]


@pytest.mark.parametrize("times", [[0, 6, 24, 48], ["early", "mid", "late", "end"], ["t0", "t1", "t2", "t3"]])
def test_groups_that_have_an_order_keep_it(rewire, times):
    adata = rewire(fitted(labels={"time": times}), {(times[3], "gene1"): 0, (times[1], "gene2"): 0}, apart=times[2:])
    if isinstance(times[0], str):
        adata.obs["time"] = pd.Categorical(adata.obs["time"], times, ordered=times[0] == "t0")
    rows, _ = ticks(pl.pl.rewiring(adata, n_groups=3))
    assert rows == [f"{times[1]} (1)", str(times[2]), f"{times[3]} (1)", "1 other"]


def test_a_group_that_differs_everywhere_leaves_room_for_the_others(rewire):
    changed = {("d5", f"gene{j}"): 0 for j in range(50)} | {("d40", "gene59"): 0.5}
    adata = rewire(fitted([{}] * 60, genes=60), changed, apart=["d5"])
    rows, columns = ticks(ax := pl.pl.rewiring(adata))
    assert (rows[:2], rows[-1], len(columns), columns[-1]) == (["d5 (50)", "d40 (1)"], "30 others", 40, "gene59")
    assert "40 of the genes" in words(ax)
    panel = plt.subplots(2, 2, figsize=(7.2, 7), layout="constrained")[1][0, 0]
    panel.figure.axes[1].set_axis_off()
    assert "d5 (50)" in words(pl.pl.rewiring(adata, ax=panel))


def test_it_says_when_nothing_is_rewired(rewire):
    for apart, said in (([], "No group stands apart."), (["d1"], "Apart as a whole: 'd1'")):
        [text] = words(pl.pl.rewiring(rewire(fitted(), {}, apart)))
        assert text.startswith("No gene is rewired")
        assert text.endswith(said)


def test_it_shows_what_the_readers_give_and_refuses_a_fit_without_coupling(tested):
    ax = pl.pl.rewiring(tested, tested.var_names[:3])
    rows, columns = ticks(ax)
    expected = pl.get.rewiring(tested).pivot(index="group", columns="gene", values="coupling")
    np.testing.assert_allclose(ax.images[0].get_array(), expected.loc[[row.split()[0] for row in rows], columns])
    with pytest.raises(ValueError, match="consensus"):
        pl.pl.rewiring(fitted())


def test_groups_that_stand_apart_do_not_crowd_out_a_rewired_gene(rewire):
    adata = rewire(fitted(), {("d3", "gene2"): 0}, apart=["d0", "d1", "d2"])
    assert ticks(pl.pl.rewiring(adata, n_groups=2)) == [["d0", "d3 (1)", "2 others"], ["gene2"]]

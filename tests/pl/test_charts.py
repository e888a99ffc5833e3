import matplotlib.pyplot as plt
import numpy as np
import pytest
from drawn import legend_of, words
from handmade import SMALL, add_test, fitted
from matplotlib.collections import PathCollection

import plnetworks as pl
from plnetworks._model.core.result import Choice


def dots(ax):
    return [np.ma.compress_rows(np.ma.array(c.get_offsets())) for c in ax.collections if isinstance(c, PathCollection)]


def test_the_volcano_colours_and_names_the_findings():
    ax = pl.pl.differential_edges(add_test(fitted()), n_labels=1)
    np.testing.assert_allclose(dots(ax)[1], [[-0.3, 3]])
    assert legend_of(ax)[1:] == ["higher (0)", "lower (1)", "not significant (2)"]
    assert [word for word in words(ax) if "gene" in word] == ["gene0 – gene1"]
    assert legend_of(pl.pl.differential_edges(add_test(fitted()), fdr=0.7))[1] == "higher (2)"


def test_each_group_is_a_point_in_its_condition():
    ax = pl.pl.differential_edges(add_test(fitted()), 2)
    well, ill = dots(ax)
    assert (well[:, 0].tolist(), ill[:, 0].tolist()) == ([0.5, 0.375, 0, 0.125], [0.25, 0, 0.25])
    assert well[:2, 1].max() < ill[:2, 1].min() < 0.5 < well[2:, 1].min()
    assert "gene0 – gene1\n−0.3, adj. p 0.003" in words(ax)


def test_pairs_are_joined():
    ax = pl.pl.differential_edges(add_test(fitted(), pair=["a", "b", "b", "a"]), [("gene1", "gene0")])
    assert [segment[:, 0].tolist() for segment in ax.collections[-1].get_segments()] == [[0.5, 0], [0.375, 0.25]]


def test_a_numeric_condition_sets_the_place():
    ax = pl.pl.differential_edges(add_test(fitted(), condition=[20, 60, 30, 40]), 1)
    assert np.corrcoef(dots(ax)[0][:, 0], [20, 60, 30, 40])[0, 1] == pytest.approx(1)
    assert ax.get_xlabel().startswith("state")


@pytest.mark.parametrize("width", [3.3, 5])
def test_intervals_are_clear_at_the_width_of_a_column(tested, width):
    with plt.rc_context({"font.size": 8}):
        ax = pl.pl.differential_edges(
            tested, 4, key="any", ax=plt.subplots(figsize=(width, 4), layout="constrained")[1]
        )
        assert sum(" to " in word for word in words(ax)) == 4


def test_a_curve_says_which_values_it_compares(tested):
    level = pl.get.differential_edges(tested, key="curve")["level"][0]
    assert (
        f"\nage: {level:g} − 20\n" in pl.pl.differential_edges(tested, 1, key="curve").get_yticklabels()[0].get_text()
    )
    assert any(word.endswith(f"(age = {level:g})") for word in words(pl.pl.differential_edges(tested, key="curve")))


@pytest.mark.parametrize("condition", [None, [20, 60, 30, 40]])
def test_an_estimate_that_overshot_is_not_drawn_as_a_correlation(condition):
    adata = add_test(fitted(), condition)
    adata.uns["simultaneous_networks"]["differential_edges"]["estimates"][3, 1] = -1
    ax = pl.pl.differential_edges(adata, 1)
    assert sum(map(len, dots(ax))) == 3
    assert "too noisy to place, below (1)" in [text.replace("\n", " ") for text in legend_of(ax)]
    assert not any(word.startswith("−1") for word in words(ax))


def test_selection_marks_the_choice_and_the_failures():
    ax = pl.pl.selection(fitted(params={"criterion": "aic"}))
    path, selected, unfinished, failed = ax.lines
    np.testing.assert_array_equal(path.get_xydata(), [[0.01, 2], [0.1, 0], [1, np.nan]])
    assert [list(line.get_xdata()) for line in (selected, unfinished, failed)] == [[0.1], [0.01], [1]]
    assert "AIC above its lowest" in words(ax)
    assert legend_of(pl.pl.selection(fitted(prior="separate")))[:4] == ["d0", "d1", "d2", "d3"]


def test_selection_under_the_consensus_prior():
    ax = pl.pl.selection(fitted(prior="consensus", choice=Choice("consensus", "much is shared", 3.0, 0.5, 400)))
    assert ax.collections[0].get_segments()[0][:, 0].tolist() == [2, 4]
    assert "consensus prior: much is shared" in words(ax)
    assert "held-out" not in " ".join(words(ax))
    assert words(pl.pl.selection(fitted(prior="consensus"))) == ["Nothing was selected: the consensus prior has no v0"]


def test_convergence():
    ax = pl.pl.convergence(fitted())
    assert [list(line.get_ydata()) for line in ax.lines] == [[0.5, 0.05, 0.005], [0.01, 0.01]]
    assert "3 of 4 groups converged" in words(ax)
    assert list(pl.pl.convergence(fitted(), "objective").lines[0].get_ydata()) == [0, 3, 4]
    assert legend_of(pl.pl.convergence(fitted(prior="consensus")))[1:3] == ["consensus", "groups"]
    assert "has no objective" in words(pl.pl.convergence(fitted(prior="consensus"), "objective"))[0]


@pytest.mark.parametrize(
    ("prior", "tol", "line", "title"),
    [
        ("consensus", 0.06, 0.06, "all 3 groups converged"),
        ("consensus", 0.01, 0.01, "stopped above tol in the stage 'consensus'"),
        ("joint", 0.002, 0.002, "stopped above tol in the stage 'joint'"),
    ],
)
def test_all_converged_is_said_only_of_curves_that_end_under_the_line(prior, tol, line, title):
    ax = pl.pl.convergence(fitted(SMALL[:3], prior=prior, params={"tol": tol}))
    *curves, limit = [drawn.get_ydata()[-1] for drawn in ax.lines]
    assert (limit, ax.get_title()) == (pytest.approx(line), title)
    assert (max(curves) <= limit) == title.startswith("all")


def test_one_level_of_several_is_drawn_with_its_intervals(tested):
    best = pl.get.differential_edges(tested, level="c", key="each").iloc[0]
    ax = pl.pl.differential_edges(tested, level="c", n_labels=1, key="each")
    np.testing.assert_allclose(ax.collections[4].get_segments()[0][:, 0], [best["ci_low"], best["ci_high"]])
    assert "higher in c than in a" in ax.get_xlabel().replace("\n", " ")
    ax = pl.pl.differential_edges(tested, 1, level="c", key="each")
    assert legend_of(ax)[1:3] == ["a", "c"]
    assert f"{best['ci_low']:+.2g} to {best['ci_high']:+.2g}".replace("-", "−") in ax.get_yticklabels()[0].get_text()
    assert any(word.endswith(("(b)", "(c)")) for word in words(pl.pl.differential_edges(tested, key="each")))

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from drawn import legend_of, words
from handmade import SMALL, fitted, random_groups
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.collections import PathCollection
from matplotlib.colors import to_hex
from scipy.spatial.distance import cdist, pdist

import plnetworks as pl


def places(ax):
    return {text.get_text(): tuple(text.xy) for text in ax.texts}


def lines(ax):
    """{pair of labels: (colour, width)} of the edges that are drawn."""
    names, drawn = {place: name for name, place in places(ax).items()}, ax.collections[0]
    ends = [tuple(sorted(names[tuple(end)] for end in segment)) for segment in drawn.get_segments()]
    return dict(zip(ends, zip(map(to_hex, drawn.get_colors()), drawn.get_linewidths(), strict=True), strict=True))


def colours(ax):
    names, found = {place: name for name, place in places(ax).items()}, {}
    for dots in (dots for dots in ax.collections if isinstance(dots, PathCollection)):
        faces = np.broadcast_to(dots.get_facecolors(), (len(dots.get_offsets()), 4))
        found |= {names[tuple(place)]: to_hex(face) for place, face in zip(dots.get_offsets(), faces, strict=True)}
    return found


def test_colour_is_sign_and_width_is_strength():
    ax = pl.pl.network(fitted(), "d0")
    (plus, wide), (minus, thin) = lines(ax)["gene0", "gene1"], lines(ax)["gene1", "gene2"]
    key = dict(zip(legend_of(ax), ax.get_legend().legend_handles, strict=True))
    assert wide == pytest.approx(2 * thin)
    assert to_hex(key["+0.1"].get_color()) == plus != minus == to_hex(key["−0.1"].get_color())
    assert key["+0.1"].get_linewidth() == pytest.approx(wide / 4)
    assert sorted(places(ax)) == ["gene0", "gene1", "gene2"]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, "01 12"),
        ({"group": "d1"}, "01 03 12"),
        ({"group": "d0", "min_probability": 0}, "01 12 34"),
        ({"group": "d1", "genes": ["gene0", "gene3", "gene2"]}, "03"),
        ({"group": "d1", "around": "gene0"}, "01 03"),
        ({"group": "d1", "around": "gene0", "genes": ["gene1"]}, "01"),
        ({"group": "d1", "max_edges": 2}, "03 12"),
    ],
)
def test_which_edges_are_drawn(options, expected):
    assert " ".join(sorted(a[4:] + b[4:] for a, b in lines(pl.pl.network(fitted(), **options)))) == expected


def test_panels_share_a_layout_and_a_scale():
    adata = fitted(SMALL[::-1], adata=fitted(), key="other")
    axes = pl.pl.network(adata, ["d0", "d1"], key=["simultaneous_networks", "other"])
    assert [ax.get_title() for ax in axes[1::2]] == ["other: d0", "other: d1"]
    assert places(axes[0]).items() <= places(axes[2]).items()
    assert (axes[0].get_xlim(), axes[0].get_ylim()) == (axes[3].get_xlim(), axes[3].get_ylim())
    assert lines(axes[0])["gene1", "gene2"][1] == pytest.approx(lines(axes[2])["gene0", "gene1"][1])
    assert "No edges with a probability of 0.5 or more" in words(axes[1])


def test_the_layout_follows_the_seed():
    adata = fitted(random_groups(0, 1, 15, 0.3), genes=15)
    first, again, other = (places(pl.pl.network(adata, rng=rng)) for rng in (0, 0, 1))
    assert first == again != other


@settings(max_examples=8)
@given(st.integers(0, 100), st.integers(8, 40), st.sampled_from([0.04, 0.1, 0.9]))
def test_genes_keep_their_distance(seed, size, density):
    [edges] = random_groups(seed, 1, size, density)
    ax = pl.pl.network(fitted([edges | {(0, 1): (0.1, 1)}], genes=size))
    plt.close(ax.figure)
    assert pdist(list(places(ax).values())).min() > 0.9


def test_colour_by_module_hub_score_or_column():
    adata = fitted([{(0, 1): (0.3, 1), (1, 2): (0.3, 1), (3, 4): (0.3, 1), (4, 5): (-0.3, 1)}])
    pl.tl.modules(adata, min_genes=2)
    pl.tl.hubs(adata)
    adata.var["kind"] = pd.array([True, None, False, False, True, True], "boolean")
    adata.var["mean"] = [1, 1, 2, np.nan, 2, np.inf]
    for color, expected in {"module": "000112", "degree": "010010", "kind": "012200", "mean": "001212"}.items():
        ax = pl.pl.network(adata, color=color)
        assert "".join(map(str, pd.factorize(pd.Series(colours(ax)).sort_index())[0])) == expected
        assert color in words(ax)
    assert legend_of(pl.pl.network(adata, color="module"))[-3:] == ["module_1", "module_2", "none"]


def test_symbols_name_and_find_genes():
    adata = fitted()
    adata.var["symbol"] = ["A", "B", None, "D", "E", "F"]
    assert sorted(places(pl.pl.network(adata, around="B", gene_symbols="symbol"))) == ["A", "B", "gene2"]
    assert list(places(pl.pl.network(adata, labels=["A"], gene_symbols="symbol"))) == ["A"]
    assert not places(pl.pl.network(adata, labels=False))


def test_crowded_labels_give_way_to_the_best_connected_and_return_with_room():
    adata = fitted([{(0, j): (0.05, 1) for j in range(1, 80)}], genes=80)
    ax = pl.pl.network(adata, ax=plt.subplots(figsize=(4, 3))[1])
    crowded = {word for word in words(ax) if word.startswith("gene")}
    ax.figure.set_size_inches(12, 9)
    assert 0 < len(crowded) < 80 == sum(word.startswith("gene") for word in words(ax))


@pytest.mark.parametrize(
    ("options", "error", "match"),
    [
        ({"color": "module"}, KeyError, "Run tl.modules"),
        ({"color": "strength"}, KeyError, "Run tl.hubs"),
        ({"color": "modules"}, KeyError, "also takes 'module'"),
        ({"around": "Gene1"}, KeyError, "Did you mean 'gene1'"),
        ({"genes": []}, ValueError, "empty"),
        ({"group": []}, ValueError, "empty"),
        ({"max_edges": 0}, ValueError, "max_edges"),
        ({"group": ["d0", "d1"], "ax": []}, ValueError, "each panel: 2"),
    ],
)
def test_bad_options_are_named_and_leave_no_figure(options, error, match):
    with pytest.raises(error, match=match):
        pl.pl.network(fitted(), **options)
    assert not plt.get_fignums()


@pytest.mark.parametrize("rng", range(4))
def test_no_gene_lies_on_a_strong_edge_of_others(rng):
    star = {(0, j): (0.02 + 0.02 * j, 1) for j in range(1, 13)}
    ax = pl.pl.network(fitted([star | {(1, 2): (0.1, 1), (2, 12): (0.1, 1)}], genes=13), rng=rng)
    where = places(ax)
    for one, other in lines(ax):
        others = [place for gene, place in where.items() if gene not in (one, other)]
        assert cdist(np.linspace(where[one], where[other], 100), others).min() > 0.15

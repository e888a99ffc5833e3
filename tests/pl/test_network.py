import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from drawn import legend_of, words
from handmade import SMALL, add_test, fitted, random_groups
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.collections import PathCollection
from matplotlib.colors import to_hex, to_rgba_array
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist, pdist, squareform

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
    assert legend_of(pl.pl.network(adata, color="module"))[-3:] == ["1: gene1, gene0, gene2", "2: gene3, gene4", "none"]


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


@pytest.mark.parametrize("rng", range(2))
def test_no_gene_lies_on_a_strong_edge_of_others(rng):
    star = {(0, j): (0.02 + 0.02 * j, 1) for j in range(1, 13)}
    ax = pl.pl.network(fitted([star | {(1, 2): (0.1, 1), (2, 12): (0.1, 1)}], genes=13), rng=rng)
    where = places(ax)
    for one, other in lines(ax):
        others = [place for gene, place in where.items() if gene not in (one, other)]
        assert cdist(np.linspace(where[one], where[other], 100), others).min() > 0.15


def programmes(count, size, seed=0):
    """Dense blocks of weak edges, joined by as many at random."""
    rng, block = np.random.default_rng(seed), np.arange(count * size) // size
    chance = np.where(block[:, None] == block, 0.5, 0.5 / count)
    pairs = np.argwhere(np.triu(rng.random(chance.shape) < chance, 1)).tolist()
    edges = {(i, j): (rng.uniform(0.02, 0.06) * (1 if block[i] == block[j] else -1), 1) for i, j in pairs}
    return fitted([edges], genes=len(block)), block


@pytest.mark.parametrize("with_modules", [False, True])
def test_the_programmes_of_a_crowded_network_lie_apart(with_modules):
    adata, block = programmes(6, 15)
    if with_modules:
        pl.tl.modules(adata, resolution=0.5)
    ax = pl.pl.network(adata)
    distances = squareform(pdist([places(ax)[gene] for gene in adata.var_names]))
    np.fill_diagonal(distances, np.inf)
    assert distances.min() > 0.9
    assert (block[distances.argmin(axis=1)] == block).mean() > 0.95
    assert len(lines(ax)) == len(pl.get.edges(adata))
    assert set(adata.var_names) <= set(words(ax))


def test_no_two_modules_have_one_colour():
    adata = fitted([{(j, j + 1): (0.3, 1) for j in range(0, 140, 2)}], genes=140)
    pl.tl.modules(adata, min_genes=2)
    ax = pl.pl.network(adata, color="module")
    found = pd.Series(colours(ax))[pl.get.modules(adata)["target"][::2]]
    assert pdist(to_rgba_array(found)).min() > 0.08
    assert legend_of(ax)[-1] == "and 44 more"


def test_the_layout_gives_csgraph_the_indices_that_old_scipy_takes(monkeypatch):
    seen, real = [], csgraph.shortest_path
    monkeypatch.setattr(csgraph, "shortest_path", lambda graph, **how: seen.append(graph) or real(graph, **how))
    pl.pl.network(fitted())
    assert {(graph.indices.dtype.name, graph.indptr.dtype.name) for graph in seen} == {("int32", "int32")}


def test_renamed_genes_keep_their_colours_or_draw_a_warning():
    adata = fitted()
    adata.var["kind"] = list("abaabb")
    before = colours(pl.pl.network(adata, color="kind"))
    adata.var["id"], adata.var_names = adata.var_names, list("ABCDEF")
    assert colours(pl.pl.network(adata, color="kind")) == before
    del adata.var["id"]
    with pytest.warns(UserWarning, match="renamed"):
        pl.pl.network(adata, color="kind")


def test_a_symbol_of_several_genes_does_not_stand_for_one_of_a_pair():
    adata = add_test(fitted())
    adata.var["symbol"] = list("ABBDEF")
    with pytest.raises(ValueError, match="Name one of 'gene1', 'gene2'"):
        pl.pl.differential_edges(adata, [("A", "B")], gene_symbols="symbol")

"""What holds for every plot."""

import io
import pickle
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from drawn import shown_texts, words
from handmade import SMALL, add_test, fitted, random_groups
from studied import studied

import plnetworks as pl

OF_NETWORKS = {"network": pl.pl.network, "matrix": pl.pl.matrix, "edge_frequency": pl.pl.edge_frequency}
OF_PAIRS = {"volcano": pl.pl.differential_edges, "values": partial(pl.pl.differential_edges, edges=3)}
OF_MODULES = {"modules": pl.pl.modules, "differential_modules": pl.pl.differential_modules}
OF_THE_FIT = {"selection": pl.pl.selection, "convergence": pl.pl.convergence}
OF_GENES = OF_NETWORKS | OF_PAIRS | OF_MODULES
PLOTS = OF_GENES | OF_THE_FIT | {"groups": pl.pl.groups}


def each(plots):
    return pytest.mark.parametrize("plot", plots.values(), ids=plots.keys())


@each(PLOTS)
def test_a_plot_fits_in_a_plain_axes_and_can_do_without_a_legend(plot):
    ax = plt.subplots()[1]
    adata = studied() if plot in OF_MODULES.values() else add_test(fitted(random_groups(0, 4, 30, 0.15), genes=30))
    with pytest.raises(ValueError, match="legend must be"):
        plot(adata, legend="nowhere")
    assert plot(adata, ax=ax, legend=False) is ax
    assert len(words(ax)) > 3
    assert len(plt.get_fignums()) == 1
    assert (ax.get_legend(), ax.child_axes) == (None, [])


@each(PLOTS)
def test_a_plot_before_a_fit_says_what_to_run(plot):
    with pytest.raises(KeyError, match=r"tl\.simultaneous_networks first"):
        plot(fitted(key="other"))
    assert not plt.get_fignums()


@each(OF_NETWORKS | {"groups": pl.pl.groups})
def test_an_empty_network_gets_a_message(plot):
    assert any(word.startswith("No edges") for word in words(plot(fitted([{}, {}]))))


@each(OF_GENES)
def test_symbols_are_shown_in_any_format(plot):
    adata = studied()
    adata.var["symbol"] = list("ABCDEF")
    ax = pickle.loads(pickle.dumps(plot(adata, gene_symbols="symbol")))
    for kind in ("pdf", "svg"):
        ax.figure.savefig(io.BytesIO(), format=kind, bbox_inches="tight")
    shown = " ".join(words(ax)).replace(",", "").split()
    assert "B" in shown
    assert "gene1" not in shown


def test_the_text_of_users_is_never_read_as_mathematics():
    odd = [rf"_$\no{k}$" for k in range(6)]
    adata = fitted(SMALL, genes=odd, labels={odd[0]: odd[:4]}, prior="separate")
    add_test(adata, pd.Categorical(odd[:2] * 2))
    adata.var[odd[0]], adata.var[odd[1]], adata.obs[odd[1]] = odd, range(6), np.repeat(odd[:2], 4)
    plots = [partial(pl.pl.network, group=odd[1], color=column) for column in odd[:2]]
    plots += [partial(pl.pl.matrix, group=odd[:2]), partial(pl.pl.edge_frequency, condition=odd[1])]
    axes = [plot(adata) for plot in [*plots, *(OF_PAIRS | OF_THE_FIT).values()]]
    adata = studied(odd, odd[:4], odd[:2], odd[1])
    for ax in [*axes, pl.pl.groups(adata, odd[1]), *(plot(adata) for plot in OF_MODULES.values())]:
        ours = [text for text, _ in shown_texts(ax.figure) if odd[1] in text.get_text()]
        assert ours
        assert not any(text.get_parse_math() for text in ours)


LONG = [f"chronic obstructive pulmonary disease, {stage}" for stage in ("mild", "moderate", "severe", "very severe")]
UNBROKEN = [name.replace(" ", "_").upper() for name in LONG]


@pytest.mark.parametrize(("names", "own_figure"), [(LONG, False), (UNBROKEN, True)], ids=["words", "unbroken"])
def test_long_names_neither_collide_nor_get_clipped(names, own_figure):
    column, genes = (
        "disease_ontology_term_at_the_time_of_sampling",
        [f"ENSG0000019612{j}.{j}_HLA-DRB" for j in range(6)],
    )
    adata = fitted([*SMALL[:3], SMALL[0]], genes=genes, labels={"donor": names}, prior="separate")
    add_test(adata, pd.Categorical(names[:2] * 2))
    adata.uns["simultaneous_networks"]["differential_edges"]["params"]["condition"] = column
    adata.obs[column], adata.var[column] = np.repeat(names[:2], 4), [*names, *names[:2]]
    plots = [partial(pl.pl.network, group=names[3], color=column), partial(pl.pl.matrix, group=names[2:])]
    plots += [partial(pl.pl.edge_frequency, condition=column), *(OF_PAIRS | OF_THE_FIT).values()]
    other = studied(genes, names, names[2:], column)
    plots = [partial(plot, adata) for plot in plots] + [partial(pl.pl.groups, other, column)]
    for plot in [*plots, partial(pl.pl.modules, other, names[3]), partial(pl.pl.differential_modules, other)]:
        shown = "".join("".join(words(plot(ax=None if own_figure else plt.subplots()[1]))).split())
        plt.close()
        assert any("".join(name.split()) in shown for name in [*names, column])
    axes = pl.pl.network(adata, names, ax=None if own_figure else plt.subplots(1, 4, figsize=(10, 4))[1])
    assert {"".join(name.split()) for name in names} <= {"".join(word.split()) for word in words(axes[0])}


GRIDS = [
    [partial(pl.pl.network, color="module"), pl.pl.modules, *OF_PAIRS.values()],
    [partial(pl.pl.groups, color="state"), pl.pl.differential_modules, pl.pl.matrix, pl.pl.convergence],
]


@pytest.mark.parametrize(("plots", "size"), [(GRIDS[0], 6), (GRIDS[1], 10)])
def test_four_plots_fit_a_journal_page_in_the_type_that_is_set(plots, size):
    adata = studied([f"HLA-DRB{j}-AS1" for j in range(6)], levels=("untreated", "panobinostat"))
    with plt.rc_context({"font.size": size}):
        figure, axes = plt.subplots(2, 2, figsize=(7.2, 7), layout="constrained")
        for plot, ax in zip(plots, axes.flat, strict=True):
            plot(adata, ax=ax)
        words(ax)
        assert min(ax.bbox.size.min() for ax in axes.flat) / figure.dpi > 1.4
        sizes = [text.get_fontsize() for text, _ in shown_texts(figure)]
    assert max(sizes) == size
    assert min(sizes) >= 6


def test_a_legend_goes_where_it_is_sent():
    for place, lies in {
        "right": lambda box, ax: box.x0 > ax.bbox.x1,
        "below": lambda box, ax: box.y1 < ax.xaxis.label.get_window_extent().y0,
        "upper left": lambda box, ax: ax.bbox.contains(*box.min) and ax.bbox.contains(*box.max),
    }.items():
        ax = pickle.loads(pickle.dumps(pl.pl.convergence(fitted(), legend=place)))
        words(ax)
        assert lies(ax.get_legend().get_window_extent(), ax)
        ax.get_legend().remove()
        assert ax.get_legend() is None


def test_where_chooses_the_groups():
    adata, well = studied(), {"state": "well"}
    axes = pl.pl.network(adata, where=[well, {"state": "ill"}], color="module")
    assert [(ax.get_title(), len(ax.collections[0].get_segments())) for ax in axes] == [("well", 4), ("ill", 3)]
    shown = [
        plot(adata, where=well, cluster=False).images[0].get_array() for plot in (pl.pl.matrix, pl.pl.edge_frequency)
    ]
    assert [values[1, 0] for values in shown] == pytest.approx([0.35, 2])
    assert pl.pl.groups(adata, where=well).images[0].get_array().shape == (2, 2)
    ax = pl.pl.modules(adata, where=well)
    mean = np.mean([pl.get.correlations(adata, group).loc["gene0", "gene1"] for group in ("d0", "d2")])
    assert (ax.get_title(), ax.images[0].get_array()[0, 1]) == ("well: mean of the groups", pytest.approx(mean))
    pl.tl.hubs(adata)
    with pytest.raises(KeyError, match="with the same where"):
        pl.pl.network(adata, where=well, color="degree")


@each(OF_NETWORKS)
def test_of_too_many_genes_those_with_the_strongest_edges_are_drawn(plot, monkeypatch):
    monkeypatch.setattr("plnetworks.pl._crowd.MOST_GENES", 4)
    shown = words(plot(fitted([{(0, 1): (0.1, 1), (2, 3): (0.3, 1), (4, 5): (-0.2, 1)}])))
    assert {word for word in shown if word.startswith("gene")} == {"gene2", "gene3", "gene4", "gene5"}
    assert any("2 of 3 edges" in word or "4 of 6 genes" in word for word in shown)

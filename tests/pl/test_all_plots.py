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
def test_a_plot_fits_in_a_plain_axes(plot):
    ax = plt.subplots()[1]
    adata = studied() if plot in OF_MODULES.values() else add_test(fitted(random_groups(0, 4, 30, 0.15), genes=30))
    assert plot(adata, ax=ax) is ax
    assert len(words(ax)) > 5
    assert len(plt.get_fignums()) == 1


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


@pytest.mark.parametrize("names", [LONG, UNBROKEN], ids=["words", "unbroken"])
@pytest.mark.parametrize("own_figure", [True, False])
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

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

import plnetworks as pl

OF_NETWORKS = {"network": pl.pl.network, "matrix": pl.pl.matrix, "edge_frequency": pl.pl.edge_frequency}
OF_GENES = OF_NETWORKS | {"volcano": pl.pl.differential_edges, "values": partial(pl.pl.differential_edges, edges=3)}
PLOTS = OF_GENES | {"selection": pl.pl.selection, "convergence": pl.pl.convergence}


def each(plots):
    return pytest.mark.parametrize("plot", plots.values(), ids=plots.keys())


@each(PLOTS)
def test_a_plot_fits_in_a_plain_axes(plot):
    ax = plt.subplots()[1]
    assert plot(add_test(fitted(random_groups(0, 4, 30, 0.15), genes=30)), ax=ax) is ax
    assert len(words(ax)) > 5
    assert len(plt.get_fignums()) == 1


@each(PLOTS)
def test_a_plot_before_a_fit_says_what_to_run(plot):
    with pytest.raises(KeyError, match=r"tl\.simultaneous_networks first"):
        plot(fitted(key="other"))
    assert not plt.get_fignums()


@each(OF_NETWORKS)
def test_an_empty_network_gets_a_message(plot):
    assert any(word.startswith("No edges") for word in words(plot(fitted([{}, {}]))))


@each(OF_GENES)
def test_symbols_are_shown_in_any_format(plot):
    adata = add_test(fitted())
    adata.var["symbol"] = list("ABCDEF")
    ax = pickle.loads(pickle.dumps(plot(adata, gene_symbols="symbol")))
    for kind in ("pdf", "svg"):
        ax.figure.savefig(io.BytesIO(), format=kind, bbox_inches="tight")
    shown = " ".join(words(ax)).split()
    assert "B" in shown
    assert "gene1" not in shown


def test_the_text_of_users_is_never_read_as_mathematics():
    odd = [rf"_$\no{k}$" for k in range(6)]
    adata = fitted(SMALL, genes=odd, labels={odd[0]: odd[:4]}, prior="separate")
    add_test(adata, pd.Categorical(odd[:2] * 2))
    adata.var[odd[0]], adata.var[odd[1]], adata.obs[odd[1]] = odd, range(6), np.repeat(odd[:2], 4)
    plots = [partial(pl.pl.network, group=odd[1], color=column) for column in odd[:2]]
    plots += [partial(pl.pl.matrix, group=odd[:2]), partial(pl.pl.edge_frequency, condition=odd[1])]
    for plot in [*plots, *list(PLOTS.values())[3:]]:
        ours = [text for text, _ in shown_texts(plot(adata).figure) if odd[1] in text.get_text()]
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
    plots += [partial(pl.pl.edge_frequency, condition=column), *list(PLOTS.values())[3:]]
    for plot in plots:
        shown = "".join("".join(words(plot(adata, ax=None if own_figure else plt.subplots()[1]))).split())
        assert any("".join(name.split()) in shown for name in [*names, column])
    axes = pl.pl.network(adata, names, ax=None if own_figure else plt.subplots(1, 4, figsize=(10, 4))[1])
    assert {"".join(name.split()) for name in names} <= {"".join(word.split()) for word in words(axes[0])}

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from handmade import SMALL, add_test, fitted, random_groups
from hypothesis import given
from hypothesis import strategies as st

import plnetworks as pl
from plnetworks._model.core.result import Choice


def rows(table, columns):
    return table[columns.split()].round(6).to_numpy().tolist()


def test_edges_are_probable_pairs_with_the_strongest_first():
    assert rows(pl.get.edges(fitted()), "group source target partial_correlation z probability") == [
        ["d0", "gene0", "gene1", 0.4, 4, 1.0],
        ["d0", "gene1", "gene2", -0.2, -2, 0.9],
        ["d1", "gene1", "gene2", -0.3, -3, 0.5],
        ["d1", "gene0", "gene3", 0.25, 2.5, 0.7],
        ["d1", "gene0", "gene1", 0.2, 2, 0.8],
        ["d2", "gene0", "gene1", 0.3, 3, 0.6],
    ]


@given(st.integers(0, 1000), st.integers(2, 12))
def test_all_edges_are_the_non_zero_partial_correlations(seed, size):
    groups = random_groups(seed, 3, size, 0.4)
    adata = fitted(groups, genes=size)
    for k, truth in enumerate(groups):
        table, matrix = pl.get.edges(adata, f"d{k}", min_probability=0), pl.get.partial_correlations(adata, f"d{k}")
        assert len(table) == len(truth) == (np.count_nonzero(matrix) - size) / 2
        for edge in table.itertuples():
            value, probability = truth[int(edge.source[4:]), int(edge.target[4:])]
            assert (edge.partial_correlation, matrix.loc[edge.target, edge.source]) == pytest.approx((value, value))
            assert edge.probability == probability


def test_matrices_are_labelled_copies():
    adata = fitted()
    precision, coefficients = pl.get.precision(adata, "d0"), pl.get.coefficients(adata, "d0")
    assert precision.loc["gene0", "gene1"] == pytest.approx(-0.4 * 1.2)
    assert coefficients.loc["gene2", "Intercept"] == 5
    assert coefficients["age / 10"].isna().all()
    for reader in (pl.get.summary, pl.get.selection, pl.get.convergence, lambda a: pl.get.coefficients(a, "d0")):
        table, expected = reader(adata), reader(adata).copy()
        table.iloc[0] = table.iloc[1]
        pd.testing.assert_frame_equal(reader(adata), expected)


def test_summary():
    summary = pl.get.summary(fitted(choice=Choice("joint", "a tie", 0.1, 0.2, 40), params={"prior": "auto"}))
    assert summary.loc["d1"].tolist() == [101, 3, 1, "joint", 0.1, -13, 23, True]
    assert summary["edges"].tolist() == [2, 3, 1, 0]
    assert pl.get.summary(fitted(), min_probability=0)["edges"].tolist() == [3, 3, 2, 0]


def test_a_group_goes_by_label_tuple_or_name():
    adata = fitted(labels={"donor": [1, 1, 2, 2], "ill": [False, True] * 2})
    for group in [(1, True), (np.int64(1), np.True_), "1 | True"]:
        assert rows(pl.get.edges(adata, group), "group donor ill") == [["1 | True", 1, True]] * 3
    assert pl.get.edges(adata, [(2, False), "1 | False"])["donor"].tolist() == [1, 1, 2]
    with pytest.raises(KeyError, match="tuple of 'donor', 'ill'"):
        pl.get.precision(adata, 1)


def test_a_label_is_not_a_position_and_true_is_not_one():
    adata = fitted(labels={"donor": [3, 2, 1, 0]})
    assert [len(pl.get.edges(adata, group)) for group in (0, "0", 3, (3,))] == [0, 0, 2, 2]
    with pytest.raises(KeyError, match="no group True"):
        pl.get.edges(adata, True)


def test_bad_arguments_are_named():
    adata = fitted()
    with pytest.raises(KeyError, match="Did you mean 'd1'"):
        pl.get.precision(adata, "D1")
    with pytest.raises(TypeError, match="one group"):
        pl.get.graph(adata, ["d0", "d1"])
    for value in (50, -1, np.nan):
        with pytest.raises(ValueError, match="between 0 and 1"):
            pl.get.edges(adata, min_probability=value)


def test_results_outlast_subsetting():
    adata = fitted()
    pd.testing.assert_frame_equal(pl.get.edges(adata[:1, [4, 0]].copy()), pl.get.edges(adata))


def test_pools_are_named():
    adata = fitted(labels={"donor": [7, 5, 3, 1]}, prior="separate")
    assert pl.get.selection(adata).query("selected")["pool"].tolist() == [7, 5, 3, 1]
    assert pl.get.convergence(fitted())["pool"].tolist() == ["all"] * 3


def test_prior_choice():
    adata = fitted(choice=Choice("joint", "a tie", 0.1, 0.2, 40))
    assert pl.get.prior_choice(adata).tolist() == ["joint", "a tie", 0.1, 0.2, 40]
    assert pl.get.prior_choice(fitted(prior="separate"))["prior"] == "separate"


def test_edge_frequency():
    assert rows(pl.get.edge_frequency(fitted()), "source target count groups frequency partial_correlation") == [
        ["gene0", "gene1", 3, 4, 0.75, 0.3],
        ["gene1", "gene2", 2, 4, 0.5, -0.25],
        ["gene0", "gene3", 1, 4, 0.25, 0.25],
    ]


def test_edge_frequency_has_a_row_for_every_level():
    adata = fitted(labels={"donor": list("abcd"), "state": pd.Categorical.from_codes([0, 1, 0, 0], ["well", "ill"])})
    table = pl.get.edge_frequency(adata[:4], "state")
    assert rows(table, "target condition count groups") == [
        ["gene1", "well", 2, 3],
        ["gene1", "ill", 1, 1],
        ["gene2", "well", 1, 3],
        ["gene2", "ill", 1, 1],
        ["gene3", "well", 0, 3],
        ["gene3", "ill", 1, 1],
    ]


def test_the_shared_graph_has_the_edges_of_half_the_groups():
    graph = pl.get.graph(fitted())
    assert list(graph.edges) == [("gene0", "gene1"), ("gene1", "gene2")]
    assert graph.edges["gene1", "gene2"] == pytest.approx(
        {"count": 2, "frequency": 0.5, "partial_correlation": -0.25, "probability": 0.7, "weight": 0.25, "sign": -1}
    )
    assert pl.get.graph(fitted([*SMALL, {}])).number_of_edges() == 1


@pytest.mark.parametrize("group", [None, 1, 3])
def test_a_graph_comes_back_from_graphml(group, tmp_path):
    adata = fitted(genes=["a<b>", "é & $", '"q"', "1", "x y", "z"], labels={"donor": range(4)})
    adata.var["symbol"] = pd.Categorical(["A", None, "C", "C", "E", "F"])
    pl.tl.hubs(adata)
    pl.tl.modules(adata, min_genes=2)
    graph = pl.get.graph(adata[:, :4], group, gene_symbols="symbol")
    nx.write_graphml(graph, tmp_path / "network.graphml")
    back = nx.read_graphml(tmp_path / "network.graphml")
    assert dict(back.nodes(data=True)) == dict(graph.nodes(data=True))
    assert nx.to_dict_of_dicts(back) == nx.to_dict_of_dicts(graph)
    assert [label for _, label in back.nodes(data="label")] == ["A", "é & $", "C", "C", "x y", "z"]
    assert dict(back.nodes(data="degree")) == dict(graph.degree)
    assert back.nodes["a<b>"]["module"] == "module_1"


def test_differential_edges_are_sorted_by_p_value():
    table = pl.get.differential_edges(add_test(fitted()))
    assert rows(table, "source target pval") == [
        ["gene0", "gene1", 0.001],
        ["gene0", "gene3", 0.4],
        ["gene1", "gene2", 0.6],
    ]
    assert table.attrs["reference"] == "well"


def test_edge_estimates():
    adata = add_test(fitted(labels={"donor": [4, 3, 2, 1]}), pair=[1, 1, 2, 2])
    table = pl.get.edge_estimates(adata, ("gene1", "gene0"))
    assert rows(table, "group estimate condition pair") == [
        [4, 0.5, "well", 1],
        [3, 0.25, "ill", 1],
        [2, 0.375, "well", 2],
        [1, 0, "ill", 2],
    ]
    assert list(table["condition"].cat.categories) == ["well", "ill"]
    with pytest.raises(ValueError, match="was not tested"):
        pl.get.edge_estimates(adata, [("gene4", "gene5")])
    with pytest.raises(KeyError, match="no gene 'gene9'"):
        pl.get.edge_estimates(adata, [("gene4", "gene9")])
    with pytest.raises(ValueError, match="pairs of genes"):
        pl.get.edge_estimates(adata, "gene4")

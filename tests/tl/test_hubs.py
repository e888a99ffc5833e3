import networkx as nx
import pytest
from handmade import fitted, random_groups

import plnetworks as pl


@pytest.mark.parametrize(("size", "density"), [(2, 0.6), (5, 0), (12, 0.6), (30, 0.05), (30, 0.15)])
def test_scores_agree_with_networkx(size, density):
    adata = fitted(random_groups(size, 2, size, density), genes=size)
    pl.tl.hubs(adata, min_probability=0.45)
    for group in ("d1", None):
        graph = pl.get.graph(adata, group, min_probability=0.45)
        scores = pl.get.hubs(adata, group, shared=group is None).set_index("gene")
        assert scores["degree"].to_dict() == dict(graph.degree)
        assert scores["strength"].to_dict() == pytest.approx(dict(graph.degree(weight="weight")))
        assert scores["betweenness"].to_dict() == pytest.approx(nx.betweenness_centrality(graph))


def test_each_group_lists_its_hub_first():
    adata = fitted()
    table = pl.get.hubs(pl.tl.hubs(adata, copy=True))
    assert table.groupby("group")["gene"].first().tolist() == ["gene1", "gene1", "gene0", "gene0"]
    assert len(table) == 24
    with pytest.raises(KeyError, match=r"Run tl\.hubs first"):
        pl.get.hubs(adata)


def test_betweenness_that_would_take_long_must_be_asked_for(monkeypatch):
    monkeypatch.setattr("plnetworks.tl._hubs._LONG", 1)
    with pytest.warns(UserWarning, match="betweenness=True"):
        table = pl.get.hubs(pl.tl.hubs(fitted(), copy=True))
    assert table["betweenness"].isna().all()
    asked = pl.get.hubs(pl.tl.hubs(fitted(), betweenness=True, copy=True))
    assert asked["degree"].equals(table["degree"])
    assert asked["betweenness"].max() > 0


def test_a_group_and_the_shared_network_exclude_each_other():
    with pytest.raises(ValueError, match="not both"):
        pl.get.hubs(fitted(), "d0", shared=True)

"""The network that some of the groups share."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from handmade import fitted, random_groups

import plnetworks as pl

GROUPS = random_groups(0, 3, 12, 0.25) + random_groups(1, 3, 12, 0.25)
LABELS = {"kind": ["B"] * 3 + ["T"] * 3, "day": [1, 2, 3] * 2}
T = {"kind": "T"}


@pytest.fixture
def adata():
    adata = fitted(GROUPS, genes=13, labels=LABELS)
    adata.obs["late"] = adata.obs["day"] > 1
    return adata


@pytest.mark.parametrize(
    ("where", "groups"),
    [(T, [3, 4, 5]), ({"late": True, "kind": "B"}, [1, 2]), ({"day": [1, "3"]}, [0, 2, 3, 5]), ({}, range(6))],
)
def test_readers_give_what_a_fit_of_those_groups_alone_holds(adata, where, groups):
    alone = fitted([GROUPS[k] for k in groups], genes=13)
    for reader in (pl.get.edge_frequency, pl.get.correlations):
        pd.testing.assert_frame_equal(reader(adata, where=where), reader(alone))
    assert list(pl.get.graph(adata, where=where).edges(data=True)) == list(pl.get.graph(alone).edges(data=True))
    shared = pl.get.edge_frequency(alone).query("frequency >= 0.5").drop(columns="groups")
    assert len(shared) == len(edges := pl.get.edges(adata, where=where)) == len(shared.merge(edges)) > 0
    mean = np.mean([pl.get.partial_correlations(alone, f"d{k}") for k in range(len(groups))], axis=0)
    np.testing.assert_allclose(pl.get.partial_correlations(adata, where=where), mean, atol=1e-12)
    np.testing.assert_allclose(np.diag(pl.get.precision(adata, where=where)), np.linspace(1, 2, 13) ** 2)


def test_hubs_and_modules_of_each_choice_are_kept_and_the_latest_is_the_default(adata, tmp_path):
    alone, whole = fitted(GROUPS[3:], genes=13), adata.copy()
    for data, where in ((alone, None), (whole, None), (adata, T), (adata, None), (adata, {"day": 1}), (adata, T)):
        pl.tl.hubs(data, where=where), pl.tl.modules(data, where=where)
    adata[:0].write_h5ad(tmp_path / "fit.h5ad")
    adata = ad.read_h5ad(tmp_path / "fit.h5ad")
    assert not pl.get.modules(alone).equals(pl.get.modules(whole))
    for where, expected in ((T, alone), (None, alone), ({}, whole)):
        pd.testing.assert_frame_equal(pl.get.modules(adata, where=where), pl.get.modules(expected))
        pd.testing.assert_frame_equal(pl.get.hubs(adata, shared=True, where=where), pl.get.hubs(expected, shared=True))
    pd.testing.assert_frame_equal(pl.get.hubs(adata), pl.get.hubs(whole))
    assert dict(pl.get.graph(adata, where=T).nodes) == dict(pl.get.graph(alone).nodes)
    with pytest.raises(KeyError, match="only on 'T', 'day 1', 'all groups'. Run tl.modules"):
        pl.get.modules(adata, where={"kind": "B"})


def test_a_fit_without_cells_knows_its_pools():
    adata = pl.datasets.simulate(n_groups=4, n_cells=60, n_genes=6)
    adata.obs["arm"] = np.where(adata.obs["group"].isin(["g0", "g3"]), "a", "b")
    pl.tl.simultaneous_networks(adata, "group", share_within="arm", size_factors="size_factor", progress=False)
    found = pl.get.precision(ad.AnnData(uns=adata.uns), where={"arm": "b"})
    pd.testing.assert_frame_equal(found, pl.get.precision(adata, where={"group": ["g1", "g2"]}))


def test_conditions_are_counted_within_where(adata):
    table = pl.get.edge_frequency(adata, "kind", where={"day": [1, 2], "kind": "T"})
    assert set(table["condition"]) == {"T"}
    assert set(table["groups"]) == {2}


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"where": {"tissue": "B"}}, KeyError, "no column 'tissue'.*'kind', 'day', 'late'"),
        (
            {"where": {"kind": ["B", "NK"]}},
            KeyError,
            r"no level 'NK' in the fit's column 'kind'\. Its groups have 'B', 'T'",
        ),
        ({"where": {"kind": []}}, ValueError, "no level"),
        ({"where": {"day": 1, "late": True}}, ValueError, "No group.*'1 and False', '2 and True'"),
        ({"where": {"depth": 1}}, ValueError, "varies within"),
        ({"where": "B"}, TypeError, "takes a dict"),
        ({"where": T, "group": ("T", 1)}, ValueError, "not both"),
    ],
)
def test_a_bad_where_is_named(adata, options, error, words):
    adata.obs["depth"] = np.arange(adata.n_obs)
    for reader in (pl.get.edges, pl.get.graph, pl.get.precision, pl.get.hubs):
        with pytest.raises(error, match=words):
            reader(adata, **options)


def test_genes_narrow_the_readers(adata):
    some = ["gene7", "gene2"]
    for options in ({}, {"where": T}):
        every = pl.get.edges(adata, **options)
        touching = every[every["source"].isin(some) | every["target"].isin(some)].reset_index(drop=True)
        assert 0 < len(touching) < len(every)
        pd.testing.assert_frame_equal(pl.get.edges(adata, genes=some, **options), touching)
    assert pl.get.edges(adata, genes="gene7").equals(pl.get.edges(adata, genes=["gene7"]))
    for reader in (pl.get.correlations, pl.get.partial_correlations, pl.get.precision):
        pd.testing.assert_frame_equal(reader(adata, genes=some), reader(adata).loc[some, some])
    with pytest.raises(KeyError, match="no gene 'CD4'"):
        pl.get.edges(adata, genes=["CD4"])


def test_where_follows_labels_that_were_swapped_and_refuses_cells_that_were_regrouped():
    adata = pl.datasets.simulate(n_groups=3, n_cells=60, n_genes=6)
    pl.tl.simultaneous_networks(adata, "group", size_factors="size_factor", prior="separate", v0=0.1, progress=False)
    second = pl.get.precision(adata, where={"group": "g1"})
    assert not second.equals(pl.get.precision(adata, where={"group": "g0"}))
    adata.obs["group"] = adata.obs["group"].cat.rename_categories(["g1", "g0", "g2"])
    pd.testing.assert_frame_equal(pl.get.precision(adata, where={"group": "g0"}), second)
    adata.obs["group"] = np.roll(adata.obs["group"], 20)
    with pytest.raises(ValueError, match="changed their labels in 'group'"):
        pl.get.precision(adata, where={"group": "g0"})

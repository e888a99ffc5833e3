import copy
import unicodedata
import warnings

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from handmade import SMALL, add_test, fitted
from hypothesis import given
from hypothesis import strategies as st

import plnetworks as pl
from plnetworks._model.core.result import Choice
from plnetworks._store.fit import KEY, Stored
from plnetworks._store.values import escaped_keys

ODD = ["a/b", "a%2Fb", "", ".", "..", "$x$", "é ü", "__a", "zarr.json", ".zattrs", "a\\b", "T", "t", "x" * 300, "nan"]


@pytest.fixture(params=["h5ad", "zarr"])
def reopen(request, tmp_path):
    """Save `uns` and read it back, twice: what a file gives back must be fit to save again."""

    def trip(adata):
        for turn in range(2):
            path, bare = tmp_path / f"{turn}.{request.param}", ad.AnnData(uns=adata.uns)
            with warnings.catch_warnings():
                # anndata and zarr announce changes to their own defaults
                warnings.filterwarnings("ignore", message=".*(zarr|Zarr|Consolidated metadata)")
                getattr(bare, f"write_{request.param}")(path)
                adata = getattr(ad, f"read_{request.param}")(path)
        return adata

    return trip


def assert_same_tables(one, other, readers):
    for reader in readers:
        pd.testing.assert_frame_equal(reader(one), reader(other))


def test_everything_comes_back_from_a_file(reopen):
    adata = add_test(fitted(choice=Choice("joint", "a tie", 0.1, np.nan, 40)), pair=["p/1", "p/1", "", ""])
    pl.tl.hubs(adata)
    pl.tl.modules(adata, min_genes=2)
    back, get = reopen(adata), pl.get
    readers = [get.edges, get.summary, get.selection, get.convergence, get.hubs, get.modules, get.edge_frequency]
    readers += [get.differential_edges, lambda a: get.edge_estimates(a, [("gene0", "gene3")])]
    readers += [lambda a: get.precision(a, "d1"), lambda a: get.coefficients(a, "d1")]
    assert_same_tables(adata, back, readers)
    pd.testing.assert_series_equal(get.prior_choice(adata), get.prior_choice(back))
    assert Stored(back, KEY).fingerprint.tolist() == [2**63 + k for k in range(4)]


def test_a_fit_is_written_in_version_4_and_its_slopes_come_back(reopen):
    adata = pl.datasets.simulate(n_groups=2, n_cells=60, n_genes=8)
    pl.tl.simultaneous_networks(adata, "group", size_factors="size_factor", progress=False)
    back = reopen(adata)
    assert back.uns[KEY]["format_version"] == 4
    assert pl.get.size_slopes(back).all()
    pd.testing.assert_series_equal(pl.get.size_slopes(back), pl.get.size_slopes(adata))


@pytest.mark.filterwarnings("ignore:.*rename_categories is deprecated:FutureWarning")
def test_categories_can_be_renamed_after_a_fit_by_two_columns():
    adata = pl.datasets.simulate(n_groups=2, n_cells=60, n_genes=8)
    adata.obs["lane"] = pd.Categorical(["a", "b"] * 60)
    pl.tl.simultaneous_networks(adata, ["group", "lane"], size_factors="size_factor", progress=False)
    adata.rename_categories("lane", ["x", "y"])
    assert pl.get.summary(adata)["lane"].tolist() == ["a", "b"] * 2


def test_tables_with_no_rows_come_back(reopen):
    adata = fitted([{}], prior="consensus")
    assert_same_tables(adata, reopen(adata), [pl.get.edges, pl.get.selection, pl.get.summary])


@pytest.mark.parametrize(
    "labels",
    [ODD, [10, -2], [True, False], [0.5, 2.0], pd.array([3, 1], "Int64"), pd.array([True, False], "boolean")],
    ids=["text", "int", "bool", "float", "nullable int", "nullable bool"],
)
def test_labels_come_back_unchanged(labels, reopen):
    groups = [{(0, 1): (0.01 * (k + 1), 1.0)} for k in range(len(labels))]
    back = reopen(fitted(groups, labels={"a/b $": labels}))
    expected = pd.Series(labels).astype(object).tolist()
    for found in (pl.get.summary(back).index.tolist(), pl.get.edges(back)["group"].tolist()):
        assert [(type(label), label) for label in found] == [(type(label), label) for label in expected]
    for k, label in enumerate(labels):
        assert pl.get.partial_correlations(back, label).iloc[0, 1] == pytest.approx(0.01 * (k + 1))


def test_several_columns_with_odd_names_come_back(reopen):
    labels = pd.DataFrame({"_index": pd.array(["a", "b"], "string"), "source": [1, 2], "x/y": [True, False]})
    edges = pl.get.edges(reopen(fitted(SMALL[:2], labels=labels)), ("b", 2, False))
    assert edges[["group", "_index", "source_obs", "x/y"]].iloc[0].tolist() == ["b | 2 | False", "b", 2, False]


def test_options_come_back(reopen):
    params = {"none": None, "inf": np.inf, "flag": True, "text": "a/b", "empty": [], "names": ["x y", ""], "one": ["x"]}
    given_ = {**params, "grid": (0.1, 0.2), "p0": pd.DataFrame(np.eye(6)), "seed": 2**70, "n": np.int32(3)}
    found = Stored(reopen(fitted(params=given_)), KEY).params
    assert {name: (type(found[name]), found[name]) for name in params} == {k: (type(v), v) for k, v in params.items()}
    assert (found["grid"].tolist(), found["seed"], found["n"]) == ([0.1, 0.2], str(2**70), 3)
    np.testing.assert_array_equal(found["p0"], np.eye(6))


@given(st.lists(st.text("aAé/\\%._- 1\u0301\n", max_size=4) | st.text(min_size=38), unique=True, max_size=30))
def test_keys_are_distinct_file_names_on_any_file_system(names):
    keys = escaped_keys(names)
    assert len({unicodedata.normalize("NFD", key).casefold() for key in keys}) == len(names)
    assert all(0 < len(key.encode()) < 255 and key[0] != "." and not set(key) & set("/\\\n") for key in keys)


def test_plain_names_are_their_own_keys():
    names = ["patient_1", "CD14+ Monocytes", "é.1", "$5"]
    assert list(fitted(labels={"donor": names}).uns[KEY]["precision"]) == names


@pytest.mark.parametrize("key", ["a/b", "", ".."])
def test_a_key_that_would_corrupt_a_file_is_refused(key):
    with pytest.raises(ValueError, match="cannot be saved"):
        fitted(key=key)


WRITERS = [
    lambda adata: fitted(SMALL[:1], adata=adata),
    pl.tl.hubs,
    lambda adata: pl.tl.modules(adata, min_genes=2),
    add_test,
]


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize("backed", [False, True])
def test_a_write_on_a_view_leaves_the_parent(write, backed, tmp_path):
    parent = fitted()
    if backed:
        parent.write_h5ad(tmp_path / "fit.h5ad")
        parent = ad.read_h5ad(tmp_path / "fit.h5ad", backed="r")
    before, view = copy.copy(parent.uns[KEY]), parent[:4]
    write(view)
    assert parent.uns[KEY].keys() == before.keys()
    assert all(parent.uns[KEY][name] is before[name] for name in before)
    assert view.uns[KEY].keys() != before.keys() or len(pl.get.summary(view)) == 1
    parent.file.close()


def test_a_new_fit_drops_the_findings_of_the_old_one():
    adata = add_test(fitted())
    pl.tl.hubs(adata)
    pl.tl.modules(adata, min_genes=2)
    fitted(adata=adata)
    for reader in (pl.get.hubs, pl.get.modules, pl.get.differential_edges):
        with pytest.raises(KeyError, match=f"Run tl.{reader.__name__} first"):
            reader(adata)


def test_a_missing_foreign_or_newer_result_is_named():
    adata = fitted(key="other")
    with pytest.raises(KeyError, match=r"one of 'other', or run tl\.simultaneous_networks"):
        pl.get.edges(adata)
    adata.uns["colours"] = ["red"]
    with pytest.raises(ValueError, match="is not a result"):
        pl.get.edges(adata, key="colours")
    adata.uns["later"] = {"format_version": np.int64(5)}
    with pytest.raises(ValueError, match=r"version 5.*Upgrade"):
        pl.get.edges(adata, key="later")

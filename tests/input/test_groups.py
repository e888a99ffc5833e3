import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from inputs import assert_same_input, clean, load_all, read_cells

from plnetworks._input.design.groups import combined_name, find_groups, group_values
from plnetworks._input.input import read_input

AWKWARD = ["$x^2$", "%2F", "../b", "a/b", "é"]


def relabelled(labels, dtype):
    adata = clean(30 * len(labels), n_groups=len(labels))
    values = pd.Series(labels, dtype=dtype).iloc[adata.obs["donor"].cat.codes]
    adata.obs["label"] = values.set_axis(adata.obs_names)
    return adata


@pytest.mark.parametrize(
    ("labels", "dtype"),
    [
        (AWKWARD, object),
        (AWKWARD, "string"),
        (AWKWARD, "category"),
        ([-1, 2, 10], "int64"),
        ([-1, 2, 10], "Int16"),
        ([-1, 2, 10], "category"),
        ([False, True], "bool"),
        ([False, True], "boolean"),
        ([0.1, 0.5, 2.0], "float32"),
        ([1, 2, "x"], object),
        (["only"], object),
    ],
)
def test_labels_of_any_type(labels, dtype):
    adata = relabelled(labels, dtype)
    data = read_input(adata, "label")
    assert data.names == [str(label) for label in labels]
    pd.testing.assert_series_equal(data.labels["label"], pd.Series(labels, dtype=dtype, name="label"))
    np.testing.assert_array_equal(load_all(data).counts, read_cells(adata).counts)
    assert data.notes == []


def test_categories_give_the_order_and_unused_ones_are_no_groups():
    adata = clean()
    expected = read_input(adata, "donor").fingerprint
    adata.obs["donor"] = adata.obs["donor"].cat.set_categories(["d2", "never", "d0", "d1"])
    data = read_input(adata, "donor")
    assert (data.names, data.notes) == (["d2", "d0", "d1"], [])
    np.testing.assert_array_equal(data.fingerprint, expected[[2, 0, 1]])


def test_several_columns():
    adata = clean(600)
    data = read_input(adata, ("donor", "batch"))
    expected = adata.obs.groupby(["donor", "batch"], observed=True).size()
    assert list(data.labels.itertuples(index=False, name=None)) == list(expected.index)
    assert data.n_cells.tolist() == expected.tolist()
    assert data.names[:2] == ["d0 | a", "d0 | b"]


def test_combined_names_cannot_collide():
    adata = relabelled(["a | b", "a"], object)
    adata.obs["other"] = np.where(adata.obs["label"] == "a", "b | c", "c")
    assert read_input(adata, ["label", "other"]).names == ['a | "b | c"', '"a | b" | c']


@given(st.sets(st.tuples(*[st.text('a|" ', max_size=4)] * 2), min_size=50))
def test_distinct_labels_have_distinct_names(pairs):
    assert len({combined_name(pair) for pair in pairs}) == len(pairs)


@pytest.mark.parametrize("dtype", ["category", object, "string"])
def test_cells_without_label_or_counts_and_small_groups_are_left_out(dtype):
    adata = clean()
    labels = adata.obs["donor"].astype(object).to_numpy().copy()
    labels[:3], labels[3:8] = None, "tiny"
    adata.obs["donor"] = pd.Series(labels, dtype=dtype, index=adata.obs_names)
    adata.X[8:10] = 0
    adata.obs.loc[adata.obs_names[:10], "score"] = np.nan
    data = read_input(adata, "donor", covariates="score")
    assert_same_input(data, read_input(clean()[10:], "donor", covariates="score"))
    assert data.notes == [
        "Left out 3 cells with no label in 'donor'.",
        "Left out 2 cells with no counts.",
        "Left out 1 group with fewer than min_cells=20 cells: 'tiny'.",
    ]


def test_empty_cells_do_not_count_toward_min_cells():
    adata = clean()
    adata.X[np.flatnonzero(adata.obs["donor"] == "d0")[0]] = 0
    adata.X[adata.obs["donor"] == "d2", 3] = 0
    data = read_input(adata, "donor", min_cells=50)
    assert data.names == ["d1", "d2"]
    assert "'d0'" in data.notes[1]
    assert "'gene3' in 'd2'" in data.remarks[0]


@pytest.mark.parametrize("values", [np.linspace(0, 1, 150), np.arange(150) // 2])
def test_continuous_groupby(values):
    adata = clean()
    adata.obs["umis"] = values
    with pytest.raises(ValueError, match=r"'umis'.*looks continuous.*qcut"):
        read_input(adata, ["donor", "umis"])


def test_many_numbered_donors_are_not_continuous():
    adata = clean(1000 * 3, 3, 1000)
    adata.obs["number"] = adata.obs["donor"].cat.codes
    assert read_input(adata, "number", min_cells=3).names == [str(k) for k in range(1000)]


def test_refusals():
    adata = relabelled([1, "1"], object)
    adata.obs["nothing"] = pd.Categorical([None] * 60)
    adata.obs["lists"] = [[1]] * 60
    for groupby, options, error, message in [
        ("Donor", {}, KeyError, r"^There is no column 'Donor' in adata.obs. Did you mean 'donor'\?$"),
        ("zzz", {}, KeyError, "It has 'donor', 'batch'"),
        ("label", {}, ValueError, "all read '1'"),
        ("nothing", {}, ValueError, "No cell has a label"),
        ("lists", {}, TypeError, "cannot serve as labels"),
        ([], {}, ValueError, "names no column"),
        (None, {}, TypeError, "name of a column"),
        (adata.obs["donor"], {}, TypeError, "put them in adata.obs"),
        ("donor", {"min_cells": 31}, ValueError, "largest of 2 has 30"),
        ("donor", {"min_cells": 1}, ValueError, "at least 2"),
        ("donor", {"min_cells": 2.5}, ValueError, "whole number"),
        ("donor", {"share_within": "batch"}, ValueError, r"varies within the group.*\['donor', 'batch'\]"),
        ("donor", {"share_within": "nothing"}, ValueError, "missing for 'd0', 'd1'"),
        ("donor", {"share_within": ["sex"]}, TypeError, "one column"),
        ("donor", {"client": "localhost"}, TypeError, "distributed.Client"),
    ]:
        with pytest.raises(error, match=message):
            read_input(adata, groupby, **options)


def test_pools():
    assert read_input(clean(), "donor").pools.tolist() == [0, 0, 0]
    data = read_input(clean(), "donor", share_within="sex")
    assert (data.pools.tolist(), data.pool_names) == ([0, 1, 0], ["f", "m"])


def test_group_values():
    adata = clean()
    adata.obs["visits"] = adata.obs["age"].astype("Int64")
    adata.obs.loc["cell0", "visits"] = pd.NA
    params = read_input(adata, "donor").params
    for cells in (adata, adata[::2]):
        values = group_values(cells, params, np.array(["d2", "d1"], dtype=object), "visits")
        pd.testing.assert_series_equal(values, pd.Series([44, 37], index=["d2", "d1"], dtype="Int64", name="visits"))
    assert group_values(adata, params, ["d0", "d1"], "sex").dtype == adata.obs["sex"].dtype
    gone = group_values(adata[adata.obs["donor"] != "d0"], params, ["d0", "d1"], "age")
    np.testing.assert_array_equal(gone, [np.nan, 37])
    with pytest.raises(ValueError, match="varies within the group"):
        group_values(adata, params, ["d0"], "score")


def test_placeholders_are_no_groups_but_stay_those_of_a_fit_that_had_them():
    adata = clean(n_groups=5)
    earlier = read_input(adata, "donor")
    adata.obs["donor"] = adata.obs["donor"].cat.rename_categories(["a", "nan", "b", "doublet", ""])
    data = read_input(adata, "donor")
    assert data.names == ["a", "b"]
    assert "Left out 90 cells with no label" in " ".join(data.notes)
    assert all(repr(label) in find_groups(adata, "donor", min_cells=2).notes[0] for label in ("nan", "doublet", ""))
    assert group_values(adata, earlier.params, earlier.names, "age").notna().all()

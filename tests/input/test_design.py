import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from inputs import assert_same_input, clean, load_all, read_cells

from plnetworks._input.design.covariates import drop_inestimable
from plnetworks._input.input import read_input


def by_group(adata):
    return adata.obs.sort_values("donor", kind="stable")


def test_columns_and_formula_agree_with_pandas():
    adata = clean()
    data = read_input(adata, "donor", covariates=["batch", "score"])
    assert data.terms == ["Intercept", "batch[T.b]", "batch[T.c]", "score"]
    obs = by_group(adata)
    expected = np.column_stack([np.ones(150), pd.get_dummies(obs["batch"], drop_first=True), obs["score"]])
    np.testing.assert_array_equal(load_all(data).design, expected)
    for formula in ["~ batch + score", "batch + score", "0 + batch + score", "~ batch + score - 1"]:
        assert_same_input(read_input(adata, "donor", covariates=formula), data)
    assert read_input(adata, "donor", covariates="~ 1").terms == ["Intercept"]


@pytest.mark.parametrize("name", ["pct mito", "a+b", "1/0", "np.log(depth)", "~ age", "a`b", "scale", "x.y", ""])
def test_a_column_name_is_never_evaluated(name):
    adata = clean()
    adata.obs[name] = adata.obs["score"]
    for covariates in (name, [name]):
        data = read_input(adata, "donor", covariates=covariates)
        assert data.terms == ["Intercept", name]
        np.testing.assert_array_equal(load_all(data).design[:, 1], by_group(adata)["score"])


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("pct mito", "~ `pct mito`"),
        ("1/0", "~ `1/0`"),
        ("a~b", "~ `a~b`"),
        ("pct mito", "~ I(`pct mito`)"),
        ("pct mito", "~ Q('pct mito')"),
        ("percent.mt", "~ percent.mt"),
        ("percent.mt", "~ I(percent.mt)"),
        ("scale", "~ scale"),
        ("x", "~ {x.astype(float)}"),
    ],
)
def test_awkward_names_in_a_formula(name, formula):
    adata = clean()
    adata.obs[name] = adata.obs["score"]
    np.testing.assert_array_equal(read_cells(adata, covariates=formula).design[:, 1], by_group(adata)["score"])


def test_functions_and_interactions():
    adata = clean()
    obs = by_group(adata)
    design = read_cells(adata, covariates="np.log(depth) * score").design
    np.testing.assert_allclose(design[:, 3], np.log(obs["depth"]) * obs["score"])
    assert len(read_input(adata, "donor", covariates="bs(score, df=4)").terms) == 5
    assert "[T.a]" in read_input(adata, "donor", covariates="C(batch, contr.treatment('b'))").terms[1]


def test_covariates_of_any_type():
    adata = clean()
    flag = adata.obs["score"] > 0
    for values in [flag, *(flag.astype(t) for t in ["boolean", "Int8", object, "category", str, "string"])]:
        adata.obs["Intercept"] = values
        data = read_input(adata, "donor", covariates="Intercept")
        assert len(set(data.terms)) == 2
        np.testing.assert_array_equal(load_all(data).design[:, 1], by_group(adata)["score"] > 0)


def test_terms_that_a_group_cannot_estimate_are_zero_there():
    adata = clean()
    obs = adata.obs
    obs["twice"] = (2 * obs["score"] + 1).astype(np.float32)
    obs.loc[(obs["donor"] == "d0") & (obs["batch"] == "b"), "batch"] = "a"
    obs.loc[(obs["donor"] == "d1") & (obs["batch"] == "a"), "batch"] = "c"
    obs["batch"] = obs["batch"].cat.add_categories("unused")
    data = read_input(adata, "donor", covariates=["age", "sex", "batch", "score", "twice"])
    cells = load_all(data)
    kept = [[t for t, x in zip(data.terms, cells.design[cells.rows(k)].T, strict=True) if x.any()] for k in range(3)]
    assert [terms[1:-1] for terms in kept] == [["batch[T.c]"], ["batch[T.b]"], ["batch[T.b]", "batch[T.c]"]]
    assert {(terms[0], terms[-1]) for terms in kept} == {("Intercept", "score")}
    (note,) = data.notes
    assert "'age' in every group; 'sex[T.m]' in every group; 'batch[T.b]' in 'd0'; 'batch[T.c]' in 'd1'" in note


@given(st.integers(0, 2**16), st.integers(2, 12), st.integers(1, 6), st.sampled_from([1e-200, 1, 1e200]))
def test_what_is_left_has_full_rank_and_the_same_span(seed, n_cells, n_terms, scale):
    rng = np.random.default_rng(seed)
    plain = np.column_stack(
        [np.ones(2 * n_cells), rng.integers(2, size=(2 * n_cells, 3)) @ rng.integers(3, size=(3, n_terms))]
    )
    design = plain * np.r_[1, np.full(n_terms, scale)]
    dropped = drop_inestimable(design, np.array([n_cells, n_cells]))
    for block, after, gone in zip(np.split(plain, 2), np.split(design, 2), dropped, strict=True):
        assert np.linalg.matrix_rank(block[:, ~gone]) == (~gone).sum() == np.linalg.matrix_rank(block)
        assert not after[:, gone].any()


def test_bad_covariates():
    adata = clean()
    first = np.arange(150) == 0
    adata.obs["gap"] = adata.obs["score"].mask(first)
    adata.obs["endless"] = adata.obs["score"].mask(first, np.inf)
    adata.obs["unknown"] = adata.obs["batch"].mask(first)
    adata.obs["barcode"] = adata.obs_names
    adata.obs["day"] = pd.Timestamp("2020-01-01")
    adata.obs["pct mito"] = adata.obs["score"]
    adata.obs["well"] = (adata.obs.groupby("donor", observed=True).cumcount()).astype(str)
    for covariates, error, message in [
        (["gap"], ValueError, "'gap' is NaN, missing or infinite for 1 of"),
        ("~ gap", ValueError, "'gap' is NaN"),
        ("endless", ValueError, "infinite"),
        ("unknown", ValueError, "missing"),
        ("barcode", ValueError, "150 different labels"),
        ("well", ValueError, "as many terms as there are cells"),
        ("day", TypeError, "dates"),
        ("scor", KeyError, "Did you mean 'score'"),
        ("pct mit", KeyError, "Did you mean 'pct mito'"),
        ("~ batch + scor", KeyError, "Did you mean 'score'"),
        ("~ bs(scor, df=3)", KeyError, "Did you mean 'score'"),
        ("~ C(batch, levels=['a', 'b'])", ValueError, "leaves out a label"),
        (["np.log(depth)"], KeyError, "no column"),
        ("~ pct mito + batch", KeyError, "backticks"),
        ("y ~ batch", KeyError, "nothing stands before"),
        ("~ score | batch", KeyError, "random effects"),
        ("~ score + (1 | batch)", KeyError, "formula"),
        ("~ np.log(score)", ValueError, "NaN or infinite for some cells"),
        ("~ nothing(score)", (KeyError, ValueError), "nothing"),
        (adata.obs[["score"]], TypeError, "put them in adata.obs"),
    ]:
        with pytest.raises(error, match=message):
            read_input(adata, "donor", covariates=covariates)

"""Labels in formulas, and formulas that come back from a file."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from inputs import assert_same_input, clean, load_all, read_cells, write

from plnetworks._input.design.covariates import Covariates, carried_state, design_with_state, read_covariates
from plnetworks._input.input import read_input
from plnetworks._input.reread import reread_input
from plnetworks._store.values import pack_params, unpack_params


def again(adata, data, stored=None, **options):
    params = data.params | ({} if stored is None else {"formula": stored})
    return reread_input(adata, params, data.genes, data.names, data.fingerprint, **options)


@pytest.mark.parametrize("labels", [[1, 2, 3], [0.1, 0.5, 2.0], np.float32([0.1, 0.5, 2]), ["1", "2", "3"]])
@pytest.mark.parametrize("quote", ["", "'"])
@pytest.mark.parametrize(
    ("formula", "marked"),
    [
        ("~ C(batch, levels=[{2}, {1}, {0}])", [1, 0]),
        ("~ C(batch, contr.treatment({1}))", [0, 2]),
        ("~ C(batch, Treatment(reference={2}))", [0, 1]),
        ("~ I(batch == {1})", [1]),
    ],
)
def test_levels_may_be_written_as_numbers_or_as_text(labels, quote, formula, marked):
    adata = clean()
    codes = adata.obs.sort_values("donor", kind="stable")["batch"].cat.codes.to_numpy()
    adata.obs["batch"] = adata.obs["batch"].cat.rename_categories(labels)
    data = read_input(adata, "donor", covariates=formula.format(*(quote + str(label) + quote for label in labels)))
    np.testing.assert_array_equal(load_all(data).design[:, 1:], codes[:, None] == marked)
    assert not data.notes


def test_terms_are_named_alike_in_a_list_and_in_a_formula():
    adata = clean()
    adata.obs["batch"] = adata.obs["batch"].cat.rename_categories([10, 2, 1])
    adata.obs["high"] = pd.Categorical(adata.obs["score"] > 0)
    data = read_input(adata, "donor", covariates="~ batch + high")
    assert data.terms == ["Intercept", "batch[T.2]", "batch[T.1]", "high[T.True]"]
    assert_same_input(data, read_input(adata, "donor", covariates=["batch", "high"]))
    assert read_input(adata, "donor", covariates="C(high, levels=[True, False])").terms[1].endswith("[T.False]")


@pytest.mark.parametrize(
    "formula",
    [
        "~ batch * scale(score) + np.log1p(`pct mito`)",
        "~ bs(score, df=4) + I(depth ** 2 - 1) + I(-score > 0)",
        "~ (batch + score + depth) ** 2 + I(depth / 10**3) + np.sin(2 * np.pi * depth) + exp10(depth / np.log(2))",
        "~ I(percent.mt - percent.mt.mean()) + I(score > np.quantile(score, 0.8)) + I(depth * 10**-3)",
        "~ C(batch, contr.sum) + poly(percent.mt, 2)",
        "~ C(batch, levels=['c', 'b', 'a']) + Q('pct mito') + {np.sqrt(depth) / 2}",
    ],
)
def test_the_usual_formulas_are_run_again_unasked(formula):
    adata = clean()
    adata.obs["pct mito"] = adata.obs["percent.mt"] = adata.obs["depth"]
    data = read_input(adata, "donor", covariates=formula)
    assert_same_input(again(adata, data), data)


@pytest.mark.parametrize(
    "formula",
    [
        "~ I(score + 0 * open('{}', 'w').write('x'))",
        "~ I(score + 0 * `open`('{}', 'w').write('x'))",
        "~ np.savetxt('{}', score)",
        "~ score.to_csv('{}')",
        "~ C(score, levels=[np.savetxt('{}', score)])",
        "~ {{(lambda: score.to_csv('{}'))()}}",
        "~ {{[score.to_csv('{}') for _ in [1]]}}",
        "~ np.log(score).to_csv('{}')",
        "~ I(f\"{{score.to_csv('{}')}}\")",
        "~ scale(score, center='a\"b')",
        "~ scale(score, _context=1)",
        "~ I(np)",
        "~ I(9**9**9)",
        "~ I(score + 9**9**9)",
        "~ I(score * abs(9) ** abs(9) ** abs(9))",
        "~ I(score + (1 << 99999999999))",
        "~ I(score == 'a' * 99999999999)",
        "~ C(score, levels=[0] * 99999999999)",
        "~ poly(score, 99999999)",
        "~ bs(score, df=9999 * 9999)",
        "~ (score + I(score * 2) + I(score * 3)) ** 99",
        "~ " + " * ".join(f"I(score + {i})" for i in range(40)),
    ],
)
def test_any_other_stored_formula_is_not_run(formula, tmp_path):
    adata, marker = clean(), tmp_path / "marker"
    data = read_input(adata, "donor", covariates="~ score")
    with pytest.raises(ValueError, match=r"not run unasked.*formula="):
        again(adata, data, formula.format(marker.as_posix()))
    assert not marker.exists()


def test_the_users_own_code_runs_when_it_is_passed_again():
    adata, formula = clean(), "~ {score.rank()}"
    data = read_input(adata, "donor", covariates=formula)
    with pytest.raises(ValueError, match="not run unasked"):
        again(adata, data)
    with pytest.raises(ValueError, match="The fit used the formula"):
        again(adata, data, formula="~ score")
    assert_same_input(again(adata, data, formula=formula), data)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("~ C(flag, levels=[False, True])", lambda obs: [obs.flag]),
        ("~ C(flag, levels=[1, 0])", lambda obs: [~obs.flag]),
        ("~ C(flag, Treatment(True))", lambda obs: [~obs.flag]),
        ("~ C(bit, levels=[True, False])", lambda obs: [~obs.flag]),
        ("~ flag + I(flag + other)", lambda obs: [obs.flag, 1 * obs.flag + obs.other]),
        ("~ exp10(score)", lambda obs: [10**obs.score]),
        ("~ Intercept + Intercept:depth", lambda obs: [obs.score, obs.score * obs.depth]),
        ("~ I(`a b` - `a-b`) + `a b`:a_b", lambda obs: [obs.score - obs.depth, obs.score * obs.bit]),
    ],
)
def test_formulas_mean_what_they_say(formula, expected):
    adata = clean()
    obs = adata.obs
    obs["flag"], obs["other"] = (obs.score > 0).astype("boolean"), obs.depth > 1
    obs["Intercept"] = obs["a b"] = obs.score
    obs["a-b"], obs["bit"], obs["a_b"] = obs.depth, *[obs.flag.astype(int)] * 2
    columns = [np.ones(150), *expected(obs.sort_values("donor", kind="stable"))]
    np.testing.assert_allclose(read_cells(adata, covariates=formula).design, np.array(columns, dtype=float).T)


STATEFUL = (
    "~ bs(score, df=4) + scale(`a b`) + center(a_b) + poly(depth, 2) + cr(x, df=3, constraints='center') + batch"
    " + C(lane, Treatment(3)) + I(y > np.median(y)) + I(center(y) * center(y)) + I(x * (y - y.mean()))"
    " + I(x > np.quantile(x, [0.2, 0.9])[1]) + np.where(x > y, 'p', 'q') + I(x * x * y / np.std(y * np.std(y)))"
)


def rows_of(adata, params, state):
    table = read_covariates(adata, Covariates.of(params), np.arange(adata.n_obs), params["covariate_levels"])
    return design_with_state(table, params["formula"], state)[:2]


def test_any_cell_gets_the_row_that_it_had_in_the_fit(tmp_path):
    adata, rng = clean(), np.random.default_rng(0)
    adata.obs[["a b", "a_b", "x", "y"]] = rng.normal(size=(150, 4))
    adata.obs["lane"] = np.where(adata.obs["donor"] == "d0", rng.integers(1, 4, 150), rng.integers(1, 3, 150))
    data = read_input(adata, "donor", covariates=STATEFUL)
    path = write(ad.AnnData(uns={"params": pack_params(data.params)}), tmp_path / "fit.h5ad")
    params = unpack_params(ad.read_h5ad(path).uns["params"])
    design, terms = rows_of(adata[data.load.rows[:1]], params, params["formula_state"])
    assert terms == data.terms
    assert "scale(`a b`)" in terms
    np.testing.assert_allclose(design, data.load.design[:1], atol=1e-14)

    part = reread_input(adata, params, data.genes, data.names[1:], data.fingerprint[1:], formula=STATEFUL)
    np.testing.assert_allclose(part.load.design, data.load.design[50:], atol=1e-14)


def test_other_data_keep_the_centres_and_knots_and_have_levels_of_their_own():
    adata, formula = clean(), "~ I(score - score.mean()) + bs(score, df=4) + C(batch)"
    params = read_input(adata, "donor", covariates=formula).params | {"covariate_levels": None}
    new = adata[:40].copy()
    new.obs["score"] += 3
    new.obs["batch"] = ["y", "z"] * 20
    design, terms = rows_of(new, params, carried_state(params, formula))
    np.testing.assert_allclose(design[:, 1], new.obs["score"] - adata.obs["score"].mean())
    assert terms[-1] == "C(batch)[T.z]"
    assert carried_state(params, "~ score") is None
    with pytest.raises(ValueError, match="leaves out a label"):
        rows_of(new, params, params["formula_state"])


def test_amounts_as_text_are_one_term_in_the_fit_and_afterwards():
    adata = clean()
    expected = read_input(adata, "donor", covariates="score")
    adata.obs["score"] = adata.obs["score"].astype(str).astype("category")
    assert_same_input(data := read_input(adata, "donor", covariates="score"), expected)
    assert_same_input(again(adata, data), expected)

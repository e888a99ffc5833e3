"""Labels in formulas, and formulas that come back from a file."""

import numpy as np
import pandas as pd
import pytest
from inputs import assert_same_input, clean, load_all

from plnetworks._input.input import read_input
from plnetworks._input.reread import reread_input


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

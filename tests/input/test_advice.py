"""The way out that an error names does work. Where it gives code, that very code is run."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from inputs import clean

from plnetworks._input.design.groups import group_values
from plnetworks._input.input import read_input


def refusal(call, *args, **options):
    with pytest.raises((KeyError, TypeError, ValueError)) as caught:
        call(*args, **options)
    return str(caught.value)


def options_in(message):
    """The first `name=value` options that follow "pass" or "with"."""
    found = re.findall(r"""(?:[Pp]ass|with) (\w+)=("[^"]*"|'[^']*'|\[.*?\]|True|False)""", message)
    return {name: eval(value) for name, value in reversed(found)}


def _logged(adata):
    adata.layers["umi s"], adata.X = adata.X, np.log1p(adata.X)


def _scaled(adata):
    adata.raw, adata.X = adata.copy(), adata.X - 1


def _emptied(adata):
    adata.layers["counts"], adata.X = adata.X, None


def _corrected(adata):
    adata.X = 0.9 * adata.X


def _corrected_and_logged(adata):
    _corrected(adata), _logged(adata)


@pytest.mark.parametrize(
    ("change", "options"),
    [
        *((change, {}) for change in (_logged, _scaled, _emptied, _corrected, _corrected_and_logged)),
        (None, {"mask_var": ["A", "B"]}),
        (None, {"share_within": "batch", "min_cells": 5}),
    ],
)
def test_the_options_that_an_error_gives(change, options):
    adata, options = clean(), {"groupby": "donor", **options}
    adata.var["symbol"] = list("ABCDEFGH")
    if change:
        change(adata)
    advice = options_in(refusal(read_input, adata, **options))
    data = read_input(adata, **options | advice)
    assert (data.n_cells.sum(), data.notes) == (150, [])


@pytest.mark.parametrize(
    ("column", "values", "options", "named", "mend"),
    [
        ("donor", np.linspace(0, 1, 150), {}, "pandas.qcut", lambda c: pd.qcut(c, 3)),
        ("donor", np.arange(150) % 25 / 2, {"min_cells": 5}, 'astype("category")', lambda c: c.astype("category")),
        ("donor", [1, "1", 2] * 50, {}, "astype(str)", lambda c: c.astype(str)),
        ("donor", [[1], [2]] * 75, {}, "astype(str)", lambda c: c.astype(str)),
        ("x", np.arange(500, 650).astype(str), {"covariates": "x"}, "pandas.to_numeric", pd.to_numeric),
        ("x", pd.to_datetime(["2020", "2021"] * 75), {"covariates": "x"}, "to categories", pd.Categorical),
        ("x", [np.nan, 1, 2] * 50, {"covariates": "x"}, "Fill it in", lambda c: c.fillna(0)),
        ("x", np.linspace(-1, 1, 150), {"size_factors": "x"}, "np.exp", np.exp),
    ],
)
def test_the_repairs_that_an_error_gives(column, values, options, named, mend):
    adata = clean()
    adata.obs[column] = values
    assert named in refusal(read_input, adata, "donor", **options)
    adata.obs[column] = mend(adata.obs[column])
    assert read_input(adata, "donor", **options).n_cells.sum() == 150


def test_a_formula_with_spaces_in_backticks():
    adata = clean()
    adata.obs["pct mito"] = adata.obs["score"]
    assert "backticks" in refusal(read_input, adata, "donor", covariates="~ pct mito + batch")
    assert len(read_input(adata, "donor", covariates="~ `pct mito` + batch").terms) == 4


def test_twins_in_raw():
    adata = clean()
    with warnings.catch_warnings(action="ignore"):
        adata.var_names = ["twin"] * 8
        adata.raw = adata
        assert "adata.raw.to_adata()" in refusal(read_input, adata, "donor", use_raw=True)
        adata = adata.raw.to_adata()
    adata.var_names_make_unique()
    assert len(read_input(adata, "donor").genes) == 8


@pytest.mark.parametrize("covariate", [True, False])
def test_a_number_that_varies_by_cell_is_averaged_or_goes_into_the_fit(covariate):
    adata = clean()
    data = read_input(adata, "donor")
    message = refusal(group_values, adata, data.params, data.names, "score", covariate=covariate)
    assert "groupby=" not in message
    exec(re.search(r'mean: (.*"mean"\))', message)[1], {"adata": adata})
    means = group_values(adata, data.params, data.names, "mean_score")
    np.testing.assert_allclose(means, [adata.obs["score"][adata.obs["donor"] == name].mean() for name in data.names])
    assert read_input(adata, "donor", **options_in(message)).terms == ["Intercept", "score"]


def test_a_label_that_varies_by_cell_splits_the_groups_only_as_a_condition():
    adata = clean()
    data = read_input(adata, "donor")
    as_condition, as_covariate = (
        options_in(refusal(group_values, adata, data.params, data.names, "batch", covariate=role))
        for role in (False, True)
    )
    assert as_covariate == {"covariates": ["batch"]}
    split = read_input(adata, min_cells=5, **as_condition)
    assert group_values(adata, split.params, split.names, "batch").tolist() == list("abc") * 3

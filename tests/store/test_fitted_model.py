"""All that a fit has learned comes back from a file, and what older files lack is named."""

from dataclasses import fields, is_dataclass, replace
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from fitting import fitted, small
from inputs import write
from scipy import sparse

import plnetworks as pl
from plnetworks._store.fit import KEY, Stored
from plnetworks.tl import _fitting


@pytest.fixture(scope="module")
def both(request):
    """An AnnData with a fit, perhaps along a number, and the model as the engine gave it."""
    adata, models, whole = small(n_groups=4, n_cells=80), [], _fitting.fit
    adata.obs = adata.obs.assign(site=np.repeat(["a", "b"], 160), x=np.random.default_rng(0).normal(size=320))
    adata.obs["t"] = np.random.default_rng(1).random(320)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_fitting, "fit", lambda *args: models.append(whole(*args)) or models[-1])
        adata = fitted(adata, share_within="site", covariates="~ center(x)", along=request.param)
    named = {"genes": tuple(adata.var_names), "terms": ("Intercept", "center(x)")}
    if request.param:
        named["terms"] = tuple(pl.get.coefficients(adata, "g0").columns)
    return adata, replace(models[0], **named, formula_state=Stored(adata, KEY).params["formula_state"])


def assert_equal(actual, expected, path="model"):
    assert expected is not None or path == "model.course", f"{path} is not tested"
    if is_dataclass(expected):
        for field in fields(expected):
            assert_equal(getattr(actual, field.name), getattr(expected, field.name), f"{path}.{field.name}")
    elif isinstance(expected, list):
        for k, own in enumerate(zip(actual, expected, strict=True)):
            assert_equal(*own, f"{path}[{k}]")
    elif isinstance(expected, pd.DataFrame):
        np.testing.assert_equal(actual.to_dict("list"), expected.to_dict("list"), path)
    elif sparse.issparse(expected):
        np.testing.assert_array_equal(actual.toarray(), expected.toarray(), path)
    else:
        assert isinstance(actual, np.ndarray) == isinstance(expected, np.ndarray), path
        np.testing.assert_equal(actual, expected, path)


@pytest.mark.parametrize(
    ("both", "kind", "read"),
    [
        (None, "h5ad", ad.read_h5ad),
        (None, "zarr", ad.read_zarr),
        ("t", "h5ad", ad.read_h5ad),
        ("t", "h5ad", ad.experimental.read_lazy),
    ],
    indirect=["both"],
)
def test_every_field_comes_back(both, kind, read, tmp_path):
    adata, model = both
    path = write(adata.copy(), tmp_path / f"a.{kind}")
    assert len(model.centres) == (4 if model.course else 2)
    assert_equal(Stored(read(path), KEY).model, model)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("name", ["get.rewiring", "get.deviation", "pl.rewiring", "tl.project"])
def test_an_older_file_is_to_be_fitted_again_for_what_it_did_not_keep(version, name):
    old, (module, function) = ad.read_h5ad(Path(__file__).with_name(f"format_version_{version}.h5ad")), name.split(".")
    arguments = (small(), old, "group") if function == "project" else (old,)
    with pytest.raises(ValueError, match=rf"release 0\.1 or 0\.2.*{function} needs\. Fit the networks again"):
        getattr(getattr(pl, module), function)(*arguments)


@pytest.mark.parametrize(
    ("version", "condition", "reference"), [(1, "state", "well"), (2, "state", "well"), (3, "condition", "control")]
)
def test_an_older_fit_is_still_tested_and_scored(version, condition, reference):
    old = ad.read_h5ad(Path(__file__).with_name(f"format_version_{version}.h5ad"))
    for measure in ("correlation", "partial"):
        pl.tl.differential_edges(old, condition, reference=reference, measure=measure, progress=False)
        assert pl.get.differential_edges(old)["pval"].between(0, 1).tolist() == [True] * 45
    pl.tl.latent_expression(old, progress=False)
    pl.tl.score_modules(old, progress=False)
    latent, module = old.obsm["latent_expression"], pl.get.modules(old).query("source == 'module_1'")
    assert latent.corrwith(np.log1p(old.to_df().astype(np.float64))).min() > 0.5
    expected = np.average((latent - latent.mean())[module["target"]], weights=module["weight"], axis=1)
    np.testing.assert_allclose(old.obsm["module_scores"]["module_1"], expected, atol=1e-4)

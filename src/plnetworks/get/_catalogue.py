"""Which tests a fit holds."""

from anndata import AnnData

from .._store.comparisons import fit_of


def fit_and_tests(adata: AnnData, key: str) -> list[str]:
    """The key of the fit that `key` names or belongs to, and then those of its tests that have names of their own."""
    fit = fit_of(adata, key)
    return [fit.key, *fit.entries.get("tests", {})]
